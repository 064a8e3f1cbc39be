//go:build !linux

package proc

import (
	"errors"
	"fmt"
	"slices"

	"github.com/shirou/gopsutil/v3/process"
)

const (
	// ResolutionS is the resolution of Own.Total. This value is that of Windows, which is the coarsest.
	ResolutionS = 1.0 / 64
	// TickS is the resolution of all other times.
	TickS = ResolutionS
	// CPUSource and MemorySource name what is read here.
	CPUSource    = "process times"
	MemorySource = "resident set"
)

// Read returns the process with that pid, or ErrGone.
func Read(pid int) (Process, error) {
	handle, err := process.NewProcess(int32(pid))
	if errors.Is(err, process.ErrorProcessNotRunning) {
		return Process{}, ErrGone
	}
	if err != nil {
		return Process{}, fmt.Errorf("read process %d: %w", pid, err)
	}
	start, startErr := handle.CreateTime()
	parent, parentErr := handle.Ppid()
	times, timesErr := handle.Times()
	if err := errors.Join(startErr, parentErr, timesErr); err != nil {
		return Process{}, fmt.Errorf("read process %d: %w", pid, err)
	}
	status, _ := handle.Status() // Windows has none
	return Process{
		ID:      ID{pid, uint64(start)},
		Parent:  int(parent),
		Ended:   slices.Contains(status, process.Zombie),
		Stopped: slices.Contains(status, process.Stop),
		Busy:    slices.Contains(status, process.Running),
		Own:     Times{times.User + times.System, times.User, times.System},
		TickedS: times.User + times.System,
	}, nil
}

func children(pid int) (pids []int) {
	found, _ := (&process.Process{Pid: int32(pid)}).Children()
	for _, child := range found {
		pids = append(pids, int(child.Pid))
	}
	return pids
}

// Resident returns a process's whole resident set as Anonymous, because this system does not break it down.
func Resident(pid int) (Memory, error) {
	info, err := (&process.Process{Pid: int32(pid)}).MemoryInfo()
	if err != nil {
		return Memory{}, fmt.Errorf("read process %d: %w", pid, err)
	}
	return Memory{Anonymous: info.RSS}, nil
}

// Proportional is known on Linux only.
func Proportional(int) (m Memory, ok bool) { return m, false }

// SameNetwork reports whether two processes are in one network namespace, as all are here.
func SameNetwork(_, _ int) bool { return true }

// InUserNamespace is false, as there are none here.
func InUserNamespace(int) bool { return false }

// pidScope is empty, because on this system start times are wall-clock times and there are no pid namespaces.
func pidScope() (boot, namespace string) { return "", "" }

// Threads lists none, because only Linux shows the ids of threads.
func Threads(int) []int { return nil }
