package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/record"
)

// result reads the records of a folder below the invocation's own that holds one load on one broker.
func (in *invocation) result(folder string) record.Result {
	in.t.Helper()
	results, index, err := record.Read(filepath.Join(in.dir, folder))
	if err != nil || index != nil {
		in.t.Fatalf("%s: %v, with the index %+v\n%s", folder, err, index, &in.stderr)
	}
	return results[0]
}

// failure returns why the one unfinished repetition of a folder failed.
func (in *invocation) failure(folder string) record.Failure {
	in.t.Helper()
	unfinished := in.result(folder).Unfinished
	if len(unfinished) != 1 || unfinished[0].Failure == nil {
		in.t.Fatalf("%s has no single failure: %+v", folder, unfinished)
	}
	return *unfinished[0].Failure
}

func (in *invocation) file(path string) string {
	in.t.Helper()
	data, err := os.ReadFile(filepath.Join(in.dir, path))
	if err != nil {
		in.t.Fatal(err)
	}
	return string(data)
}

// startSoak starts a run of twelve hours, and returns once at least ten samples of its publishing phase are on disk.
func startSoak(t *testing.T) (run *invocation, brokerPID int) {
	t.Helper()
	pidFile := filepath.Join(t.TempDir(), "pid")
	command := fmt.Sprintf("exec:echo $$ >'%s'; echo first words; exec '%s' broker --mqtt 127.0.0.1:{port}", pidFile, program)
	run = startBrief(t, "bench-100", "--broker", command, "--clients", "4", "--duration", "12h")
	testenv.Eventually(t, "ten samples are on disk", func() bool {
		journal, _ := os.ReadFile(filepath.Join(run.dir, "out/repetitions/0001.unfinished.jsonl"))
		return strings.Count(string(journal), `"phase":"publish"`) >= 10
	})
	text, _ := os.ReadFile(pidFile)
	if _, err := fmt.Sscan(string(text), &brokerPID); err != nil {
		t.Fatal(err)
	}
	return run, brokerPID
}

func TestASoakThatEndsEarlyKeepsItsSamples(t *testing.T) {
	t.Parallel()
	for cause, c := range map[record.Cause]struct {
		broker bool
		signal syscall.Signal
		code   int
	}{
		record.Interrupted:  {false, syscall.SIGINT, exitInterrupted},
		record.BrokerExited: {true, syscall.SIGSEGV, exitFailed},
		"":                  {false, syscall.SIGKILL, -1},
	} {
		t.Run(c.signal.String(), func(t *testing.T) {
			t.Parallel()
			run, pid := startSoak(t)
			if !c.broker {
				pid = run.cmd.Process.Pid
			}
			if err := syscall.Kill(pid, c.signal); err != nil {
				t.Fatal(err)
			}
			if run.exits(c.code); cause == "" {
				mqlab(t, exitFailed, "report", filepath.Join(run.dir, "out"))
			}
			unfinished := run.result("out").Unfinished[0]
			last := unfinished.Samples[len(unfinished.Samples)-1]
			if s := run.summary("out"); s.Runs != 0 || len(s.Metrics) != 0 || last.Delivered == 0 {
				t.Errorf("%d runs and %d metrics, from samples up to %+v", s.Runs, len(s.Metrics), last)
			}
			if rows := strings.Count(run.file("out/samples.csv"), "\n"); rows != len(unfinished.Samples) || run.file("out/unfinished-memory.png") == "" {
				t.Errorf("samples.csv has %d lines for %d samples", rows, len(unfinished.Samples))
			}
			if cause == "" {
				if unfinished.Failure != nil {
					t.Errorf("a killed mqlab recorded %+v", unfinished.Failure)
				}
				return
			}
			if f := run.failure("out"); f.Cause != cause || f.AtS < last.AtS || f.At.Before(unfinished.Started) || !strings.HasPrefix(run.file("out/"+f.Log), "first words\n") {
				t.Errorf("got %+v, want the cause %s", f, cause)
			}
		})
	}
}

func TestABrokerThatIsKilledForMemorySaysSoInItsRecord(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	run := startBrief(t, "bench-100", "--broker", "container", "--memory", "16MiB", "--clients", "20", "--size", "2MiB", "--retain", "--duration", "1m").exits(exitFailed)
	if f := run.failure("out"); f.Cause != record.BrokerOutOfMemory {
		t.Errorf("%+v", f)
	}
}

func TestOtherBrokersFinishWhenOneFails(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "nats-server")
	run := startBrief(t, "bench-100", "--clients", "4", "--repeat", "3", "--protocol", "mqtt-5",
		"--broker", "process", "--broker", "nats", "--broker", "broken=exec:echo no such option; false {port}", "--broker", "second=process")
	run.exits(exitFailed, "no such option", "left out of the later rounds")
	for _, label := range []string{"process", "second"} {
		s := run.summary("out/" + label)
		if s.exact(10, 10); s.Runs != 3 || run.result("out/"+label).Experiment.Failure != "" {
			t.Errorf("%s finished %d repetitions", label, s.Runs)
		}
	}
	// NATS speaks only MQTT 3.1.1.
	for label, cause := range map[string]record.Cause{"nats": record.BrokerRefused, "broken": record.BrokerNotStarted} {
		if f := run.failure("out/" + label); f.Cause != cause {
			t.Errorf("%s: got %+v, want %s", label, f, cause)
		}
	}
	_, index, err := record.Read(filepath.Join(run.dir, "out"))
	if failed := []string{"nats", "broken"}; err != nil || !slices.Equal(index.Missing, failed) || !slices.Equal(index.Unfinished, failed) || len(index.Parts) != 2 {
		t.Errorf("%+v, %v", index, err)
	}
	mqlab(t, exitFailed, "compare", filepath.Join(run.dir, "out/process"), filepath.Join(run.dir, "out/broken"))
	startBrief(t, "bench-100", "--broker", "process", "--out", filepath.Join(run.dir, "out/broken")).exits(exitBadInput, "never overwritten")
}

func TestOtherLoadsFinishWhenOneFails(t *testing.T) {
	t.Parallel()
	file := scenarioFile(t, "connect-rate: 50\nsweep: {clients: [2, 20]}")
	run := startBrief(t, file, "--repeat", "2", "--broker", "process", "--arg", "--max-connections=6").exits(exitFailed)
	if runs, f := run.summary("out/clients-2").Runs, run.failure("out/clients-20"); runs != 2 || f.Cause != record.ConnectionsFailed {
		t.Errorf("the small load finished %d repetitions, and the large one had %+v", runs, f)
	}
}

func TestABrokerThatNeverStartsIsNotTriedForEveryLoad(t *testing.T) {
	t.Parallel()
	starts := filepath.Join(t.TempDir(), "starts")
	file := scenarioFile(t, "sweep: {clients: [2, 4, 6, 8]}")
	run := startBrief(t, file, "--broker", "exec:echo {port} >>'"+starts+"'; false").exits(exitFailed)
	if text, _ := os.ReadFile(starts); len(strings.Fields(string(text))) != 2 {
		t.Errorf("it was started on the ports %q", text)
	}
	for _, load := range []string{"2", "4", "6", "8"} {
		if f := run.failure("out/clients-" + load); f.Cause != record.BrokerNotStarted {
			t.Errorf("%s clients: %+v", load, f)
		}
	}
}

func TestAFailedCommandRunsAgainAndOverwritesNothing(t *testing.T) {
	t.Parallel()
	out := filepath.Join(t.TempDir(), "out")
	for n := range 2 {
		startBrief(t, "bench-100", "--out", out, "--broker", fmt.Sprintf("exec:echo attempt %d; false {port}", n+1)).exits(exitFailed)
	}
	startBrief(t, "bench-100", "--out", out, "--broker", "process", "--clients", "2").exits(0, "earlier-run-2")
	for n := range 2 {
		if log, err := os.ReadFile(fmt.Sprintf("%s/earlier-run-%d/logs/broker-0001.log", out, n+1)); string(log) != fmt.Sprintf("attempt %d\n", n+1) {
			t.Errorf("attempt %d left %q, %v", n+1, log, err)
		}
	}
	startBrief(t, "bench-100", "--out", out, "--broker", "process").exits(exitBadInput, "never overwritten")
}

func TestAStartedBrokersLogIsKeptWithoutItsPassword(t *testing.T) {
	t.Parallel()
	command := fmt.Sprintf(`exec:echo login {password}; printf 'hunt\033[0mer2\n'; exec '%s' broker --mqtt 127.0.0.1:{port}`, program)
	run := startBrief(t, "bench-100", "--broker", command, "--clients", "2", "--repeat", "2", "--username", "ann", "--password", "hunter2").exits(0)
	for _, name := range []string{"broker-0001.log", "broker-0002.log"} {
		if log := run.file("out/logs/" + name); !strings.HasPrefix(log, "login xxxxx\nxxxxx\n") {
			t.Errorf("%s holds %q", name, log)
		}
	}
	if left := run.result("out").Unfinished; len(left) > 0 {
		t.Errorf("finished repetitions left %+v", left)
	}
}

func TestAHeadThatCannotBeLaunchedGivesNoVerdict(t *testing.T) {
	t.Parallel()
	run := start(t, []string{"DOCKER_HOST=tcp://" + testenv.FreeAddr(t)}, "run", "bench-100", "--broker", "container", "--out", "out").exits(exitFailed)
	if f := run.failure("out"); f.Cause != record.BrokerNotStarted {
		t.Errorf("%+v", f)
	}
	base, _ := filepath.Abs("../../analysis/testdata/format-1/base")
	mqlab(t, exitFailed, "compare", base, filepath.Join(run.dir, "out"))
}

func TestAnOutageOfABrokerAtAURLIsTimedFromItsClientsDisconnects(t *testing.T) {
	t.Parallel()
	for _, restarts := range []bool{false, true} {
		t.Run(fmt.Sprint("restarts ", restarts), func(t *testing.T) {
			t.Parallel()
			address := testenv.FreeAddr(t)
			first := start(t, nil, "broker", "--mqtt", address)
			run := startBrief(t, "bench-100", "--broker", "mqtt://"+address, "--clients", "4", "--duration", "4s", "--drain", "1s")
			testenv.Eventually(t, "publishing has begun", func() bool {
				journal, _ := os.ReadFile(filepath.Join(run.dir, "out/repetitions/0001.unfinished.jsonl"))
				return strings.Contains(string(journal), `"phase":"publish"`)
			})
			_ = first.cmd.Process.Kill()
			if first.exits(-1); restarts {
				start(t, nil, "broker", "--mqtt", address)
				if page := run.exits(0).file("out/summary.md"); !strings.Contains(page, "\n**Every client had lost its connection by") {
					t.Errorf("the finding does not lead with the outage:\n%.500s", page)
				}
				return
			}
			f, samples := run.exits(exitFailed).failure("out"), run.result("out").Unfinished[0].Samples
			empty := slices.IndexFunc(samples, func(s record.Sample) bool { return s.Phase == record.Publish && s.Connected == 0 })
			if f.Cause != record.BrokerExited || empty < 0 || math.Abs(f.AtS-samples[empty].AtS) > 1e-3 {
				t.Errorf("got %+v, and sample %d was the first without clients", f, empty)
			}
		})
	}
}

func TestAnInterruptedStudyDoesNotWaitForItsCharts(t *testing.T) {
	t.Parallel()
	run := startBrief(t, scenarioFile(t, "sweep: {clients: [2, 4, 6]}"), "--broker", "process", "--repeat", "1000")
	testenv.Eventually(t, "the second round has begun", func() bool { return strings.Contains(run.stderr.String(), "repetition 4 of") })
	if err := run.cmd.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	run.exits(exitInterrupted)
	drawn, _ := filepath.Glob(filepath.Join(run.dir, "out/*/cpu.png"))
	if runs := run.summary("out/clients-2").Runs; runs < 1 || len(drawn) > 1 || !strings.Contains(run.file("out/summary.md"), "charts were left out") {
		t.Errorf("%d repetitions, and the charts %v", runs, drawn)
	}
}
