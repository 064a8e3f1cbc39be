//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mqlab/internal/testenv"
)

func TestEveryKindOfTargetInOneExperiment(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	testenv.Program(t, "nats-server")
	daemon := "daemon=exec:" + testenv.Program(t, "mosquitto") + " -d -p {port}"
	run := startBrief(t, "bench-100", "--clients", "4", "--qos", "1",
		"--broker", "container", "--broker", "mosquitto", "--broker", "nats", "--broker", daemon).exits(0)
	for label, kind := range map[string]string{"container": "container", "mosquitto": "process", "nats": "process", "daemon": "process"} {
		s := run.summary(filepath.Join("out", label))
		s.exact(10, 10)
		if s.Broker.Kind != kind || s.mean("broker_cpu_s") <= 0 || s.mean("broker_memory_peak_bytes") < 200<<10 || s.mean("net_rx_bytes") < 10*64 {
			t.Errorf("%s is a %s, and reads %+v", label, s.Broker.Kind, s.Metrics)
		}
	}
	if left := containersOf(t, run); left != "" {
		t.Errorf("%s is left", left)
	}
}

func TestAMQPClientsCanLogInToTheBundledBrokersContainer(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	runBrief(t, "amqp-queue", "--clients", "10", "--rate", "10", "--broker", "container").exact(35, 35)
}

// containersOf lists a run's containers, by the pid in their owner label.
func containersOf(t *testing.T, run *invocation) (list string) {
	t.Helper()
	out, err := exec.Command("docker", "ps", "--all", "--filter", "label=mqlab.owner", "--format", `{{.Label "mqlab.owner"}} {{.Status}}`).Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(out)) {
		if strings.Contains(line, fmt.Sprintf("-%d-", run.cmd.Process.Pid)) {
			list += line
		}
	}
	return list
}

// startEndless begins a run whose first repetition outlasts the test.
func startEndless(t *testing.T, env []string, target string) *invocation {
	t.Helper()
	return start(t, env, "run", "bench-100", "--clients", "2", "--baseline", "0s", "--duration", "10m", "--broker", target)
}

func TestTheNextRunRemovesAKilledRunsContainerButNotAnActiveRuns(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	killed, active := startEndless(t, nil, "container"), startEndless(t, nil, "container")
	up := func(run *invocation) bool { return strings.Contains(containersOf(t, run), " Up ") }
	testenv.Eventually(t, "both brokers are up", func() bool { return up(killed) && up(active) })
	_ = killed.cmd.Process.Kill()
	killed.exits(-1)

	runBrief(t, "bench-0", "--broker", "container")
	testenv.Eventually(t, "the killed run's container is gone", func() bool { return containersOf(t, killed) == "" })
	if !up(active) {
		t.Errorf("the active run lost its broker:\n%s", &active.stderr)
	}
	_ = active.cmd.Process.Signal(os.Interrupt)
	if left := containersOf(t, active.exits(exitInterrupted)); left != "" {
		t.Errorf("Ctrl-C left %s", left)
	}
}

func TestTheNextRunRemovesAKilledRunsDaemonAndFolder(t *testing.T) {
	t.Parallel()
	temp, pidFile := t.TempDir(), filepath.Join(t.TempDir(), "pid")
	env := []string{"TMPDIR=" + temp}
	killed := startEndless(t, env, fmt.Sprintf("exec:setsid '%s' broker --mqtt 127.0.0.1:{port} & echo $! >'%s'", program, pidFile))
	var pid int
	testenv.Eventually(t, "the daemon has clients", func() bool {
		text, _ := os.ReadFile(pidFile)
		_, err := fmt.Sscan(string(text), &pid)
		return err == nil && sockets(pid) >= 3
	})
	_ = killed.cmd.Process.Kill()
	killed.exits(-1)

	start(t, env, slices.Concat([]string{"run", "bench-0", "--broker", "process"}, brief)...).exits(0)
	testenv.Eventually(t, "the daemon has ended", func() bool { return sockets(pid) == 0 })
	if left, _ := os.ReadDir(temp); len(left) > 0 {
		t.Errorf("%v are left", left)
	}
}

func TestABrokerKilledForMemoryIsReportedAsThat(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	startBrief(t, "bench-100", "--broker", "container", "--memory", "16MiB", "--clients", "2", "--size", "32MiB", "--rate", "2",
		"--arg=--max-packet-bytes=67108864").exits(exitFailed, "killed for running out of memory", "16 MiB")
}

// unprivileged runs mqlab as the user nobody, who has neither Docker nor a cgroup, and returns all that it printed.
func unprivileged(t *testing.T, code int, scenario string, flags ...string) (*invocation, string) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("the other tests already run unprivileged")
	}
	dir, err := os.MkdirTemp("", "no body's ")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	const nobody = 65534
	own := filepath.Join(dir, "mqlab")
	if err := errors.Join(os.Chown(dir, nobody, nobody), os.Link(program, own)); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), own, slices.Concat([]string{"run", scenario, "--out", "out", "--clients", "4"}, brief, flags)...)
	cmd.Dir, cmd.Env = dir, []string{"PATH=/usr/local/bin:/usr/bin:/bin"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != code {
		t.Fatalf("%v, want exit %d\n%s", err, code, out)
	}
	return &invocation{t: t, dir: dir}, string(out)
}

func TestAnUnprivilegedUserIsToldWhatDiffers(t *testing.T) {
	t.Parallel()
	run, out := unprivileged(t, 0, "bench-100")
	s := run.summary("out")
	s.exact(10, 10)
	if s.Broker.Kind != "process" || s.mean("broker_cpu_s") <= 0 || strings.Count(out, "runs as a child process") != 1 {
		t.Errorf("its broker is a %s:\n%s", s.Broker.Kind, out)
	}
	if _, out := unprivileged(t, exitFailed, "bench-100", "--broker", "process", "--cpus", "1"); !strings.Contains(out, "need a cgroup") {
		t.Error(out)
	}
}
