// Package child runs a program as a tree of processes. The tree can be pinned to cores, capped in CPU and memory,
// measured as a whole, and killed as a whole, even by a later run.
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
	"sync/atomic"
	"syscall"
	"time"

	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
)

// Spec says what to run, and within what limits.
type Spec struct {
	Argv []string
	// Env is the whole environment.
	Env []string
	// Dir is the working folder; empty is this process's.
	Dir string
	// Folder is from NewFolder, and is removed with the child.
	Folder string
	Cores  []int
	Files  uint64
	Caps   cgroup.Caps
	// Forks means that the program may start other processes, which may keep running after it exits.
	Forks bool
}

// Child is a running program.
type Child struct {
	spec Spec
	// parentGroup is the cgroup in or beside which the child's own is made.
	parentGroup cgroup.Group
	tree        sample.Tree
	members     proc.List
	output      outputBuffer
	exited      chan struct{}
	// killed tells watch, which otherwise polls for the end of a daemon, that no process is left.
	killed chan struct{}
	err    error
	// end kills the tree and removes its cgroup, once.
	end func() error
	// state is set when the first process has been reaped, and subreaperCPU by Kill.
	state        atomic.Pointer[os.ProcessState]
	subreaperCPU atomic.Pointer[proc.Times]
}

// ErrKilledForMemory says that the kernel's OOM killer ended one of the program's processes.
var ErrKilledForMemory = errors.New("was killed for running out of memory")

// CheckCaps returns an error if the caps cannot be applied to a child.
func CheckCaps(caps cgroup.Caps) error {
	group, err := cgroup.Of(os.Getpid()).Create(prefix+string(proc.Self())+"-"+rand.Text(), caps)
	return errors.Join(err, group.Remove())
}

// Start runs the program. Its limits apply from its first instruction.
func Start(spec Spec) (*Child, error) { return start(spec, cgroup.Of(os.Getpid())) }

func start(spec Spec, own cgroup.Group) (*Child, error) {
	c, err := startIn(spec, own)
	if err != nil {
		err = errors.Join(err, RemoveFolder(spec.Folder))
	}
	return c, err
}

// startIn leaves the folder in place if it fails.
func startIn(spec Spec, own cgroup.Group) (_ *Child, err error) {
	c := &Child{spec: spec, parentGroup: own, exited: make(chan struct{}), killed: make(chan struct{}, 1)}
	defer func() {
		if err != nil {
			err = errors.Join(err, c.tree.Group.Remove())
		}
	}()
	// Without caps a cgroup is optional: it only makes the CPU accounting more exact.
	c.tree.Group, err = own.Create(filepath.Base(spec.Folder), spec.Caps)
	if err != nil && spec.Caps != (cgroup.Caps{}) {
		return nil, fmt.Errorf("make a cgroup for the caps: %w", err)
	}
	argv := spec.Argv
	if spec.Forks && c.tree.Group.Source() == "" {
		argv, c.tree.Subreaper = withSubreaper(argv)
	}
	output, outputEnd, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	cmd := &exec.Cmd{Env: spec.Env, Dir: spec.Dir, Stdout: outputEnd, Stderr: outputEnd}
	started, reaped, drained := make(chan error), make(chan struct{}), make(chan struct{})
	go func() {
		// The parent-death signal is sent when the thread that started the child ends, so this thread must outlive the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := launch(cmd, argv, spec.Files, c.tree.Subreaper, func(pid int) error { return c.confine(pid, spec.Cores) })
		started <- err
		if err == nil {
			_ = cmd.Wait()
			c.state.Store(cmd.ProcessState)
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
		select { // wait for the last output, but not for long: another process may be keeping the pipe open
		case <-drained:
		case <-time.After(200 * time.Millisecond):
		}
		close(c.exited)
	}()
	c.members = c.tree.List()
	c.end = sync.OnceValue(func() error {
		defer output.Close()
		return c.killTree()
	})
	return c, nil
}

// confine records the new process, moves it into its cgroup and pins it, before it executes the program.
func (c *Child) confine(pid int, cores []int) error {
	root, err := proc.Read(pid)
	if err != nil {
		return err
	}
	c.tree.Root = root.ID
	if err := (childRecord{root.ID, c.tree.Group.Dirs()}).write(c.spec.Folder); err != nil {
		return err
	}
	if err := c.tree.Group.Add(pid); err != nil {
		return err
	}
	return proc.Pin(pid, cores)
}

// watch waits for the program to end, and returns the cause. Under a memory cap the kernel may kill any one of its processes.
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
		case <-c.killed:
		}
		switch {
		case c.tree.Group.KilledForMemory():
			return ErrKilledForMemory
		case !ended:
		case !cmd.ProcessState.Success():
			return ExitError(exitStatus(cmd.ProcessState))
		case len(c.tree.Group.Members()) == 0: // otherwise it has left a daemon running
			return ExitError(0)
		}
	}
}

func (c *Child) killTree() error {
	var err error
	if !proc.Kill(proc.Follow(c.tree.Root)) {
		err = fmt.Errorf("process %d or one of its children will not end", c.tree.Root.PID)
	}
	killProcessGroup(c.tree.Root)
	if err = errors.Join(err, c.tree.Group.Remove()); err != nil {
		return err
	}
	<-c.exited
	return nil
}

// Tree returns the process tree to measure.
func (c *Child) Tree() sample.Tree { return c.tree }

// Exited is closed when the program has ended.
func (c *Child) Exited() <-chan struct{} { return c.exited }

// Err says how the program ended. Call it only after Exited is closed.
func (c *Child) Err() error { return c.err }

// Output returns what the program has written. Of a long output it returns the start and the end.
func (c *Child) Output() string { return c.output.String() }

// Stop kills the whole tree, and removes its cgroup and its folder.
func (c *Child) Stop() error {
	if err := c.end(); err != nil {
		return err // the folder stays, so that a later run tries again
	}
	return RemoveFolder(c.spec.Folder)
}

// ExitError returns the error for an exit status. As in shells and Docker, 128 plus n means that signal n ended the process.
func ExitError(status int) error {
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
