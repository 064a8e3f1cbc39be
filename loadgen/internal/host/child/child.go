// Package child runs a program as a tree of processes that can be held to cores and caps,
// measured as a whole, and ended as a whole, even by a later run.
package child

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"
	"time"

	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
)

// Spec says what to run, and within what bounds.
type Spec struct {
	Argv []string
	// Env is the whole environment.
	Env []string
	// Folder is from NewFolder, and is removed with the child.
	Folder string
	Cores  []int
	Files  uint64
	Caps   cgroup.Caps
	// Forks means that the program may start others, and even leave them to carry on without it.
	Forks bool
}

// Child is a running program.
type Child struct {
	tree   sample.Tree
	folder string
	output outputBuffer
	exited chan struct{}
	err    error
	stop   func() error
}

// ErrKilledForMemory says that the kernel ended the program, or a part of it.
var ErrKilledForMemory = errors.New("was killed for running out of memory")

// CheckCaps reports why a child could not be held to the caps, if so.
func CheckCaps(caps cgroup.Caps) error {
	group, err := cgroup.Of(os.Getpid()).Create(prefix+string(proc.Self())+"-"+rand.Text(), caps)
	return errors.Join(err, group.Remove())
}

// Start runs the program. It is within its bounds from its first instruction.
func Start(spec Spec) (*Child, error) { return start(spec, cgroup.Of(os.Getpid())) }

func start(spec Spec, own cgroup.Group) (_ *Child, err error) {
	c := &Child{folder: spec.Folder, exited: make(chan struct{})}
	defer func() {
		if err != nil {
			err = errors.Join(err, c.tree.Group.Remove(), os.RemoveAll(c.folder))
		}
	}()
	// Without caps a group is only the better way to count.
	c.tree.Group, err = own.Create(filepath.Base(spec.Folder), spec.Caps)
	if err != nil && spec.Caps != (cgroup.Caps{}) {
		return nil, fmt.Errorf("make a cgroup for the caps: %w", err)
	}
	argv := spec.Argv
	if spec.Forks && c.tree.Group.Source() == "" {
		argv, c.tree.Keeper = withSubreaper(argv)
	}
	output, outputEnd, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	cmd := &exec.Cmd{Env: spec.Env, Stdout: outputEnd, Stderr: outputEnd}
	started, reaped, drained := make(chan error), make(chan struct{}), make(chan struct{})
	go func() {
		// The signal that tells a child of its parent's death follows the thread, so the thread must last.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := launch(cmd, argv, spec.Files, c.tree.Keeper, func(pid int) error { return c.confine(pid, spec.Cores) })
		started <- err
		if err == nil {
			_ = cmd.Wait()
			close(reaped)
		}
	}()
	err = <-started
	outputEnd.Close()
	if err != nil {
		output.Close()
		return nil, fmt.Errorf("start %s: %w", spec.Argv[0], err)
	}
	go func() {
		_, _ = io.Copy(&c.output, output)
		close(drained)
	}()
	go func() {
		c.err = c.watch(cmd, reaped, spec.Caps.MemoryBytes > 0)
		select { // for its last output; another process may be keeping the pipe open
		case <-drained:
		case <-time.After(200 * time.Millisecond):
		}
		close(c.exited)
	}()
	c.stop = sync.OnceValue(func() error {
		defer output.Close()
		return c.end()
	})
	return c, nil
}

// confine runs while the new process waits to begin.
func (c *Child) confine(pid int, cores []int) error {
	root, err := proc.Read(pid)
	if err != nil {
		return err
	}
	c.tree.Root = root.ID
	if err := (childRecord{root.ID, c.tree.Group.Dirs()}).write(c.folder); err != nil {
		return err
	}
	if err := c.tree.Group.Add(pid); err != nil {
		return err
	}
	return proc.Pin(pid, cores)
}

// watch waits for the program to end, and says how it did. Under a cap on memory the kernel may kill any one of its processes.
func (c *Child) watch(cmd *exec.Cmd, reaped <-chan struct{}, capped bool) error {
	if !capped {
		<-reaped
	}
	poll := time.NewTicker(250 * time.Millisecond)
	defer poll.Stop()
	for ended := false; ; {
		select {
		case <-reaped:
			ended, reaped = true, nil
		case <-poll.C:
		}
		switch {
		case c.tree.Group.KilledForMemory():
			return ErrKilledForMemory
		case !ended:
		case !cmd.ProcessState.Success():
			return Ending(exitStatus(cmd.ProcessState))
		case len(c.tree.Group.Members()) == 0: // or else it has left a daemon
			return Ending(0)
		}
	}
}

func (c *Child) end() error {
	var err error
	if !proc.Kill(proc.Follow(c.tree.Root)) {
		err = fmt.Errorf("process %d or one of its children will not end", c.tree.Root.PID)
	}
	killProcessGroup(c.tree.Root)
	if err = errors.Join(err, c.tree.Group.Remove()); err != nil {
		return err // the folder stays, so that a later run tries again
	}
	<-c.exited
	return os.RemoveAll(c.folder)
}

// Tree says what to measure.
func (c *Child) Tree() sample.Tree { return c.tree }

// Exited is closed when the program has ended.
func (c *Child) Exited() <-chan struct{} { return c.exited }

// Err says how it ended. It is only to be called after Exited is closed.
func (c *Child) Err() error { return c.err }

// Output returns what it has written, or the start and the end of that where it is long.
func (c *Child) Output() string { return c.output.String() }

// Stop kills the whole tree, and removes its cgroup and its folder.
func (c *Child) Stop() error { return c.stop() }

// Ending describes an exit status, in which 128 plus a number stands for that signal, as shells and Docker have it.
func Ending(status int) error {
	const signalled, lastSignal = 128, 31
	if status > signalled && status <= signalled+lastSignal {
		return fmt.Errorf("was ended by signal %d (%v)", status-signalled, syscall.Signal(status-signalled))
	}
	return fmt.Errorf("exited with status %d", status)
}

func exitStatus(state *os.ProcessState) int {
	if status, ok := state.Sys().(syscall.WaitStatus); ok {
		return shellStatus(status)
	}
	return state.ExitCode()
}

func shellStatus(status syscall.WaitStatus) int {
	if status.Signaled() {
		return 128 + int(status.Signal())
	}
	return status.ExitStatus()
}
