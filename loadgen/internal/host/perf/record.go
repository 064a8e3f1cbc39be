// Package perf samples the call stacks of running processes with Linux's perf tool.
package perf

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"mqlab/loadgen/internal/host/proc"
)

const (
	// Period is the CPU time between samples. It divides no round interval, so that samples do not fall in step with a timer.
	Period = 337 * time.Microsecond
	// timeout is how long perf may take to answer a command, or to end.
	timeout = 20 * time.Second
	// attachTries is how often perf is started on processes that keep starting or ending threads meanwhile.
	attachTries = 3
)

// Recording is a perf process that is attached to some processes. One goroutine uses it at a time.
type Recording struct {
	pids []int
	// data receives perf's output. It has no name, so it is gone even if mqlab is killed.
	data *os.File
	// commands and answers are the ends of perf's control pipes.
	commands, answers *os.File
	// stop ends perf, and returns its failure.
	stop func() error
}

// Check returns an error, which says what to do, unless perf can sample the process.
func Check(ctx context.Context, pid int) error {
	r, err := Attach(ctx, func() []int { return []int{pid} })
	if err == nil {
		r.Close()
	}
	return err
}

// Attach starts perf on the listed processes. It also follows the threads and processes that they start later.
// Nothing is sampled before Enable. perf inherits this process's cores. The caller must Close the recording.
func Attach(ctx context.Context, list func() []int) (*Recording, error) {
	if runtime.GOOS != "linux" {
		return nil, errNotLinux
	}
	if _, err := exec.LookPath("perf"); err != nil {
		return nil, errMissing
	}
	for try := 1; ; try++ {
		pids := list()
		if len(pids) == 0 {
			return nil, ErrNoProcesses
		}
		before := threads(pids)
		r, err := start(ctx, recordArgs(pids, false), pids)
		if errors.Is(err, errForbidden) { // perf's own fallback to user space still asks for the kernel's stacks, which some kernels refuse
			r, err = start(ctx, recordArgs(pids, true), pids)
		}
		// perf misses a thread that starts while it attaches, and fails if a process ends then.
		if try == attachTries || ctx.Err() != nil || slices.Equal(before, threads(list())) {
			return r, err
		}
		if err == nil {
			r.Close()
		}
	}
}

func threads(pids []int) (ids []int) {
	for _, pid := range pids {
		ids = append(ids, proc.Threads(pid)...)
	}
	slices.Sort(ids)
	return ids
}

// command returns a perf command that reads no configuration, and fetches no symbols from the network.
func command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "perf", args...)
	cmd.Env = append(os.Environ(), "PERF_CONFIG="+os.DevNull, "DEBUGINFOD_URLS=", "LC_ALL=C")
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) } // perf then removes its temporary files
	cmd.WaitDelay = time.Second
	return cmd
}

func recordArgs(pids []int, userOnly bool) []string {
	// Go keeps frame pointers, and lacks the tables that perf needs to unwind a copy of the stack. Optimised C is the other way round.
	callGraph := "dwarf,8192"
	if slices.ContainsFunc(pids, runsGo) {
		callGraph = "fp"
	}
	var list []string
	for _, pid := range pids {
		list = append(list, strconv.Itoa(pid))
	}
	args := []string{"record", "--event", "cpu-clock"}
	if userOnly {
		args = []string{"record", "--event", "cpu-clock:u", "--user-callchains"}
	}
	return append(args,
		"--count", strconv.Itoa(int(Period)), "--call-graph", callGraph, "--pid", strings.Join(list, ","),
		"--delay=-1", "--control", "fd:3,4", "--no-buildid", "--no-buildid-cache", "--no-bpf-event", "--max-size", "512M", "--output", "-",
		// perf ends when this command does, which is when its input closes. That also happens if mqlab is killed.
		"--", "/bin/sh", "-c", "read -r line; exit 0",
	)
}

func start(ctx context.Context, args []string, pids []int) (_ *Recording, err error) {
	r := &Recording{pids: pids, stop: func() error { return nil }}
	defer func() {
		if err != nil {
			r.Close()
		}
	}()
	if r.data, err = os.CreateTemp("", "mqlab-perf-"); err != nil {
		return nil, fmt.Errorf("make a temporary file for perf (TMPDIR says where): %w", err)
	}
	if err := errors.Join(os.Remove(r.data.Name()), r.launch(ctx, args)); err != nil {
		return nil, err
	}
	// perf answers its first command once it has attached.
	if err := r.send("disable"); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *Recording) launch(ctx context.Context, args []string) (err error) {
	var commands, answers *os.File
	if commands, r.commands, err = os.Pipe(); err != nil {
		return err
	}
	defer commands.Close()
	if r.answers, answers, err = os.Pipe(); err != nil {
		return err
	}
	defer answers.Close()
	ctx, cancel := context.WithCancel(ctx)
	var messages bytes.Buffer
	cmd := command(ctx, args...)
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = r.data, &messages, []*os.File{commands, answers}
	input, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		cancel()
		return fmt.Errorf("start perf: %w", err)
	}
	context.AfterFunc(ctx, func() { r.answers.Close() }) // this ends a wait for an answer
	r.stop = sync.OnceValue(func() error {
		defer cancel()
		defer time.AfterFunc(timeout, cancel).Stop()
		input.Close()
		if err := cmd.Wait(); err != nil {
			return explain(err, messages.String())
		}
		return nil
	})
	return nil
}

// send gives perf a command, and waits until it has been carried out.
func (r *Recording) send(command string) error {
	_, err := io.WriteString(r.commands, command+"\n")
	if err == nil {
		_ = r.answers.SetReadDeadline(time.Now().Add(timeout))
		_, err = bufio.NewReader(r.answers).ReadString('\n')
	}
	if err == nil {
		return nil
	}
	if failure := r.stop(); failure != nil {
		return failure
	}
	return fmt.Errorf("perf did not answer the command %q: %w", command, err)
}

// Enable begins the sampling.
func (r *Recording) Enable() error { return r.send("enable") }

// Finish ends the sampling and returns the stacks. The processes must still be running, because
// the files that hold their symbols may be visible only to them.
func (r *Recording) Finish(ctx context.Context) (Result, error) {
	_ = r.send("disable") // perf has ended by itself if its output is full, and stop reports any failure
	if err := r.stop(); err != nil {
		return Result{}, err
	}
	if _, err := r.data.Seek(0, io.SeekStart); err != nil {
		return Result{}, err
	}
	return script(ctx, r.data, r.pids)
}

// Close ends perf, and discards its output.
func (r *Recording) Close() {
	_ = r.stop()
	r.data.Close()
	r.commands.Close()
	r.answers.Close()
}
