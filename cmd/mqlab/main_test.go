package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// brief holds the flags of a very short run. Later flags override them.
var brief = []string{"--repeat", "1", "--baseline", "0s", "--cooldown", "0s", "--duration", "500ms", "--sample-interval", "100ms"}

// invocation is one mqlab process, running or finished, with a working folder of its own.
type invocation struct {
	t              *testing.T
	cmd            *exec.Cmd
	dir            string
	stdout, stderr lockedBuffer
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (w *lockedBuffer) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.Write(p)
}

func (w *lockedBuffer) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.String()
}

// start launches mqlab with more environment variables. It is interrupted if the test ends first.
func start(t *testing.T, env []string, args ...string) *invocation {
	t.Helper()
	return startProgram(t, program, env, args...)
}

func startProgram(t *testing.T, path string, env []string, args ...string) *invocation {
	t.Helper()
	return startIn(t, t.TempDir(), path, env, args...)
}

func startIn(t *testing.T, dir, path string, env []string, args ...string) *invocation {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 4*time.Minute)
	in := &invocation{t: t, cmd: exec.CommandContext(ctx, path, args...), dir: dir}
	in.cmd.Dir, in.cmd.Env = in.dir, append(os.Environ(), env...)
	in.cmd.Stdout, in.cmd.Stderr = &in.stdout, &in.stderr
	in.cmd.Cancel = func() error { return in.cmd.Process.Signal(os.Interrupt) }
	in.cmd.WaitDelay = 20 * time.Second
	if err := in.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		cancel()
		_ = in.cmd.Wait()
	})
	return in
}

// exits waits for the process to end, and requires this exit code and these words on standard error.
func (in *invocation) exits(code int, words ...string) *invocation {
	in.t.Helper()
	var exit *exec.ExitError
	if err := in.cmd.Wait(); err != nil && !errors.As(err, &exit) {
		in.t.Fatal(err)
	}
	if got := in.cmd.ProcessState.ExitCode(); got != code {
		in.t.Fatalf("%v: exit %d, want %d\n%s\n%s", in.cmd.Args[1:], got, code, &in.stdout, &in.stderr)
	}
	for _, word := range words {
		if !strings.Contains(in.stderr.String(), word) {
			in.t.Errorf("%v: standard error lacks %q:\n%s", in.cmd.Args[1:], word, &in.stderr)
		}
	}
	return in
}

// mqlab runs the program to its end, and requires this exit code.
func mqlab(t *testing.T, code int, args ...string) *invocation {
	t.Helper()
	return start(t, nil, args...).exits(code)
}

// startBrief begins a brief run whose result folder is "out" in the invocation's folder.
func startBrief(t *testing.T, scenario string, flags ...string) *invocation {
	t.Helper()
	return start(t, nil, briefRun(scenario, flags...)...)
}

// briefRun returns the arguments for startBrief.
func briefRun(scenario string, flags ...string) []string {
	return slices.Concat([]string{"run", scenario, "--out", "out"}, brief, flags)
}

// runBrief runs a scenario briefly and returns its summary.
func runBrief(t *testing.T, scenario string, flags ...string) summary {
	t.Helper()
	return startBrief(t, scenario, flags...).exits(0).summary("out")
}

// scenarioFile saves a scenario and returns its path.
func scenarioFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "scenario.yaml")
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

// summary is summary.json, as a script would read it.
type summary struct {
	t      *testing.T
	Format int
	Runs   int
	Broker struct{ Kind string }
	// Warnings is left as text, to be searched.
	Warnings json.RawMessage
	Metrics  map[string]struct {
		Values []float64
		Mean   float64
		Stddev *float64
		CI95   []float64
	}
}

// summary reads the summary of a result folder below the invocation's own.
func (in *invocation) summary(folder string) summary {
	in.t.Helper()
	data, err := os.ReadFile(filepath.Join(in.dir, folder, "summary.json"))
	s := summary{t: in.t}
	if err == nil {
		err = json.Unmarshal(data, &s)
	}
	if err != nil {
		in.t.Fatalf("%v\n%s", err, &in.stderr)
	}
	return s
}

// mean returns a metric that must have been measured.
func (s summary) mean(metric string) float64 {
	s.t.Helper()
	m, ok := s.Metrics[metric]
	if !ok {
		s.t.Fatalf("%s was not measured", metric)
	}
	return m.Mean
}

// has requires these values in every repetition.
func (s summary) has(want map[string]float64) {
	s.t.Helper()
	for metric, value := range want {
		s.mean(metric)
		if got := s.Metrics[metric].Values; len(got) != s.Runs || slices.Min(got) != value || slices.Max(got) != value {
			s.t.Errorf("%s = %v in %d repetitions, want %v; warnings: %s", metric, got, s.Runs, value, strings.Join(strings.Fields(string(s.Warnings)), " "))
		}
	}
}

// exact requires that exactly these numbers of messages were published and delivered, each once and in order.
func (s summary) exact(published, delivered float64) {
	s.t.Helper()
	s.has(map[string]float64{"published": published, "expected": delivered, "delivered": delivered, "lost": 0, "duplicated": 0, "disconnects": 0})
	if _, ordered := s.Metrics["out_of_order"]; ordered {
		s.has(map[string]float64{"out_of_order": 0})
	}
}
