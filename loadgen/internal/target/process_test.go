//go:build linux

package target

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/stub"
	"mqlab/record"
)

func TestEachStartIsFreshAndLeavesNothing(t *testing.T) {
	temp := filepath.Join(t.TempDir(), "it's a folder")
	if err := os.Mkdir(temp, 0o700); err != nil {
		t.Fatal(err)
	}
	config := write(t, "b.conf", "port {port}")
	t.Setenv("TMPDIR", temp)
	target := open(t, options("exec:STUB serve {config}", spec.Setup{Config: config, Args: []string{"$(false); *", "127.0.0.1:{port}"}}))
	pids := map[string]bool{}
	for range 2 {
		b := start(t, target)
		c := stub.Dial(t, b.URL().Host)
		pids[c.Ask("pid")] = true
		configs, _ := filepath.Glob(filepath.Join(temp, "*", "config.conf"))
		if len(configs) != 1 {
			t.Fatalf("its configurations are %q", configs)
		}
		want := fmt.Sprintf("%q", []string{"serve", configs[0], "$(false); *", b.URL().Host})
		if args, text := c.Ask("args"), c.Ask("file "+configs[0]); args != want || text != `"port `+b.URL().Port()+`"` {
			t.Errorf("it got %s and %s, want %s", args, text, want)
		}
		if err := b.Stop(); err != nil {
			t.Error(err)
		}
	}
	if left, _ := os.ReadDir(temp); len(pids) != 2 || len(left) > 0 {
		t.Errorf("pids %v, and %v left", pids, left)
	}
}

func TestPasswordsAreNeverShown(t *testing.T) {
	t.Parallel()
	b, c := serve(t, options("exec:STUB serve --token=first-secret {config} 127.0.0.1:{port}", spec.Setup{
		Password: "second-secret", Env: []string{"X=third-secret", "DB_PASS=4th", "THREADS=1"},
		Config: write(t, "c", "# The password is below.\nbridge_password fifth-secret\n"),
	}))
	c.Ask("say this is 1: first-secret second-secret third-secret 4th fifth-secret")
	c.Tell("exit 1")
	ended(t, b)
	if log, d := LastLines(b.Log()), fmt.Sprint(b.description); log != "this is 1:"+strings.Repeat(" xxxxx", 5) || strings.Contains(d, "-secret") {
		t.Errorf("its log is %q and its description %s", log, d)
	}
}

func TestAMissingCommandIsReported(t *testing.T) {
	t.Parallel()
	b := start(t, open(t, options("exec:mqlab-no-such-program {port}", spec.Setup{})))
	if cause := ended(t, b); cause != "the broker exited with status 127" || !strings.Contains(LastLines(b.Log()), "not found") {
		t.Errorf("%s, saying %q", cause, LastLines(b.Log()))
	}
}

func TestAPortInUseIsRefused(t *testing.T) {
	t.Parallel()
	other, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer other.Close()
	_, err = open(t, options("process", spec.Setup{Port: other.Addr().(*net.TCPAddr).Port})).Start(t.Context())
	mustSay(t, err, "--port: the broker could not listen")
}

func TestTooManyClientsForTheFileLimitAreRefused(t *testing.T) {
	t.Parallel()
	o := options("process", spec.Setup{})
	o.Clients = 2_000_000_000
	_, err := Open(t.Context(), o)
	mustSay(t, err, "ulimit -n")
}

func TestARebuiltProgramDoesNotJoinAnExperiment(t *testing.T) {
	t.Parallel()
	o := options("process", spec.Setup{})
	o.Executable = write(t, "mqlab", "one build")
	target := open(t, o)
	if err := os.Rename(write(t, "new", "another"), o.Executable); err != nil {
		t.Fatal(err)
	}
	_, err := target.Start(t.Context())
	mustSay(t, err, "was replaced during the experiment")
}

func TestAURLAloneHasNoReadings(t *testing.T) {
	t.Parallel()
	b := start(t, open(t, options("mqtt://ann:sesame@127.0.0.1:1", spec.Setup{})))
	m := meterOf(t, b)
	usage, d := stub.Read(t, m), b.description
	if password, _ := b.URL().User.Password(); password != "sesame" || usage != (record.Usage{}) ||
		d.Kind != record.Remote || d.Target != "mqtt://ann:xxxxx@127.0.0.1:1" || m.Sources() != (record.Sources{}) {
		t.Errorf("%v reads %+v, and is described as %+v", b.URL(), usage, d)
	}
}

func TestAPidIsSampledAndLeftRunning(t *testing.T) {
	t.Parallel()
	address := testenv.FreeAddr(t)
	external := exec.CommandContext(t.Context(), stubBroker, address)
	if err := external.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = external.Wait() })
	c := stub.Dial(t, address)
	target := open(t, options("mqtt://"+address, spec.Setup{PIDs: []int{external.Process.Pid}}))
	b := start(t, target)
	m := meterOf(t, b)
	// The process shares this one's cgroup and network namespace, so neither can measure it.
	if sources := m.Sources(); strings.Contains(sources.CPU, "cgroup") || sources.Network != "" {
		t.Errorf("its sources are %+v", sources)
	}
	stub.CheckCPU(t, c, m, "burn", "child")
	if err := b.Stop(); err != nil || c.Ask("ping") != "done" {
		t.Error(err)
	}

	b = start(t, target)
	m = meterOf(t, b)
	c.Tell("exit 0") // the process stays a zombie until the test ends
	ended(t, b)
	_, err := m.Read()
	mustSay(t, err, "has ended")
}

func TestGitBuildsTheRevisionAndTouchesNothing(t *testing.T) {
	git := testenv.Program(t, "git")
	t.Chdir(t.TempDir())
	run := func(script string) string {
		t.Helper()
		cmd := exec.Command("sh", "-ec", `git() { "$GIT" -c user.name=test -c user.email=test@example.org -c commit.gpgsign=false "$@"; }; `+script)
		cmd.Env = append(os.Environ(), "GIT="+git)
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return strings.TrimSpace(string(out))
	}
	run(`git init -q; git commit -q --allow-empty -m 'another broker'; mkdir -p cmd/mqlab; echo module mqlab >go.mod
		echo 'package main; import "os"; func main() { for _, arg := range os.Args { if arg == "--data-dir" { println(arg) } }; println("first") }' >cmd/mqlab/main.go; git add .; git commit -qm first
		echo 'not Go' >cmd/mqlab/main.go; git commit -qam second
		echo staged >cmd/mqlab/main.go; git add .; echo unstaged >cmd/mqlab/main.go`)
	const state = `find . -type f | sort | xargs cksum`
	before, top := run(state), run("pwd")
	t.Setenv("TMPDIR", t.TempDir())
	t.Chdir("cmd")

	target := open(t, options("git:HEAD~1", spec.Setup{}))
	b := start(t, target)
	if ended(t, b); LastLines(b.Log()) != "first" || b.description.Version != run("git rev-parse HEAD~1") {
		t.Errorf("it said %q, and is described as %+v", LastLines(b.Log()), b.description)
	}
	// That revision's help does not name --data-dir.
	old, err := Open(t.Context(), options("git:HEAD~1", spec.Setup{Durable: true}))
	must(t, err)
	started, err := old.Start(t.Context())
	must(t, err)
	testenv.Eventually(t, "the broker has ended", func() bool { return started.Nodes[0].Err() != nil })
	if w, log := started.Warnings, started.Nodes[0].Log(); len(w) != 1 || !strings.Contains(w[0].Message, "has no --data-dir") || !strings.Contains(log, "first") || strings.Contains(log, "--data-dir") {
		t.Errorf("with durable, it warns %v, and its log is %q", w, log)
	}
	must(t, errors.Join(started.Stop(), old.Close()))
	_, err = Open(t.Context(), options("git:HEAD", spec.Setup{}))
	mustSay(t, err, "main.go:1")
	_, err = FindCommit(t.Context(), "HEAD~2")
	mustSay(t, err, `git: builds mqlab's own broker, but HEAD~2 of this repository has no cmd/mqlab; for any other broker, use "mqlab gate --build`)
	if err := errors.Join(b.Stop(), target.Close()); err != nil {
		t.Error(err)
	}
	t.Chdir(top)
	if left, _ := os.ReadDir(os.TempDir()); run(state) != before || len(left) > 0 {
		t.Errorf("the repository has changed, or %v are left", left)
	}
}
