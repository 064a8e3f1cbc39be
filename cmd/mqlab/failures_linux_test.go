package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"mqlab/broker"
	"mqlab/internal/testenv"
	"mqlab/internal/wire/mqtt"
	"mqlab/record"
)

// secondRepetition starts a long run, and returns when the second repetition's broker has its clients.
// Each broker appends its process id to the file "pids" in the run's folder.
func secondRepetition(t *testing.T, flags ...string) (run *invocation, pid int) {
	t.Helper()
	script := filepath.Join(t.TempDir(), "broker.sh")
	text := fmt.Sprintf("#!/bin/sh\necho $$ >>pids\necho last words >&2\nexec '%s' broker --mqtt 127.0.0.1:$1\n", program)
	if err := os.WriteFile(script, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	run = startBrief(t, "bench-100", append([]string{"--broker", "exec:sh " + script + " {port}", "--clients", "4", "--repeat", "100", "--duration", "2s"}, flags...)...)
	testenv.Eventually(t, "the second broker has clients", func() bool {
		data, _ := os.ReadFile(filepath.Join(run.dir, "pids"))
		if lines := strings.Fields(string(data)); len(lines) >= 2 {
			pid, _ = strconv.Atoi(lines[len(lines)-1])
		}
		return pid != 0 && sockets(pid) >= 5
	})
	return run, pid
}

func sockets(pid int) int {
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	n := 0
	for _, file := range files {
		if target, _ := os.Readlink(file); strings.HasPrefix(target, "socket:") {
			n++
		}
	}
	return n
}

// keptOnlyWholeRepetitions requires that the run ended early, with a report of what it had finished.
func keptOnlyWholeRepetitions(t *testing.T, run *invocation, pid int) {
	t.Helper()
	s := run.summary("out")
	if started := len(strings.Fields(run.file("pids"))); s.Runs != started-1 {
		t.Errorf("%d repetitions were kept of %d that were started, want all but the last", s.Runs, started)
	}
	s.exact(40, 40)
	s.warns("of 100")
	// A process that was killed together with its shell is a zombie until init reaps it.
	if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)); err == nil && !strings.Contains(string(status), "(zombie)") {
		t.Errorf("the broker, %d, outlived the run:\n%s", pid, status)
	}
}

func TestABrokerThatDiesOrHangsEndsTheRun(t *testing.T) {
	t.Parallel()
	for signal, cause := range map[syscall.Signal]string{syscall.SIGKILL: "killed", syscall.SIGSTOP: "has hung"} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			run, pid := secondRepetition(t)
			if err := syscall.Kill(pid, signal); err != nil {
				t.Fatal(err)
			}
			keptOnlyWholeRepetitions(t, run.exits(exitFailed, cause, "last words"), pid)
			want := map[syscall.Signal]record.Cause{syscall.SIGKILL: record.BrokerExited, syscall.SIGSTOP: record.BrokerHung}[signal]
			if f := run.failure("out"); f.Cause != want {
				t.Errorf("got %+v, want %s", f, want)
			}
		})
	}
}

func TestInterruptKeepsFinishedRepetitions(t *testing.T) {
	t.Parallel()
	run, pid := secondRepetition(t)
	if err := run.cmd.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	keptOnlyWholeRepetitions(t, run.exits(exitInterrupted), pid)
	if f := run.failure("out"); f.Cause != record.Interrupted {
		t.Errorf("%+v", f)
	}
}

func TestAFullDiskKeepsFinishedRepetitions(t *testing.T) {
	t.Parallel()
	run, pid := secondRepetition(t)
	// A limit on file size cuts writes short as a full disk does.
	if err := unix.Prlimit(run.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 1000, Max: 1000}, nil); err != nil {
		t.Fatal(err)
	}
	run.exits(exitFailed, "saving", "file too large")
	mqlab(t, 0, "report", filepath.Join(run.dir, "out"))
	keptOnlyWholeRepetitions(t, run, pid)
}

func TestABrokerThatNeverAnswersEndsTheRun(t *testing.T) {
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	// Nothing listens on the local port of an outgoing connection, and no other test can take it.
	closed, err := net.Dial("tcp", silent.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer closed.Close()
	runs := []*invocation{
		startBrief(t, "bench-100", "--broker", "mqtt://"+silent.Addr().String()),
		startBrief(t, "bench-100", "--broker", "mqtt://"+closed.LocalAddr().String()),
	}
	for _, run := range runs {
		run.exits(exitFailed, "not ready")
		if _, err := os.Stat(filepath.Join(run.dir, "out")); err == nil {
			t.Error("a run that measured nothing left a folder in the way of the next")
		}
	}
}

func TestAcknowledgementsThatStopEndTheRun(t *testing.T) {
	t.Parallel()
	url := faultyBroker(t, func(kind mqtt.Type, packet []byte) []byte {
		if kind == mqtt.PUBACK {
			return nil
		}
		return packet
	})
	short := startBrief(t, "bench-100", "--broker", url, "--clients", "2", "--qos", "1", "--drain", "1s")
	long := startBrief(t, "bench-100", "--broker", url, "--clients", "2", "--qos", "1", "--duration", "1h")
	short.exits(exitFailed, "acknowledged none")
	long.exits(exitFailed, "acknowledged none")
}

func TestRefusalsAreNotLoss(t *testing.T) {
	t.Parallel()
	for cause, c := range map[string]struct {
		kind mqtt.Type
		code byte
	}{"password": {mqtt.CONNACK, 4}, "refused the filter": {mqtt.SUBACK, 0x80}, "QoS": {mqtt.SUBACK, 0}} {
		url := faultyBroker(t, func(kind mqtt.Type, packet []byte) []byte {
			if kind == c.kind {
				packet[len(packet)-1] = c.code
			}
			return packet
		})
		startBrief(t, "bench-100", "--broker", url, "--clients", "2", "--qos", "1").exits(exitFailed, cause)
	}
}

func TestAFullBrokerFailsTheRunOrIsAFinding(t *testing.T) {
	t.Parallel()
	flags := func() []string {
		return []string{"--broker", "mqtt://" + embeddedBroker(t, broker.Limits{MaxConnections: 6}), "--clients", "10", "--connect-rate", "20"}
	}
	startBrief(t, "bench-100", flags()...).exits(exitFailed, "could not connect", "--tolerate-connect-failures")
	s := runBrief(t, "bench-100", append(flags(), "--tolerate-connect-failures")...)
	s.has(map[string]float64{"connect_failures": 4, "lost": 0, "delivered": 5})
}

func TestALowFileLimitIsReportedBeforeAnythingRuns(t *testing.T) {
	t.Parallel()
	run := exec.Command("sh", "-c", `ulimit -n 256 && exec "$0" run bench-1000 --broker process`, program)
	run.Dir = t.TempDir()
	if out, _ := run.CombinedOutput(); run.ProcessState.ExitCode() != exitFailed || !strings.Contains(string(out), "ulimit -n 1100") {
		t.Errorf("%v: %s", run.ProcessState, out)
	}
	run = exec.Command("sh", append([]string{"-c", `ulimit -S -n 64 && exec "$0" run bench-100 --broker process "$@"`, program}, brief...)...)
	run.Dir = t.TempDir()
	if out, err := run.CombinedOutput(); err != nil {
		t.Errorf("a low soft limit was not raised: %v: %s", err, out)
	}
}

func TestARunSurvivesAHangupUnderNohupAndAClosedPipe(t *testing.T) {
	t.Parallel()
	// The shell reads the first line, closes the pipe, and sends SIGHUP to the run.
	const script = `mkfifo pipe; nohup "$0" run bench-100 --broker process --out out "$@" --repeat 2 2>pipe &
		read line <pipe; kill -HUP $!; wait $!`
	run := &invocation{t: t, dir: t.TempDir(), cmd: exec.Command("sh", append([]string{"-c", script, program}, brief...)...)}
	run.cmd.Dir = run.dir
	if err := run.cmd.Run(); err != nil {
		t.Fatal(err)
	}
	if s := run.summary("out"); s.Runs != 2 {
		t.Errorf("%d repetitions finished", s.Runs)
	}
}
