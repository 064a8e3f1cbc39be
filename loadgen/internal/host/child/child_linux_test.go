package child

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
	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/stub"
)

var program string

// parentModeVariable, in the environment, makes the test program act as a run that starts a child and waits to be killed.
const parentModeVariable = "MQLAB_TEST_PARENT"

func TestMain(m *testing.M) {
	if tracking := os.Getenv(parentModeVariable); tracking != "" {
		folder, _ := NewFolder()
		if _, err := start(Spec{Argv: os.Args[1:], Folder: folder, Files: 256, Forks: true}, groupsFor(tracking)); err != nil {
			panic(err)
		}
		_, _ = os.Stdin.Read(make([]byte, 1))
		return
	}
	stub.Main(m, &program)
}

// groupsFor hides from a child the cgroups that it is not to use.
func groupsFor(tracking string) cgroup.Group {
	own := cgroup.Of(os.Getpid())
	switch tracking {
	case "subreaper":
		return cgroup.Group{}
	case "cgroup v1":
		own.Unified = ""
	}
	return own
}

// eachTrackingMethod runs a test with each method of tracking a process tree that this machine supports.
func eachTrackingMethod(t *testing.T, test func(t *testing.T, tracking string)) {
	methods := []string{"subreaper", "cgroup"}
	if own := cgroup.Of(os.Getpid()); own.Unified != "" && own.CPUAcct != "" {
		methods = append(methods, "cgroup v1")
	}
	for _, tracking := range methods {
		t.Run(tracking, func(t *testing.T) {
			if tracking != "subreaper" {
				needCgroup(t, cgroup.Caps{})
			}
			test(t, tracking)
		})
	}
}

func needCgroup(t *testing.T, caps cgroup.Caps) {
	t.Helper()
	if err := CheckCaps(caps); err != nil {
		testenv.Missing(t, "the right to make a cgroup: "+err.Error())
	}
}

// serve starts the stub by a command line, in which %[1]s is the program and %[2]s its address.
func serve(t *testing.T, tracking, command string, spec Spec) (*Child, *stub.Client) {
	t.Helper()
	address := testenv.FreeAddr(t)
	folder, err := NewFolder()
	if err != nil {
		t.Fatal(err)
	}
	spec.Argv, spec.Folder, spec.Files, spec.Forks = Shell(fmt.Sprintf(command, Quote(program), address), nil), folder, 777, true
	c, err := start(spec, groupsFor(tracking))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := c.Stop(); err != nil {
			t.Error(err)
		}
	})
	return c, stub.Dial(t, address)
}

const (
	plain  = "%s %s"
	daemon = "%s detach %s"
)

func meterOf(t *testing.T, c *Child) sample.Meter {
	t.Helper()
	m, err := c.Tree().Meter()
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func idOf(t *testing.T, client *stub.Client) proc.ID {
	t.Helper()
	p, err := proc.Read(int(client.Number("pid")))
	if err != nil {
		t.Fatal(err)
	}
	return p.ID
}

func ended(t *testing.T, c *Child) error {
	t.Helper()
	testenv.Eventually(t, "the child has ended", func() bool {
		select {
		case <-c.Exited():
			return true
		default:
			return false
		}
	})
	return c.Err()
}

func TestADaemonsWholeTreeIsMeasured(t *testing.T) {
	t.Parallel()
	eachTrackingMethod(t, func(t *testing.T, tracking string) {
		t.Parallel()
		c, client := serve(t, tracking, daemon, Spec{})
		testenv.Eventually(t, "the daemon is alone", func() bool {
			others := len(c.Tree().Group.Members()) - 1
			if c.Tree().Subreaper {
				others = len(proc.Tree(c.Tree().Root)) - 2
			}
			return others == 0
		})
		m := meterOf(t, c)
		if source := m.Sources().CPU; strings.HasPrefix(source, "cgroup") == (tracking == "subreaper") {
			t.Errorf("CPU comes from %s", source)
		}
		stub.CheckCPU(t, client, m, "burn")
		if step := stub.Read(t, m).CPU.ResolutionS; step != 0 {
			t.Errorf("a running process is read in steps of %g s", step)
		}
		stub.CheckMemory(t, client, m)
		stub.CheckCPU(t, client, m, "child", "daemon")
		if step := stub.Read(t, m).CPU.ResolutionS; (step != 0) != (tracking == "subreaper") {
			t.Errorf("ended processes are said to be read in steps of %g s", step)
		}
	})
}

func TestReadingsDuringChurnCountEachChildOnce(t *testing.T) {
	t.Parallel()
	c, client := serve(t, "subreaper", plain, Spec{})
	m := meterOf(t, c)
	first := stub.Read(t, m).CPU.TotalS
	actual := make(chan float64, 1)
	go func() {
		sum := 0.0
		defer func() { actual <- sum }()
		for i := range 10 {
			sum += client.Number([]string{"child 50", "daemon 50"}[i%2])
		}
	}()
	testenv.Eventually(t, "the children have run", func() bool {
		stub.Read(t, m)
		return len(actual) > 0
	})
	// Counting one child twice, or not at all, is 50 ms.
	stub.Within(t, "CPU", stub.Read(t, m).CPU.TotalS-first, <-actual, 0, 0.045)
}

func TestForkedMemoryIsCountedOnce(t *testing.T) {
	t.Parallel()
	// The shell holds 16 MiB in a variable, and forks three copies of itself that share it.
	const command = `big=$(head -c 16777216 /dev/zero | tr '\0' x); for i in $(seq %s); do (sleep 60; :) & done; %%s %%s`
	memory := func(copies string) float64 {
		c, _ := serve(t, "subreaper", fmt.Sprintf(command, copies), Spec{})
		return float64(*stub.Read(t, meterOf(t, c)).MemoryBytes) / (1 << 20)
	}
	alone := memory("0")
	if alone < 16 {
		t.Fatalf("the shell's 16 MiB read as %g", alone)
	}
	stub.Within(t, "memory with copies", memory("3"), alone, 0, 6)
}

func TestAChildStartsWithinItsLimits(t *testing.T) {
	t.Parallel()
	cores := proc.Cores(os.Getpid())
	last := cores[len(cores)-1:]
	_, client := serve(t, "subreaper", plain, Spec{Cores: last})
	pid := idOf(t, client).PID
	if got := proc.Cores(pid); !slices.Equal(got, last) || client.Ask("cores") != "1" {
		t.Errorf("it runs on %v and counted %s cores, want %v", got, client.Ask("cores"), last)
	}
	if group, _ := syscall.Getpgid(pid); group == syscall.Getpgrp() {
		t.Error("it is in our process group, so Ctrl-C would reach it")
	}
}

func TestTheFileLimitIsSet(t *testing.T) {
	t.Parallel()
	c, _ := serve(t, "subreaper", "ulimit -S -n; "+plain, Spec{})
	testenv.Eventually(t, "it has printed its limit", func() bool { return c.Output() != "" })
	if got := c.Output(); got != "777\n" {
		t.Errorf("its limit is %q", got)
	}
}

func TestExitIsReported(t *testing.T) {
	t.Parallel()
	eachTrackingMethod(t, func(t *testing.T, tracking string) {
		c, client := serve(t, tracking, plain, Spec{})
		m := meterOf(t, c)
		client.Ask("say last output")
		client.Tell("exit 7")
		if err := ended(t, c); err.Error() != "exited with status 7" || c.Output() != "last output\n" {
			t.Errorf("it %v, saying %q", err, c.Output())
		}
		if usage, err := m.Read(); err == nil {
			t.Errorf("it still reads %+v", usage)
		}

		c, client = serve(t, tracking, plain, Spec{})
		_ = syscall.Kill(idOf(t, client).PID, syscall.SIGKILL)
		if err := ended(t, c); err.Error() != "was ended by signal 9 (killed)" {
			t.Errorf("it %v", err)
		}

		c, client = serve(t, tracking, daemon, Spec{})
		client.Tell("exit 0")
		if err := ended(t, c); err == nil {
			t.Error("a daemon's end has no cause")
		}
	})
}

func TestStopLeavesNothingEvenOfASuspendedDaemon(t *testing.T) {
	t.Parallel()
	eachTrackingMethod(t, func(t *testing.T, tracking string) {
		c, client := serve(t, tracking, daemon, Spec{})
		id, m := idOf(t, client), meterOf(t, c)
		if m.Stopped() {
			t.Error("it is said to be suspended while it runs")
		}
		_ = syscall.Kill(id.PID, syscall.SIGSTOP)
		testenv.Eventually(t, "it is seen to be suspended", m.Stopped)
		if err := c.Stop(); err != nil || !id.Gone() {
			t.Errorf("it is still running: %v", err)
		}
		for _, dir := range append(c.Tree().Group.Dirs(), c.spec.Folder) {
			if _, err := os.Stat(dir); err == nil {
				t.Errorf("%s is left", dir)
			}
		}
	})
}

func TestCapsHold(t *testing.T) {
	t.Parallel()
	caps := cgroup.Caps{CPUs: 0.1, MemoryBytes: 32 << 20}
	needCgroup(t, caps)
	c, client := serve(t, "cgroup", plain+"; sleep 60", Spec{Caps: caps})
	m := meterOf(t, c)
	testenv.Eventually(t, "it has been throttled", func() bool {
		client.Ask("burn 30")
		return stub.Read(t, m).CPU.ThrottledS > 0
	})
	client.Tell("hold 64")
	if err := ended(t, c); !errors.Is(err, ErrKilledForMemory) {
		t.Errorf("it %v", err)
	}
}

func TestCapsAreRefusedWithoutACgroup(t *testing.T) {
	folder, _ := NewFolder()
	if _, err := start(Spec{Argv: []string{program}, Folder: folder, Caps: cgroup.Caps{CPUs: 1}}, cgroup.Group{}); err == nil {
		t.Error("it was started without its cap")
	}
	if _, err := os.Stat(folder); err == nil {
		t.Error("its folder is left")
	}
}

func TestRemoveAbandonedCleansUpOnlyAfterAKilledRun(t *testing.T) {
	eachTrackingMethod(t, func(t *testing.T, tracking string) {
		t.Setenv("TMPDIR", t.TempDir())
		address := testenv.FreeAddr(t)
		run := exec.Command(os.Args[0], program, "detach", address)
		run.Env = append(os.Environ(), parentModeVariable+"="+tracking)
		stdin, _ := run.StdinPipe()
		defer stdin.Close()
		if err := run.Start(); err != nil {
			t.Fatal(err)
		}
		client := stub.Dial(t, address)
		id := idOf(t, client)
		left, _ := filepath.Glob(filepath.Join(os.TempDir(), "*"))
		left = append(left, cgroup.Of(id.PID).Where(func(dir string) bool { return strings.HasPrefix(filepath.Base(dir), prefix) }).Dirs()...)
		RemoveAbandoned()
		if client.Ask("ping"); len(left) == 0 || slices.ContainsFunc(left, missing) {
			t.Fatalf("a run in progress lost some of %v", left)
		}

		_ = run.Process.Kill()
		_ = run.Wait()
		RemoveAbandoned()
		testenv.Eventually(t, "the daemon has ended", id.Gone)
		if left = slices.DeleteFunc(left, missing); len(left) > 0 {
			t.Errorf("%v are left", left)
		}
	})
}

func missing(path string) bool {
	_, err := os.Stat(path)
	return err != nil
}

func TestRemoveAbandonedKeepsAProcessWithAReusedPid(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir())
	_, client := serve(t, "subreaper", plain, Spec{})
	earlier := idOf(t, client)
	earlier.Start--
	folder := filepath.Join(os.TempDir(), prefix+string(proc.OwnerOf(earlier))+"-1")
	if err := errors.Join(os.Mkdir(folder, 0o700), childRecord{Root: earlier}.write(folder)); err != nil {
		t.Fatal(err)
	}
	RemoveAbandoned()
	if client.Ask("ping"); !missing(folder) {
		t.Error("the folder is left")
	}
}

func TestALongLogKeepsWholeLinesOfItsStartAndEnd(t *testing.T) {
	for _, lines := range []int{10_000, 100_000} {
		var out outputBuffer
		var written, withSubreaper, omitted int
		for i := range lines {
			n, _ := fmt.Fprintf(&out, "line %d of the log\n", i)
			written += n
		}
		text := out.String()
		for line := range strings.Lines(text) {
			if n, _ := fmt.Sscanf(line, "line %d of the log\n", new(int)); n == 1 && strings.HasSuffix(line, " of the log\n") {
				withSubreaper += len(line)
			} else if n, _ := fmt.Sscanf(line, "[mqlab left out %d bytes here]\n", &omitted); n != 1 {
				t.Fatalf("it kept a part of a line: %q", line)
			}
		}
		ends := strings.HasPrefix(text, "line 0 ") && strings.HasSuffix(text, fmt.Sprintf("line %d of the log\n", lines-1))
		if !ends || withSubreaper+omitted != written || withSubreaper > headBytes+2*tailBytes || (omitted > 0) != (lines > 10_000) {
			t.Errorf("of %d bytes it kept %d and left out %d, from %.30q", written, withSubreaper, omitted, text)
		}
	}
}
