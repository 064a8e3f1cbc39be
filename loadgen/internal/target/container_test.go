//go:build linux

package target

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/moby/moby/client"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/stub"
	"mqlab/record"
)

func engine(t testing.TB) *docker.Engine {
	t.Helper()
	testenv.Docker(t)
	e, err := docker.Connect(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { e.Close() })
	return e
}

// containerOf returns the id of the stub broker's container, which is its host name.
func containerOf(c *stub.Client) string { return c.Ask("env HOSTNAME") }

// checkTraffic sends known bytes each way. Headers and acknowledgements add less than a tenth.
func checkTraffic(t *testing.T, c *stub.Client, m sample.Meter) {
	t.Helper()
	const in, out = 3_000_000, 1_000_000
	before := stub.Read(t, m).Network
	c.Ask(fmt.Sprintf("take %d\n%s", in, strings.Repeat("x", in-1)))
	c.Ask(fmt.Sprint("give ", out))
	after := stub.Read(t, m).Network
	stub.Within(t, "bytes in", float64(after.RxBytes-before.RxBytes), 1.05*in, 0, 0.05*in)
	stub.Within(t, "bytes out", float64(after.TxBytes-before.TxBytes), 1.05*out, 0, 0.05*out)
	if *after.RxPackets == *before.RxPackets || *after.TxPackets == *before.TxPackets {
		t.Error("no packets were counted")
	}
}

func TestAContainerIsRestrictedAndMeasured(t *testing.T) {
	t.Parallel()
	e := engine(t)
	o := options("", spec.Setup{})
	o.Cores, o.Notice = lastCore(), func(line string) { t.Errorf("notice: %s", line) }
	b, c := serve(t, o)
	m, id := meterOf(t, b), containerOf(c)

	d := b.description
	if d.Kind != record.Container || d.Path != "container address" || d.Version != "1.2.3" || !slices.Equal(d.Cores, o.Cores) ||
		!strings.HasPrefix(m.Sources().CPU, "cgroup") || m.Sources().Memory != proc.MemorySource || m.Sources().Network == "" {
		t.Errorf("described as %+v", d)
	}
	if uid, cores := c.Ask("uid"), c.Ask("cores"); uid != "65534" || cores != "1" {
		t.Errorf("it runs as user %s on %s cores", uid, cores)
	}
	if status := c.Ask("file /proc/self/status"); !strings.Contains(status, `CapBnd:\t0000000000000000`) {
		t.Errorf("it has capabilities: %s", status)
	}
	if limits := c.Ask("file /proc/self/limits"); strings.Contains(limits, " 1024 ") {
		t.Errorf("it has Docker's file limit: %s", limits)
	}
	stub.CheckCPU(t, c, m, "burn", "daemon")
	stub.CheckMemory(t, c, m)
	checkTraffic(t, c, m)

	if _, err := e.ContainerPause(t.Context(), id, client.ContainerPauseOptions{}); err != nil || !m.Stopped() {
		t.Errorf("a pause is not seen: %v", err)
	}
	if err := b.Stop(); err != nil {
		t.Error(err)
	}
	if _, err := e.ContainerInspect(t.Context(), id, client.ContainerInspectOptions{}); err == nil {
		t.Error("the container is left")
	}
}

func TestAnImageGetsItsOptionsAndIsKilledForMemory(t *testing.T) {
	t.Parallel()
	name, err := engine(t).Image(t.Context(), stubBroker)
	if err != nil {
		t.Fatal(err)
	}
	b, c := serve(t, options("image:"+name, spec.Setup{
		Port: 7000, Args: []string{"serve", ":{port}"}, Env: []string{"GREETING=open sesame"}, CPUs: 0.5, MemoryBytes: 32 << 20,
		Config: write(t, "a b.conf", "port {port}\npassword hunter2\n") + ":/etc/new folder/broker.conf",
	}))
	m := meterOf(t, b)
	if config, env := c.Ask("file /etc/new folder/broker.conf"), c.Ask("env GREETING"); config != `"port 7000\npassword hunter2\n"` || env != "open sesame" {
		t.Errorf("it got %s and %s", config, env)
	}
	testenv.Eventually(t, "it has been throttled", func() bool {
		c.Ask("burn 100")
		return stub.Read(t, m).CPU.ThrottledS > 0
	})
	c.Ask("say hunter2 and open sesame")
	c.Tell("hold 64")
	if cause := ended(t, b); cause != "the broker was killed for running out of memory (its cap is 32 MiB; raise --memory)" {
		t.Error(cause)
	}
	d := b.description
	if LastLines(b.Log()) != "xxxxx and xxxxx" || d.Config != "port {port}\npassword xxxxx\n" || d.CPULimit != 0.5 || !strings.HasPrefix(d.Version, "sha256:") {
		t.Errorf("its log is %q and its description %+v", LastLines(b.Log()), d)
	}
}

func TestARunningContainerIsSampledAndLeftRunning(t *testing.T) {
	t.Parallel()
	engine(t)
	own, c := serve(t, options("container", spec.Setup{}))
	b := start(t, open(t, options(own.URL().String(), spec.Setup{Containers: []string{containerOf(c)}})))
	checkTraffic(t, c, meterOf(t, b))
	if err := b.Stop(); err != nil || b.description.Kind != record.Remote || c.Ask("ping") != "done" {
		t.Errorf("stopping %+v: %v", b.description, err)
	}

	watcher := open(t, options(own.URL().String(), spec.Setup{Containers: []string{containerOf(c)}}))
	b = start(t, watcher)
	m := meterOf(t, b)
	c.Ask("say last words")
	c.Tell("exit 7")
	if cause := ended(t, b); cause != "the broker exited with status 7" || LastLines(b.Log()) != "last words" {
		t.Errorf("%s, saying %q", cause, LastLines(b.Log()))
	}
	_, err := m.Read()
	mustSay(t, err, "exited with status 7")
	_, err = watcher.Start(t.Context())
	mustSay(t, err, "is not running")
	_, err = open(t, options("mqtt://127.0.0.1", spec.Setup{Containers: []string{"mqlab-none-such"}})).Start(t.Context())
	mustSay(t, err, `--container: there is no container named "mqlab-none-such"`)
}

func TestADynamicallyLinkedProgramRunsInItsImage(t *testing.T) {
	t.Parallel()
	engine(t)
	testenv.Program(t, "gcc")
	o := options("container", spec.Setup{})
	o.Executable = filepath.Join(t.TempDir(), "dynamic")
	build := exec.Command("go", "build", "-o", o.Executable, stub.Package)
	build.Env = append(os.Environ(), "CGO_ENABLED=1")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	if _, c := serve(t, o); !strings.Contains(c.Ask("file /proc/self/maps"), "libc") {
		t.Error("the program was static after all")
	}
}

// A relay hides who serves the engine's socket, as Docker Desktop or a forwarded socket does.
func TestAnEngineBehindARelayIsReachedByAPublishedPort(t *testing.T) {
	e := engine(t)
	relay, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { relay.Close() })
	go func() {
		for {
			near, err := relay.Accept()
			if err != nil {
				return
			}
			if far, err := e.Dialer()(context.Background()); err == nil {
				pipe := func(to, from net.Conn) { _, _ = io.Copy(to, from); to.Close() }
				go pipe(far, near)
				go pipe(near, far)
			}
		}
	}()
	t.Setenv("DOCKER_HOST", "tcp://"+relay.Addr().String())
	if b, _ := serve(t, options("container", spec.Setup{})); b.description.Path != "published port" || b.URL().Hostname() != loopback {
		t.Errorf("it is at %v, by %s", b.URL(), b.description.Path)
	}
}

func TestWithoutDockerOnlyTheDefaultFallsBack(t *testing.T) {
	socket := "unix://" + t.TempDir() + "/none.sock"
	t.Setenv("DOCKER_HOST", socket)
	var notices []string
	o := options("", spec.Setup{})
	o.Notice = func(line string) { notices = append(notices, line) }
	b, _ := serve(t, o)
	want := "The broker runs as a child process, not in a container: no Docker engine is running at " + socket + "."
	if d := b.description; d.Kind != record.Process || d.Target != "process" || !slices.Equal(notices, []string{want}) {
		t.Errorf("described as %+v, with notices %q", d, notices)
	}
	_, err := Open(t.Context(), options("container", spec.Setup{}))
	mustSay(t, err, "no Docker engine is running")
}

// BenchmarkSample reports what one whole sample a second costs, as a percentage of a core.
// It pauses between samples, since caches that have gone cold are most of the cost.
func BenchmarkSample(b *testing.B) {
	for _, target := range []string{"container", "process", "rabbitmq"} {
		b.Run(target, func(b *testing.B) {
			o := options(target, spec.Setup{})
			switch target {
			case "container":
				engine(b)
			case "rabbitmq":
				testenv.Program(b, "rabbitmq-server")
				o.AMQP = true
			}
			broker := start(b, open(b, o))
			listening(b, broker)
			m := meterOf(b, broker)
			before := sample.OwnCPUS()
			for b.Loop() {
				time.Sleep(time.Second)
				stub.Read(b, m)
				sample.OwnCPUS()
				sample.OwnWaitS()
				sample.OwnMemoryBytes()
				sample.Host()
			}
			b.ReportMetric(100*(sample.OwnCPUS()-before)/float64(b.N), "%core")
			b.ReportMetric(0, "ns/op")
		})
	}
}
