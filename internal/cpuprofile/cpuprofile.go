// Package cpuprofile defines the CPU profile of a result folder. Package loadgen writes it, and package analysis reads it.
// The file is in pprof's format, so that "go tool pprof" opens it too.
package cpuprofile

import (
	"cmp"
	"strings"
	"time"
)

// File is the profile's name in a result folder.
const File = "profile.pb.gz"

// Profile holds the call stacks that were sampled in a broker's profiled rounds.
type Profile struct {
	Stacks []Stack
	// Period is the CPU time between two samples.
	Period time.Duration
	// Deliveries counts the deliveries while the stacks were sampled.
	Deliveries int64
	// WholeRepetition means that the load has no deliveries, and that all its phases were sampled.
	// Otherwise only publishing and draining were.
	WholeRepetition bool
	// UserOnly means that perf was not allowed to sample the kernel.
	UserOnly bool
	// CutOff, if positive, is the time after which a round was stopped before its load had ended.
	CutOff time.Duration
}

// Stack is a call stack, and how often it was sampled in one round.
type Stack struct {
	// Frames is never empty, and begins with the function that was running.
	Frames []Frame
	// Round counts from 1.
	Round int
	Count int64
}

// Frame is a function, and the name of the program or library that holds it. It has no address and no folder,
// so that it is the same in two builds.
type Frame struct{ Function, File string }

// Kernel is the File of the kernel's functions.
const Kernel = "kernel"

const unnamedPrefix = "[unnamed code in "

// NewFrame returns the frame of a function in a file. Either is empty where it is unknown.
// Code without a symbol gets a name that says so, and that stands for all such code in the file.
func NewFrame(function, file string) Frame {
	library, _, shared := strings.Cut(file, ".so")
	switch {
	case function != "" && file == Kernel: // the kernel and the C library have functions of the same name
		function += " [kernel]"
	case function != "":
	case file == Kernel:
		function = unnamedPrefix + "the kernel]"
	case shared: // a library's version may differ between two builds
		function = unnamedPrefix + library + ".so]"
	case isProgram(file): // and so may the program's name
		function = unnamedPrefix + "the program]"
	default:
		function = unnamedPrefix + cmp.Or(strings.Trim(file, "[]"), "no file") + "]"
	}
	return Frame{function, file}
}

// isProgram is false for the kernel, a shared library, and memory that is not from a file, such as "[vdso]".
func isProgram(file string) bool {
	return file != "" && file != Kernel && !strings.HasPrefix(file, "[") && !strings.Contains(file, ".so")
}

// Unnamed reports whether the frame is code without a symbol.
func (f Frame) Unnamed() bool { return strings.HasPrefix(f.Function, unnamedPrefix) }

// Samples returns the number of samples in all rounds.
func (p *Profile) Samples() (n int64) {
	for _, s := range p.Stacks {
		n += s.Count
	}
	return n
}
