package docker

import (
	"strings"
	"testing"

	"github.com/moby/moby/client"

	"mqlab/internal/metric"
	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/stub"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// unseen returns the container as it is to a process that cannot see its processes.
func unseen(c *Container) *Container {
	return &Container{
		Address: c.Address, engine: c.engine, state: c.state, holder: c.holder, logSince: c.logSince,
		cancel: c.cancel, exited: c.exited, exitExpected: c.exitExpected, expectExit: c.expectExit,
	}
}

func TestFaultsThroughTheEngineKeepThePublishedPort(t *testing.T) {
	t.Parallel()
	e, image := connect(t)
	if e.podman == nil { // Podman is given limits only if it is known to be local
		e.System.KernelVersion = "that of a virtual machine"
	}
	c, err := e.Run(t.Context(), Spec{Image: image, HolderImage: image, Args: []string{":7000"}, Port: 7000, OpenFiles: 256})
	must(t, err)
	defer func() { must(t, c.Remove()) }()
	if c.Path != metric.PublishedPort && e.podman == nil {
		t.Errorf("the path is %s", c.Path)
	}
	c = unseen(c)
	restart := func() *stub.Client {
		must(t, c.Kill(t.Context()))
		next, err := c.Restart(t.Context())
		must(t, err)
		c = unseen(next)
		return stub.Dial(t, c.Address)
	}
	paused := func() bool { return statsSource{c}.Paused(t.Context()) }

	broker := stub.Dial(t, c.Address)
	must(t, c.Freeze(t.Context()))
	frozen := paused()
	if must(t, c.Thaw(t.Context())); !frozen || paused() {
		t.Errorf("paused after Freeze: %v; after Thaw: %v", frozen, paused())
	}
	broker.Ask("write /tmp/kept text")
	broker.Ask("give 100000")
	broker.Ask("on-term 10")
	must(t, c.Terminate(t.Context(), 7000))
	if log := c.Log(); !strings.Contains(log, "shut down after") {
		t.Errorf("the log is %q", log)
	}
	restart().Ask("say second")
	testenv.Eventually(t, "the log is that of the second start", func() bool { return c.Log() == "second\n" })
	if got := restart().Ask("file /tmp/kept"); got != `"text"` {
		t.Errorf("the file holds %s", got)
	}
	m, err := c.Meter(t.Context())
	must(t, err)
	defer m.Close()
	if n := stub.Read(t, m).Network; !e.statsQuirks().WrongTraffic && (n == nil || n.TxBytes < 100000) {
		t.Errorf("the traffic of the first start is not in %+v", n)
	}

	must(t, c.Freeze(t.Context()))
	must(t, c.Remove())
	for _, id := range []string{c.ID(), c.holder} {
		if _, err := e.ContainerInspect(t.Context(), id, client.ContainerInspectOptions{}); err == nil {
			t.Errorf("the container %s is left", id)
		}
	}
}
