package docker

import (
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/stub"
)

var stubProgram string

func TestMain(m *testing.M) { stub.Main(m, &stubProgram) }

func connect(t *testing.T) (e *Engine, image string) {
	t.Helper()
	testenv.Docker(t)
	e, err := Connect(t.Context())
	if err == nil {
		t.Cleanup(func() { e.Close() })
		image, err = e.Image(t.Context(), stubProgram)
	}
	if err != nil {
		t.Fatal(err)
	}
	return e, image
}

func TestAnImageIsMadeOnce(t *testing.T) {
	e, name := connect(t)
	first, firstErr := e.ImageInspect(t.Context(), name)
	again, againErr := e.Image(t.Context(), stubProgram)
	second, secondErr := e.ImageInspect(t.Context(), again)
	if err := errors.Join(firstErr, againErr, secondErr); err != nil || first.ID != second.ID || !imageName().MatchString(name) {
		t.Errorf("%s is %s and then %s is %s: %v", name, first.ID, again, second.ID, err)
	}
}

func TestAFailureInsideAProgressStreamIsAnError(t *testing.T) {
	err := drainProgress(io.NopCloser(strings.NewReader(`{"status":"Importing"} {"errorDetail":{"message":"no space left"}}`)))
	if err == nil || err.Error() != "no space left" {
		t.Errorf("got %v", err)
	}
}

func TestContainerWithoutLocalProcessesIsMeasuredByTheEngine(t *testing.T) {
	t.Parallel()
	e, image := connect(t)
	c, err := e.Run(t.Context(), Spec{Image: image, Args: []string{":7000"}, Port: 7000, OpenFiles: 256})
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		if err := c.Remove(); err != nil {
			t.Error(err)
		}
	}()
	// With an engine in a virtual machine, the container's pid is some other process's here.
	unseen := &Container{engine: e, state: c.state}
	unseen.state.State = &container.State{Pid: os.Getpid()}
	if unseen.tree = unseen.localTree(); unseen.tree != nil {
		t.Fatal("this process was taken for the container")
	}
	broker := stub.Dial(t, c.Address)
	m, err := unseen.Meter(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer m.Close()
	before := stub.Read(t, m)
	broker.Ask("hold 32")
	cpuUsed := broker.Number("burn 400")
	broker.Ask("give 1000000")
	counted := !e.statsQuirks().WrongTraffic
	testenv.Eventually(t, "the engine has seen the bytes", func() bool { return !counted || stub.Read(t, m).Network.TxBytes >= before.Network.TxBytes+1e6 })
	seen := stub.Read(t, m)
	testenv.Eventually(t, "the engine has seen the work", func() bool { return stub.Read(t, m).CPU.TotalS >= before.CPU.TotalS+cpuUsed })
	kernel, err := c.Meter(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	after, actual := stub.Read(t, m), stub.Read(t, kernel)
	stub.Within(t, "CPU", after.CPU.TotalS, actual.CPU.TotalS, 0.05, 0)
	stub.Within(t, "memory", float64(*after.MemoryBytes), float64(*actual.MemoryBytes), 0.1, 0)
	if counted {
		stub.Within(t, "bytes out", float64(seen.Network.TxBytes), float64(actual.Network.TxBytes), 0.02, 0)
	}
	if source := m.Sources().CPU; !strings.HasPrefix(source, "engine stats") || m.Stopped() {
		t.Errorf("CPU comes from %s; suspended: %v", source, m.Stopped())
	}
	broker.Tell("exit 0")
	testenv.Eventually(t, "a reading fails", func() bool { _, err := m.Read(); return err != nil })
}

func TestFileLimitAboveTheEnginesIsErrFileLimit(t *testing.T) {
	t.Parallel()
	e, image := connect(t)
	if _, err := e.Run(t.Context(), Spec{Image: image, Port: 1883, OpenFiles: 1 << 40}); !errors.Is(err, ErrFileLimit) {
		t.Errorf("got %v", err)
	}
}

func TestRemoveAbandonedRemovesOnlyTheContainersOfDeadRuns(t *testing.T) {
	t.Parallel()
	e, image := connect(t)
	dead := proc.OwnerOf(proc.ID{PID: os.Getpid(), Start: 1})
	ids := map[proc.Owner]string{}
	for _, owner := range []proc.Owner{dead, proc.Self(), "00000000" + dead[8:], ""} {
		config := &container.Config{Image: image}
		if owner != "" {
			config.Labels = map[string]string{OwnerLabel: string(owner)}
		}
		created, err := e.ContainerCreate(t.Context(), client.ContainerCreateOptions{Config: config})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = e.remove(created.ID) })
		ids[owner] = created.ID
	}
	e.RemoveAbandoned(t.Context())
	exists := func(id string) bool {
		_, err := e.ContainerInspect(t.Context(), id, client.ContainerInspectOptions{})
		return err == nil
	}
	testenv.Eventually(t, "the dead run's container is gone", func() bool { return !exists(ids[dead]) })
	for owner, id := range ids {
		if owner != dead && !exists(id) {
			t.Errorf("the container of %q was removed", owner)
		}
	}
}
