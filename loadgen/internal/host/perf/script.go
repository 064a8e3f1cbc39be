package perf

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"mqlab/internal/cpuprofile"
)

// scriptTimeout is how long perf may take to unwind and name the stacks of a recording.
const scriptTimeout = 2 * time.Minute

// Result is what a recording sampled.
type Result struct {
	// Stacks has each different stack once, and no Round.
	Stacks []cpuprofile.Stack
	// UserOnly means that perf was not allowed to sample the kernel.
	UserOnly bool
}

// script has perf print the stacks in data, and names their functions.
func script(ctx context.Context, data io.Reader, pids []int) (Result, error) {
	ctx, cancel := context.WithTimeout(ctx, scriptTimeout)
	defer cancel()
	var messages bytes.Buffer
	cmd := command(ctx, "script", "--input", "-", "--fields", "event,ip,sym,dso", "--no-inline", "--show-mmap-events")
	cmd.Stdin, cmd.Stderr = data, &messages
	text, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return Result{}, fmt.Errorf("start perf: %w", err)
	}
	l, err := parse(text)
	if err != nil {
		cancel()
		_ = cmd.Wait()
		return Result{}, fmt.Errorf("read the output of perf script: %w", err)
	}
	if err := cmd.Wait(); err != nil {
		return Result{}, explain(err, messages.String())
	}
	return Result{Stacks: l.named(pids), UserOnly: l.userOnly}, nil
}

// listing is the output of perf script.
type listing struct {
	// stacks holds each different stack once.
	stacks []rawStack
	// mappings lists the executable mappings of each file.
	mappings map[string][]mapping
	userOnly bool
}

type rawStack struct {
	frames []rawFrame
	count  int64
}

// rawFrame is a line of a stack. Its symbol and its path are empty where perf does not know them.
type rawFrame struct {
	address      uint64
	symbol, path string
}

// mapping says that size bytes of a file, from offset, are in memory at start.
type mapping struct{ start, size, offset uint64 }

// parse reads mappings, and samples that each have a line with the event, an indented line for each frame, and an empty line.
func parse(text io.Reader) (*listing, error) {
	l := &listing{mappings: map[string][]mapping{}}
	index := map[string]int{}
	var sample []byte
	endSample := func() {
		if i, seen := index[string(sample)]; seen {
			l.stacks[i].count++
		} else if lines := string(sample); lines != "" {
			index[lines], l.stacks = len(l.stacks), append(l.stacks, rawStack{parseFrames(lines), 1})
		}
		sample = sample[:0]
	}
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, 1<<20) // the name of a C++ template can be very long
	for lines.Scan() {
		line := lines.Bytes()
		if bytes.HasPrefix(line, []byte("\t")) {
			sample = append(append(sample, line...), '\n')
			continue
		}
		endSample()
		if bytes.Contains(line, []byte("PERF_RECORD_MMAP")) {
			l.addMapping(string(line))
		} else if _, modifiers, ok := bytes.Cut(line, []byte("cpu-clock:")); ok { // the modifier u means user space only
			l.userOnly = bytes.HasPrefix(modifiers, []byte("u"))
		}
	}
	endSample()
	return l, lines.Err()
}

// addMapping reads a line such as "PERF_RECORD_MMAP2 7/7: [0x401000(0x66000) @ 0x1000 fe:00 107 0]: r-xp /bin/broker".
func (l *listing) addMapping(line string) {
	_, rest, _ := strings.Cut(line, ": [")
	numbers, rest, _ := strings.Cut(rest, "]: ")
	access, path, _ := strings.Cut(rest, " ")
	var m mapping
	if _, err := fmt.Sscanf(numbers, "%v(%v) @ %v", &m.start, &m.size, &m.offset); err == nil && strings.Contains(access, "x") {
		l.mappings[path] = append(l.mappings[path], m)
	}
}

// parseFrames reads lines of the form "ADDRESS SYMBOL (PATH)". Both the symbol and the path may hold spaces and brackets.
func parseFrames(lines string) (frames []rawFrame) {
	known := func(s string) string { return strings.TrimPrefix(s, "[unknown]") }
	for line := range strings.Lines(lines) {
		digits, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		address, err := strconv.ParseUint(digits, 16, 64)
		if err != nil {
			continue
		}
		f := rawFrame{address: address}
		at := strings.Index(rest, " (/")
		if at < 0 {
			at = strings.LastIndex(rest, " (")
		}
		if at >= 0 {
			f.symbol, f.path = known(rest[:at]), known(strings.TrimSuffix(rest[at+2:], ")"))
		}
		frames = append(frames, f)
	}
	return frames
}
