//go:build linux

package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mqlab/internal/testenv"
)

// repository is a broker's git repository, with a build cache of its own.
type repository struct {
	t   *testing.T
	dir string
	env []string
}

// scriptBroker is a repository whose build copies a script, which starts the bundled broker. Each build adds a line to the file $BUILDS.
var scriptBroker = map[string]string{
	"build.sh":   `echo built >> "$BUILDS" && cp broker.sh broker`,
	"broker.sh":  `exec "$MQLAB" broker --mqtt "127.0.0.1:$1"`,
	settingsFile: "build: sh build.sh\nrun: sh broker {port}\nclients: 4\nrate: 500\nduration: 100ms\n",
}

func newRepository(t *testing.T, files map[string]string) *repository {
	t.Helper()
	testenv.Program(t, "git")
	outside := t.TempDir()
	r := &repository{t, t.TempDir(), []string{
		"MQLAB=" + program, "MQLAB_CACHE=" + outside + "/cache", "BUILDS=" + outside + "/builds", "PATH=" + os.Getenv("PATH") + ":/usr/sbin",
		"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_AUTHOR_NAME=test", "GIT_AUTHOR_EMAIL=test@localhost", "GIT_COMMITTER_NAME=test", "GIT_COMMITTER_EMAIL=test@localhost",
	}}
	r.git("init", "--initial-branch", "main")
	r.commit("first", files)
	return r
}

func (r *repository) git(args ...string) string {
	r.t.Helper()
	return strings.TrimSpace(startIn(r.t, r.dir, "git", r.env, args...).exits(0).stdout.String())
}

func (r *repository) write(files map[string]string) {
	r.t.Helper()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(r.dir, name), []byte(text), 0o644); err != nil {
			r.t.Fatal(err)
		}
	}
}

func (r *repository) commit(subject string, files map[string]string) (id string) {
	r.t.Helper()
	r.write(files)
	r.git("add", ".")
	r.git("commit", "--allow-empty", "-m", subject)
	return r.git("rev-parse", "HEAD")
}

func (r *repository) gate(args ...string) *invocation {
	r.t.Helper()
	return startIn(r.t, r.dir, program, r.env, append([]string{"gate"}, args...)...)
}

func (r *repository) read(path string) string {
	r.t.Helper()
	return readFile(r.t, filepath.Join(r.dir, path))
}

func (r *repository) builds() int {
	r.t.Helper()
	return strings.Count(readFile(r.t, strings.TrimPrefix(r.env[2], "BUILDS=")), "built")
}

// gateVerdict is the part of comparison.json that these tests read.
type gateVerdict struct {
	Verdict, Finding string
	Gate             struct {
		Sequential bool
		Rounds     int
	}
	Cases []struct{ Case, Verdict string }
}

func parseVerdict(t *testing.T, text string) (v gateVerdict) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return v
}

func TestGateJudgesTheWorkingTreeAndLeavesItAlone(t *testing.T) {
	t.Parallel()
	r := newRepository(t, scriptBroker)
	base := r.git("rev-parse", "HEAD")
	r.git("switch", "-c", "topic")
	r.commit("second", map[string]string{"README": "text"})
	// The uncommitted broker also holds 30 MB in a shell variable.
	r.write(map[string]string{"broker.sh": `held=$(head -c 30000000 /dev/zero | tr '\0' x); "$MQLAB" broker --mqtt "127.0.0.1:$1"; echo "$held"`})
	status := r.git("status", "--porcelain")

	flags := []string{"--gate", "broker_memory_peak_bytes", "--format", "json"}
	in := r.gate(append(flags, "--out", "first")...).exits(1, "the merge base with main: "+base[:12], `"broker.sh"`, "regression in broker_memory_peak_bytes")
	got := parseVerdict(t, in.stdout.String())
	if got.Verdict != "worse" || !got.Gate.Sequential || got.Gate.Rounds < 9 || got.Gate.Rounds > 60 {
		t.Errorf("got %+v", got)
	}
	for _, side := range []string{"base", "head"} {
		if s := in.summary("first/" + side); s.Runs != got.Gate.Rounds || strings.Contains(r.read("first/"+side+"/summary.json"), "incomplete") {
			t.Errorf("the %s has %d repetitions of %d rounds, or is called incomplete", side, s.Runs, got.Gate.Rounds)
		}
	}
	// The folder says how it was run, so that compare uses the same intervals.
	for _, dirs := range [][]string{{"first"}, {"first/base", "first/head"}} {
		again := startIn(t, r.dir, program, nil, slices.Concat([]string{"compare"}, dirs, flags)...).exits(1)
		if finding := parseVerdict(t, again.stdout.String()).Finding; finding != got.Finding {
			t.Errorf("compare %v found %q, and the gate %q", dirs, finding, got.Finding)
		}
	}

	r.gate("--repeat", "1").exits(3, "The head's build is in the cache", "Too few repetitions")
	if now := r.git("status", "--porcelain"); now != status || r.builds() != 2 {
		t.Errorf("after %d builds the status is %q, and was %q", r.builds(), now, status)
	}
}

func TestGateDoesNotPassWhatItCouldNotRuleOut(t *testing.T) {
	t.Parallel()
	r := newRepository(t, scriptBroker)
	// This budget has time for five rounds at most, which are too few for any bounds.
	in := r.gate("--budget", "3s", "--duration", "200ms", "--out", "short").exits(3, "no verdict")
	if text := in.stdout.String(); !strings.Contains(text, "--budget") || !strings.Contains(text, "no change was tested") || !strings.Contains(r.read("short/comparison/junit.xml"), "<error") {
		t.Errorf("got %s", text)
	}
	r.gate("--budget", "3s", "--duration", "200ms", "--allow-inconclusive").exits(3, "the budget has time for about")
	r.gate("--budget", "1s", "--duration", "600ms", "--bisect", "--base", "HEAD").exits(125)

	fixed := []string{"--repeat", "3", "--gate", "broker_cpu_s", "--min-effect", "9000%", "--format", "json"}
	if got := parseVerdict(t, r.gate(append(fixed, "--allow-inconclusive")...).exits(0).stdout.String()); got.Gate.Sequential || got.Gate.Rounds != 3 {
		t.Errorf("got %+v", got)
	}
	startIn(t, r.dir, program, nil, "compare", "short").exits(3, "no verdict")
	r.gate(append(fixed, "--threshold", "delivered<1")...).exits(1, "threshold failed: delivered<1")
}

func TestGateReportsASideThatDoesNotBuildOrStart(t *testing.T) {
	t.Parallel()
	r := newRepository(t, scriptBroker)
	good := r.git("rev-parse", "HEAD")
	for file, says := range map[string]string{"build.sh": "could not be built", "broker.sh": "failed to start"} {
		r.git("checkout", "--detach", good)
		bad := r.commit("bad", map[string]string{file: "echo 'main.c:3: error: <b>oops</b>' >&2; exit 7"})
		out := "out-" + file
		r.gate("--base", good, "--out", out).exits(3, "status 7", "main.c:3: error")
		markdown, junit := r.read(out+"/comparison/comparison.md"), r.read(out+"/comparison/junit.xml")
		if !strings.Contains(markdown, "head: The broker "+says) || !strings.Contains(markdown, "<b>oops</b>") || !strings.Contains(junit, "&lt;b&gt;oops") {
			t.Errorf("got %s\n%s", markdown, junit)
		}
		r.gate("--base", good, "--bisect").exits(125, "status 7")
		r.gate("--base", bad, "--head", good, "--bisect").exits(128, "status 7")
	}
}

func TestGateDoesNotPassABrokerThatItDidNotMeasure(t *testing.T) {
	t.Parallel()
	r := newRepository(t, scriptBroker)
	// The command only names its port, and a broker outside its tree then takes that.
	requests := filepath.Join(t.TempDir(), "ports")
	if err := syscall.Mkfifo(requests, 0o600); err != nil {
		t.Fatal(err)
	}
	startProgram(t, "sh", r.env, "-c", `trap 'kill $started; exit' INT; exec 3<>"$0"; while read -r port <&3; do "$MQLAB" broker --mqtt "127.0.0.1:$port" & started="$started $!"; done`, requests)
	r.gate("--run", "echo {port} > "+requests+"; exec sleep 60", "--repeat", "3", "--allow-inconclusive").exits(3, "CPU and memory were not measured")
}

func TestGateHasADefaultLoadForAMQP(t *testing.T) {
	t.Parallel()
	r := newRepository(t, map[string]string{"README": "one"})
	r.commit("second", map[string]string{"README": "two"})
	in := r.gate("--base", "HEAD~1", "--run", `"$MQLAB" broker --mqtt '' --amqp 127.0.0.1:{port}`, "--protocol", "amqp",
		"--repeat", "3", "--duration", "100ms", "--gate", "lost", "--format", "json", "--out", "out").exits(0)
	if finding := parseVerdict(t, in.stdout.String()).Finding; in.summary("out/head").mean("delivered") == 0 || !strings.Contains(finding, "may have run the same program") {
		t.Errorf("nothing was delivered, or the command is not noticed to be the same on both sides: %s", finding)
	}
}

func TestGateTakesASweep(t *testing.T) {
	t.Parallel()
	r := newRepository(t, scriptBroker)
	r.write(map[string]string{"sizes.yaml": "sweep: {size: [32, 64]}\n"})
	in := r.gate("sizes.yaml", "--repeat", "3", "--gate", "lost", "--format", "json", "--out", "out").exits(0)
	if got := parseVerdict(t, in.stdout.String()); len(got.Cases) != 2 || got.Cases[1].Case != "size-64" || got.Verdict != "same" {
		t.Errorf("got %+v", got)
	}
}

func TestAnInterruptedGateEndsItsBuild(t *testing.T) {
	t.Parallel()
	r := newRepository(t, scriptBroker)
	in := r.gate("--build", `echo $$ > "$BUILDS"; exec sleep 600`, "--out", "out")
	var pid []byte
	testenv.Eventually(t, "the build begins", func() bool {
		pid, _ = os.ReadFile(strings.TrimPrefix(r.env[2], "BUILDS="))
		return len(pid) > 0
	})
	if err := in.cmd.Process.Signal(syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
	in.exits(130)
	// A process that has ended has no command line, even before it is reaped.
	if running, _ := os.ReadFile("/proc/" + strings.TrimSpace(string(pid)) + "/cmdline"); len(running) > 0 || fileExists(filepath.Join(r.dir, "out")) {
		t.Errorf("the build (%q) or the result folder is left", running)
	}
}

func TestGateSettings(t *testing.T) {
	t.Parallel()
	r := newRepository(t, scriptBroker)
	const run = "run: ./broker {port}\n"
	if err := os.WriteFile(filepath.Join(r.dir, "built"), nil, 0o755); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		run + "bulid: make\n":               `:2: "bulid" is not a flag of mqlab gate; did you mean "build"?`,
		run + "budget: soon\n":              ":2: budget: \"soon\" is not a time",
		run + "rate: fast\n":                ":2: rate: ",
		run + "min-effect: [5%, lost=x]\n":  ":2: min-effect",
		run + "build: [make, make test]\n":  ":2: build takes plain text",
		run + "build:\n":                    ":2: build has no value",
		run + "profile: maybe\n":            ":2: profile: \"maybe\" is not true or false",
		run + "password: secret\n":          ":2: password is for the command line only",
		run + run:                           ":2: this key is already set",
		run + "groups: []\n":                "put it in a scenario file",
		run + "broker: nats\n":              ":2: broker: a gate starts",
		run + "base: nowhere\n":             ":2: base: ",
		"run: b ${port}\n":                  ":1: run: write {port} without the $",
		"run: " + r.dir + "/built {port}\n": "/built is in the working tree",
		"- make\n":                          `:1: the settings are lines of "key: value"`,
		"run: ./broker\n":                   ":1: run: the command needs {port}",
		"":                                  "--run: give the command",
		run + "scenario: nothing-here.yaml": "nothing-here.yaml",
	} {
		r.write(map[string]string{settingsFile: text})
		r.gate("--dry-run").exits(2, want)
	}
	r.gate("--bisect", "--base", "HEAD", "--no-such-flag").exits(128, "no-such-flag")
	r.gate("--bisect").exits(128, "--base")

	// Paths start from the settings file, and a flag replaces a whole list.
	r.write(map[string]string{"load.yaml": "qos: 2\n", settingsFile: run + "scenario: load.yaml\nsize: 99\nclients: 6\nprofile: no\nmin-effect: {latency_p99_ms: 9%}\nthreshold: [lost<5, unsent<6]\n"})
	below := filepath.Join(r.dir, "below")
	if err := os.Mkdir(below, 0o755); err != nil {
		t.Fatal(err)
	}
	got := startIn(t, below, program, r.env, "gate", "--dry-run", "--size", "77", "--threshold", "lost<7").exits(0).stdout.String()
	for text, want := range map[string]bool{"qos: 2": true, "size: 77": true, "clients: 6": true, "lost<7": true, "unsent<6": false, "cooldown: 0s": true} {
		if strings.Contains(got, text) != want {
			t.Errorf("%q is there: %v, in\n%s", text, !want, got)
		}
	}
}
