package perf

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"mqlab/internal/cpuprofile"
	"mqlab/internal/lazy"
)

// named returns the stacks by their functions, and merges those that differ only in addresses.
func (l *listing) named(pids []int) (stacks []cpuprofile.Stack) {
	programs := l.goPrograms(pids)
	index := map[string]int{}
	for _, raw := range l.stacks {
		frames := nameFrames(raw.frames, programs)
		key := fmt.Sprintf("%q", frames)
		if i, seen := index[key]; seen {
			stacks[i].Count += raw.count
		} else {
			index[key], stacks = len(stacks), append(stacks, cpuprofile.Stack{Frames: frames, Count: raw.count})
		}
	}
	return stacks
}

// goPrograms opens the files in the stacks that are Go programs. The entry of any other file is nil.
func (l *listing) goPrograms(pids []int) map[string]*goProgram {
	programs := map[string]*goProgram{}
	for _, s := range l.stacks {
		for _, f := range s.frames {
			p, seen := programs[f.path]
			if !seen {
				p = findGoProgram(f.path, pids)
				programs[f.path] = p
			}
			if p != nil {
				p.observe(f.address, l.mappings[f.path])
			}
		}
	}
	return programs
}

func nameFrames(raw []rawFrame, programs map[string]*goProgram) (frames []cpuprofile.Frame) {
	firstUser := slices.IndexFunc(raw, func(f rawFrame) bool { return !f.inKernel() })
	for i, f := range raw {
		// Unwinding that has lost its way gives addresses that are in no file.
		if f.path == "" && i > firstUser && !f.inKernel() || f.address == ^uint64(0) {
			continue
		}
		name := withoutBuildSuffix(f.symbol)
		if p := programs[f.path]; p != nil {
			if goName := p.function(f.address, i > firstUser); goName != "" {
				name = goName
			}
			if i == firstUser+1 && raw[firstUser].path == f.path {
				if skipped := p.calledBefore(f.address); skipped != "" && skipped != p.function(raw[firstUser].address, false) {
					frames = append(frames, cpuprofile.NewFrame(skipped, f.file()))
				}
			}
		}
		frames = append(frames, cpuprofile.NewFrame(name, f.file()))
	}
	if len(frames) == 0 {
		return []cpuprofile.Frame{cpuprofile.NewFrame("", "")}
	}
	return slices.CompactFunc(frames, func(a, b cpuprofile.Frame) bool { return a == b && a.Unnamed() })
}

// inKernel goes by the address, because perf names no file where it may not read the kernel's symbols.
func (f rawFrame) inKernel() bool { return f.address>>63 == 1 || f.path == "[kernel.kallsyms]" }

func (f rawFrame) file() string {
	switch {
	case f.inKernel():
		return cpuprofile.Kernel
	case strings.HasPrefix(f.path, "/tmp/perf-") || f.path == "//anon": // perf's name for such memory holds the process id
		return "[anonymous memory]"
	case f.path == "":
		return ""
	}
	return path.Base(strings.TrimSuffix(f.path, " (deleted)"))
}

// buildSuffix matches what compilers and linkers add to a function's name, and may change in the next build: the marks of
// specialised copies and of split functions, Rust's hash, and a symbol's version.
var buildSuffix = lazy.Regexp(`(\.(isra|constprop|part|lto_priv|llvm|cold)(\.[0-9]+)?|::h[0-9a-f]{16}|@@?[A-Z][A-Z0-9_.]*)+$`)

func withoutBuildSuffix(symbol string) string {
	if !strings.ContainsAny(symbol, ".:@") {
		return symbol
	}
	return buildSuffix().ReplaceAllString(symbol, "")
}
