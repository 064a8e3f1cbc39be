// Package proc reads this machine's processes, and tells one from a later one with the same pid.
package proc

import (
	"errors"
	"os"
)

// ErrGone says that there is no such process.
var ErrGone = errors.New("no such process")

// ID names one process: pids are reused, but not with the same start time.
type ID struct {
	PID   int
	Start uint64
}

// Times is processor time in seconds. Total may be finer than its two parts.
type Times struct{ Total, User, System float64 }

// Plus returns the sum.
func (t Times) Plus(o Times) Times {
	return Times{t.Total + o.Total, t.User + o.User, t.System + o.System}
}

// AtLeast returns the maximum of t and o in each field.
func (t Times) AtLeast(o Times) Times {
	return Times{max(t.Total, o.Total), max(t.User, o.User), max(t.System, o.System)}
}

// Memory is resident bytes less the page cache: what a process could not give back without swap.
type Memory struct{ Anonymous, Shared uint64 }

// Process is a process at one moment.
type Process struct {
	ID
	Parent int
	// Ended means that the process is a zombie: it has exited and waits to be reaped.
	Ended   bool
	Stopped bool
	// Busy means that its first thread runs, or waits only for a processor or a disk.
	Busy bool
	// HeldByTracer means that it waits for a debugger or another tracer to let it go on.
	HeldByTracer bool
	// Forked means that the process has not called exec since it was forked, so it may share memory with its parent.
	Forked bool
	// Own is the CPU time of its threads, and Reaped is that of the children that it has waited for.
	Own, Reaped Times
	// TickedS is Own.Total as the machine's busy time counts it. Linux charges a whole tick to whatever runs as the tick fires,
	// so work with a period that divides the tick's is counted as much more or much less than it is.
	TickedS float64
}

// UncountedS returns the process's CPU time that is missing from the machine's busy time. It is negative if that counts too much.
func (p Process) UncountedS() float64 { return p.Own.Total - p.TickedS }

// Gone reports whether the process is known to have ended, even if its pid has been reused.
func (id ID) Gone() bool {
	p, err := Read(id.PID)
	return errors.Is(err, ErrGone) || err == nil && (p.ID != id || p.Ended)
}

// Tree returns those of the roots that still exist, and all their descendants.
// It skips the calling process and its descendants, which are never part of a tree that it measures.
func Tree(roots ...ID) map[ID]Process {
	tree := map[ID]Process{}
	var visit func(Process)
	visit = func(p Process) {
		if _, seen := tree[p.ID]; seen {
			return
		}
		tree[p.ID] = p
		for _, pid := range children(p.PID) {
			if c, err := Read(pid); err == nil && c.Parent == p.PID && c.Start >= p.Start && pid != os.Getpid() {
				visit(c)
			}
		}
	}
	for _, id := range roots {
		if _, seen := tree[id]; seen {
			continue
		}
		if p, err := Read(id.PID); err == nil && p.ID == id {
			visit(p)
		}
	}
	return tree
}

// Follow returns a function that lists the tree under root. A process that was listed once stays listed after its parent ends.
func Follow(root ID) List {
	known := []ID{root}
	return func() map[ID]Process {
		tree := Tree(known...)
		known = known[:0]
		for id := range tree {
			known = append(known, id)
		}
		return tree
	}
}

// ReadAll reads those of the processes that still exist.
func ReadAll(pids []int) map[ID]Process {
	all := make(map[ID]Process, len(pids))
	for _, pid := range pids {
		if p, err := Read(pid); err == nil {
			all[p.ID] = p
		}
	}
	return all
}
