package proc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"syscall"
	"time"

	"mqlab/internal/wait"
)

// freezeTimeout is how long a process may take to stop. One that waits for a disk stops only when that wait is over.
const freezeTimeout = 10 * time.Second

// helperTimeout is how long a server's helpers may stay busy after it has ended, before they are asked to end too.
const helperTimeout = 2 * time.Second

// List returns the processes of a tree as they are now.
type List func() map[ID]Process

// Running returns those that have not ended.
func (l List) Running() map[ID]Process {
	all := l()
	maps.DeleteFunc(all, func(id ID, p Process) bool { return p.Ended || id.PID == os.Getpid() })
	return all
}

// Signal sends a signal to the process, unless it has ended.
func (id ID) Signal(signal os.Signal) error {
	// The handle is taken before the check, so that it cannot refer to a later process with the same pid.
	handle, err := os.FindProcess(id.PID)
	if err == nil {
		defer func() { _ = handle.Release() }()
		if !id.Gone() {
			err = handle.Signal(signal)
		}
	}
	if err != nil && !id.Gone() {
		return fmt.Errorf("signal process %d: %w", id.PID, err)
	}
	return nil
}

// Kill kills the processes that list returns. They may be forking, so it repeats until none is left. It reports whether
// they all ended within a few seconds.
func Kill(list List) bool {
	for deadline := time.Now().Add(3 * time.Second); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		left := list.Running()
		if len(left) == 0 {
			return true
		}
		for id := range left {
			_ = id.Signal(os.Kill) // one that stays is reported at the deadline
		}
	}
	return false
}

// Freeze suspends the processes, and returns when none of them runs. Unlike those in a version 1 freezer, they can still be killed.
// A parent is stopped before its children: it must not see them stop, and after vfork it cannot stop until its child has run.
func Freeze(ctx context.Context, list List) error {
	ctx, cancel := context.WithTimeoutCause(ctx, freezeTimeout, fmt.Errorf("a process still runs %v after SIGSTOP", freezeTimeout))
	defer cancel()
	for {
		active := map[int]Process{}
		for id, p := range list.Running() {
			if !p.Stopped && !p.HeldByTracer {
				active[id.PID] = p
			}
		}
		if len(active) == 0 {
			return nil
		}
		for _, p := range active {
			if _, parentRuns := active[p.Parent]; parentRuns {
				continue
			}
			if err := p.Signal(stopSignal); err != nil {
				return err
			}
		}
		if wait.Until(ctx, time.Now().Add(200*time.Microsecond)) != nil {
			return context.Cause(ctx)
		}
	}
}

// Thaw lets suspended processes go on, the youngest first.
func Thaw(list List) (err error) {
	youngestFirst := func(a, b ID) int { return cmp.Or(cmp.Compare(b.Start, a.Start), cmp.Compare(b.PID, a.PID)) }
	for _, id := range slices.SortedFunc(maps.Keys(list.Running()), youngestFirst) {
		err = errors.Join(err, id.Signal(continueSignal))
	}
	return err
}

// Terminate sends each process one SIGTERM, and returns when all have ended. Those that listen on the port get it first,
// and the others when those have ended, since a server may need its wrapper script and its helpers in order to shut down.
func Terminate(ctx context.Context, list List, port int) error {
	servers := list.Running()
	maps.DeleteFunc(servers, func(id ID, _ Process) bool { return !listens(id.PID, port) })
	signalled := map[ID]bool{}
	for {
		left := list.Running()
		if len(left) == 0 {
			return nil
		}
		if len(servers) > 0 {
			if maps.DeleteFunc(servers, func(id ID, _ Process) bool { return id.Gone() }); len(servers) == 0 {
				waitUntilIdle(ctx, list)
				continue
			}
			left = servers
		}
		for id := range left {
			if signalled[id] {
				continue
			}
			if err := id.Signal(syscall.SIGTERM); err != nil {
				return err
			}
			signalled[id] = true
		}
		if wait.Until(ctx, time.Now().Add(5*time.Millisecond)) != nil {
			return context.Cause(ctx)
		}
	}
}

// waitUntilIdle lets a server's helpers finish what it left them, such as the last lines of a log in a pipe.
// It looks twice, because one process may wake another just as they are read.
func waitUntilIdle(ctx context.Context, list List) {
	deadline := time.Now().Add(helperTimeout)
	for idle := 0; idle < 2 && time.Now().Before(deadline) && wait.Until(ctx, time.Now().Add(time.Millisecond)) == nil; {
		idle++
		for _, p := range list.Running() {
			if p.Busy {
				idle = 0
			}
		}
	}
}
