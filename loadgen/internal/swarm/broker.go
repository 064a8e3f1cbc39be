package swarm

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/image"
	"github.com/moby/moby/api/types/swarm"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/swarm/monitor"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// placeTimeout is how long a broker's container may take to start, which may include fetching its image.
const placeTimeout = 2 * time.Minute

// placedBroker implements target.Container for a broker that runs on the swarm.
type placedBroker struct {
	job             *job
	task, container string
	capped          bool
	cancel          context.CancelFunc
	exited          chan struct{}
	err             error
}

// Prepare implements target.Orchestrator.
func (s *Swarm) Prepare(ctx context.Context, port int) (freePort int, maxFiles uint64, err error) {
	capacity, err := monitor.Prepare.Call(ctx, s.monitor, port)
	return capacity.Port, capacity.Files, err
}

// Place implements target.Orchestrator. The broker runs on the monitor's node, and its files travel as secrets.
func (s *Swarm) Place(ctx context.Context, name string, found image.InspectResponse, spec docker.Spec) (target.Placement, error) {
	if s.images[name] == nil {
		s.images[name] = brokerImage(name, found)
	}
	address, path := s.route(spec.Port)
	for {
		b, err := s.place(ctx, s.images[name], spec)
		if _, missing := errors.AsType[missingImage](err); !missing || !s.images[name].tryNext() {
			return target.Placement{Container: b, Address: address, Path: path}, err
		}
	}
}

// missingImage is the error of a node that lacks the image under the reference that it was given.
type missingImage struct{ error }

func (s *Swarm) place(ctx context.Context, image *nodeImage, spec docker.Spec) (*placedBroker, error) {
	c := swarm.ContainerSpec{Args: spec.Args, Ulimits: []*container.Ulimit{{Name: "nofile", Soft: int64(spec.OpenFiles), Hard: int64(spec.OpenFiles)}}}
	for _, entry := range spec.Env {
		c.Env = append(c.Env, literal(entry))
	}
	if spec.DropCapabilities {
		c.CapabilityDrop = []string{"ALL"}
	}
	s.placed++
	j, err := s.create(ctx, "broker"+strconv.Itoa(s.placed), jobSpec{
		image: image, container: c, replicas: 1, service: true, files: spec.Files, constraints: []string{"node.id==" + s.monitor.NodeID},
		limits: &swarm.Limit{NanoCPUs: int64(spec.Caps.CPUs * 1e9), MemoryBytes: spec.Caps.MemoryBytes},
	})
	b := &placedBroker{job: j, capped: spec.Caps.MemoryBytes > 0, exited: make(chan struct{})}
	if err == nil {
		err = b.awaitRunning(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, j.remove())
	}
	ctx, b.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		b.err = b.watch(ctx)
		close(b.exited)
	}()
	return b, nil
}

// literal keeps Swarm from reading a variable's value as a template.
func literal(entry string) string { return strings.ReplaceAll(entry, "{{", `{{"{{"}}`) }

func (b *placedBroker) awaitRunning(ctx context.Context) error {
	s := b.job.swarm
	for deadline := time.Now().Add(placeTimeout); ; {
		late := time.Now().After(deadline)
		for _, t := range b.job.tasks(ctx) {
			if status := t.Status.ContainerStatus; status != nil && status.ContainerID != "" && (t.Status.State == swarm.TaskStateRunning || status.ExitCode != 0) {
				b.task, b.container = t.ID, status.ContainerID // if it has ended already, watch reports that
				return nil
			}
			if ended(t) || late {
				err := fmt.Errorf("the broker did not start: %s", b.job.problem(ctx, t))
				if lacksImage(t) {
					return missingImage{err}
				}
				return err
			}
		}
		if late {
			return fmt.Errorf("the broker did not start: Swarm made no task for it within %v", placeTimeout)
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-s.hub.Lost():
			return s.hub.Verify(ctx)
		case <-time.After(pollInterval / 2):
		}
	}
}

func (b *placedBroker) inspect(ctx context.Context) (monitor.State, error) {
	return monitor.Inspect.Call(ctx, b.job.swarm.monitor, b.container)
}

// watch returns when the broker has ended. It polls the monitor, which knows at once and puts no load on the manager, and then asks Swarm for the cause.
func (b *placedBroker) watch(ctx context.Context) error {
	for {
		state, err := b.inspect(ctx)
		switch {
		case err != nil: // the loss of an agent is not the broker's end
			<-ctx.Done()
			return err
		case state.KilledForMemory:
			return child.ErrKilledForMemory
		case !state.Running:
			if err := b.exitError(ctx); err != nil {
				return err
			}
		}
		if err := wait.Until(ctx, time.Now().Add(pollInterval)); err != nil {
			return err
		}
	}
}

// exitError says how the broker ended. It is nil until Swarm knows.
func (b *placedBroker) exitError(ctx context.Context) error {
	const sigkill = 128 + 9
	for _, t := range b.job.tasks(ctx) {
		switch status := t.Status.ContainerStatus; {
		case !ended(t):
		case status == nil || t.Status.State == swarm.TaskStateShutdown:
			return fmt.Errorf("was stopped by Swarm (%s)", t.Status.Message)
		case status.ExitCode == sigkill && b.capped: // Swarm does not pass on the reason
			return fmt.Errorf("%w, most likely for running out of memory; raise --memory", child.ExitError(sigkill))
		default:
			return child.ExitError(status.ExitCode)
		}
	}
	return nil
}

func (b *placedBroker) Exited() <-chan struct{} { return b.exited }

func (b *placedBroker) Err() error { return b.err }

func (b *placedBroker) Log() string { return b.job.log(context.Background(), b.task, 5000) }

// Remove returns once the broker has ended, so that the next one has the node and the port to itself.
func (b *placedBroker) Remove() error {
	b.cancel()
	<-b.exited
	if err := b.job.remove(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*managerTimeout)
	defer cancel()
	err := wait.For(ctx, func() bool {
		state, _ := b.inspect(ctx) // a monitor that is lost ends the experiment anyway
		return !state.Running && ctx.Err() == nil
	})
	if err != nil {
		return fmt.Errorf("the broker's container %.12s still runs %v after its service was removed", b.container, 2*managerTimeout)
	}
	return nil
}

func (b *placedBroker) Meter(ctx context.Context) (sample.Meter, error) {
	return b.job.swarm.meter(ctx, b.container)
}

// meter has the monitor read a broker's control group. The broker shares its node's interfaces, so its traffic is not among the readings.
func (s *Swarm) meter(ctx context.Context, container string) (sample.Meter, error) {
	sources, err := monitor.Sources.Call(ctx, s.monitor, container)
	return meter{ctx: ctx, monitor: s.monitor, container: container, sources: sources}, err
}

type meter struct {
	sample.NopMeter
	ctx       context.Context
	monitor   *control.Peer
	container string
	sources   record.Sources
}

func (m meter) Read() (record.Usage, error) { return monitor.Read.Call(m.ctx, m.monitor, m.container) }

func (m meter) Sources() record.Sources { return m.sources }

func (m meter) Stopped() bool {
	state, _ := monitor.Inspect.Call(m.ctx, m.monitor, m.container)
	return state.Frozen
}
