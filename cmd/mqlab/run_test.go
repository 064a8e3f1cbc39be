package main

import (
	"image/png"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRunWritesAResultThatReportRebuilds(t *testing.T) {
	t.Parallel()
	run := startProgram(t, exactProgram, nil, briefRun("bench-100", "--broker", "process", "--repeat", "2")...).exits(0, "repetition 2 of 2", "left")
	s := run.summary("out")
	s.exact(250, 250)
	if s.Format != 1 || s.Runs != 2 || s.Broker.Kind != "process" || s.mean("broker_cpu_s") <= 0 || len(s.Metrics["broker_cpu_s"].CI95) != 2 {
		t.Errorf("the summary is %+v", s)
	}
	dir, first := filepath.Join(run.dir, "out"), map[string]string{}
	for _, name := range strings.Fields("cpu.png memory.png network.png latency.png throughput.png samples.csv summary.json summary.md report.html") {
		first[name] = readFile(t, dir, name)
		if err := os.Remove(filepath.Join(dir, name)); err != nil {
			t.Fatal(err)
		}
	}
	startProgram(t, exactProgram, nil, "report", dir).exits(0)
	for name, want := range first {
		if readFile(t, dir, name) != want {
			t.Errorf("%s is not rebuilt as it was", name)
		}
	}
	if before := readFile(t, dir, "experiment.json"); !strings.Contains(mqlab(t, exitBadInput, "run", "bench-0", "--out", dir).stderr.String(), "never overwritten") ||
		readFile(t, dir, "experiment.json") != before {
		t.Error("a second run touched the folder")
	}
}

func readFile(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestOneRepetitionOfNoClients(t *testing.T) {
	t.Parallel()
	run := startProgram(t, exactProgram, nil, briefRun("bench-0", "--broker", "process")...).exits(0)
	s := run.summary("out")
	s.has(map[string]float64{"published": 0, "lost": 0, "net_rx_bytes": 0})
	if _, timed := s.Metrics["latency_p50_ms"]; timed || s.Metrics["published"].Stddev != nil || s.Metrics["published"].CI95 != nil {
		t.Errorf("the summary gives what was not measured: %+v", s)
	}
	for _, chart := range []string{"cpu", "memory", "network", "latency", "throughput"} {
		if _, err := png.Decode(strings.NewReader(readFile(t, run.dir, "out", chart+".png"))); err != nil {
			t.Errorf("%s: %v", chart, err)
		}
	}
}

func TestBadFlagsAreNamed(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{
		"--clients=-1", "--clients=many", "--rate=fast", "--size=-1", "--qos=3", "--driver=x", "--repeat=0", "--duration=10",
		"--threshold=latency_p98_ms<5", "--broker=tcp:1883", "--broker=exec:true", "--engine=x", "--pid=1", "--ca-file=missing", "--no-such",
	} {
		name, _, _ := strings.Cut(flag, "=")
		start(t, nil, "run", "bench-100", flag).exits(exitBadInput, name)
	}
}

func TestThresholdsDecideTheExitCode(t *testing.T) {
	t.Parallel()
	for threshold, code := range map[string]int{"lost<=0": 0, "delivered>250": exitFinding} {
		startBrief(t, "bench-100", "--broker", "process", "--threshold", threshold).exits(code)
	}
	startBrief(t, "bench-0", "--broker", "process", "--threshold", "latency_p99_ms<50").exits(exitFinding)
}

func TestPasswordsAreWrittenNowhere(t *testing.T) {
	t.Parallel()
	url := faultyBroker(t, deliveries(func(_ int, packet []byte) []byte { return packet }))
	for _, flags := range [][]string{
		{"--broker", strings.Replace(url, "//", "//ann:hunter2@", 1)},
		{"--broker", url, "--username", "ann", "--password", "hunter2"},
		{"--broker", url, "--username", "ann", "--password=hunter2 hunter2"},
		{"--broker", "process", "--env", "ADMIN_PASSWORD=hunter2"},
		{"--password", "hunter2", "--username", "ann", "--env=USERS=ann:hunter2", "--broker", "exec:: -P hunter2; '" + program + "' broker --mqtt 127.0.0.1:{port}"},
		{"--env", "BROKER_PASSWORD=hunter2", "--arg", "hunter2", "--broker", "exec:'" + program + "' broker --mqtt 127.0.0.1:{port}; :"},
	} {
		run := startBrief(t, "bench-100", append(flags, "--clients", "2")...).exits(0)
		text := map[string]string{"the output": run.stdout.String() + run.stderr.String()}
		if err := filepath.WalkDir(run.dir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				text[path] = readFile(t, path)
			}
			return err
		}); err != nil {
			t.Fatal(err)
		}
		for where, text := range text {
			if strings.Contains(text, "hunter2") {
				t.Errorf("%v: the password is in %s", flags, where)
			}
		}
	}
}

func TestAnExperimentThatEndsEarlyNamesWhatItDidNotRun(t *testing.T) {
	t.Parallel()
	// This broker starts twice, and fails to start after that.
	twice := "exec:echo >>starts; [ $(wc -l <starts) -le 2 ] && exec '" + program + "' broker --mqtt 127.0.0.1:{port}"
	file := scenarioFile(t, "clients: 2\nsweep: {qos: [0, 1, 2]}")
	run := startBrief(t, file, "--broker", "working=process", "--broker", "failing="+twice, "--duration", "100ms").exits(exitFailed)
	for _, folder := range []string{"out", "out/failing"} {
		mqlab(t, 0, "report", filepath.Join(run.dir, folder))
		s := run.summary(folder)
		s.warns("The experiment finished 0 of 1 repetition")
		s.warns("exited with status 1")
	}
}

func TestAnUnknownShellGetsNoCompletion(t *testing.T) {
	t.Parallel()
	start(t, nil, "completion", "tcsh").exits(exitBadInput, `"tcsh"`)
	start(t, nil, "completion", "bash").exits(0)
}
