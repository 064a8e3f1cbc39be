package swarm

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/swarm"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/child"
	"mqlab/loadgen/internal/docker"
	"mqlab/loadgen/internal/sample"
	"mqlab/loadgen/internal/swarm/monitor"
	"mqlab/record"
)

// placePatience is how long a broker's container may take to start, which may include fetching its image.
const placePatience = 2 * time.Minute

// Broker is a broker that runs on the swarm.
type Broker struct {
	// Address is where the workers reach it, and Path says by what way.
	Address, Path string

	job             *job
	task, container string
	capped          bool
	cancel          context.CancelFunc
	exited          chan struct{}
	err             error
}

// Prepare returns what the broker's node has for it. A port of zero asks for any.
func (s *Swarm) Prepare(ctx context.Context, port int) (monitor.Room, error) {
	return monitor.Prepare.Call(ctx, s.monitor, port)
}

// Place starts a fresh broker on the monitor's node. Its files travel as secrets. The caller must Remove it.
func (s *Swarm) Place(ctx context.Context, image *Image, spec docker.Spec) (*Broker, error) {
	for {
		b, err := s.place(ctx, image, spec)
		if _, missing := errors.AsType[missingImage](err); !missing || !image.tryNext() {
			return b, err
		}
	}
}

// missingImage is the error of a node that lacks the image under the reference that it was given.
type missingImage struct{ error }

func (s *Swarm) place(ctx context.Context, image *Image, spec docker.Spec) (*Broker, error) {
	c := swarm.ContainerSpec{Args: spec.Args, Ulimits: []*container.Ulimit{{Name: "nofile", Soft: int64(spec.OpenFiles), Hard: int64(spec.OpenFiles)}}}
	for _, entry := range spec.Env {
		c.Env = append(c.Env, literal(entry))
	}
	if spec.Bare {
		c.CapabilityDrop = []string{"ALL"}
	}
	s.brokers++
	j, err := s.create(ctx, "broker"+strconv.Itoa(s.brokers), jobSpec{
		image: image, container: c, replicas: 1, endless: true, files: spec.Files, constraints: []string{"node.id==" + s.monitor.NodeID},
		limits: &swarm.Limit{NanoCPUs: int64(spec.Caps.CPUs * 1e9), MemoryBytes: spec.Caps.MemoryBytes},
	})
	b := &Broker{job: j, capped: spec.Caps.MemoryBytes > 0, exited: make(chan struct{})}
	if err == nil {
		err = b.awaitRunning(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, j.remove())
	}
	node, address := s.node(s.monitor.NodeID)
	b.Address, b.Path = net.JoinHostPort(address, strconv.Itoa(spec.Port)), "network of the swarm node "+node
	ctx, b.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		b.err = b.watch(ctx)
		close(b.exited)
	}()
	return b, nil
}

// literal keeps Swarm from reading a variable's value as a template.
func literal(entry string) string { return strings.ReplaceAll(entry, "{{", `{{"{{"}}`) }

func (b *Broker) awaitRunning(ctx context.Context) error {
	s := b.job.swarm
	for deadline := time.Now().Add(placePatience); ; {
		late := time.Now().After(deadline)
		for _, t := range b.job.tasks(ctx) {
			if status := t.Status.ContainerStatus; status != nil && status.ContainerID != "" && (t.Status.State == swarm.TaskStateRunning || status.ExitCode != 0) {
				b.task, b.container = t.ID, status.ContainerID // if it has ended already, watching it will tell
				return nil
			}
			if ended(t) || late {
				err := fmt.Errorf("the broker did not start: %s", b.job.trouble(ctx, t))
				if lacksImage(t) {
					return missingImage{err}
				}
				return err
			}
		}
		if late {
			return fmt.Errorf("the broker did not start: Swarm made no task for it within %v", placePatience)
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-s.Lost():
			return s.hub.Verify(ctx)
		case <-time.After(pollInterval / 2):
		}
	}
}

func (b *Broker) look(ctx context.Context) (monitor.State, error) {
	return monitor.Look.Call(ctx, b.job.swarm.monitor, b.container)
}

// watch asks the monitor, which knows at once and costs the manager nothing, and then Swarm for the cause.
func (b *Broker) watch(ctx context.Context) error {
	for {
		state, err := b.look(ctx)
		switch {
		case err != nil: // the loss of an agent is not the broker's end
			<-ctx.Done()
			return err
		case state.KilledForMemory:
			return child.ErrKilledForMemory
		case !state.Running:
			if err := b.ending(ctx); err != nil {
				return err
			}
		}
		if err := wait.Until(ctx, time.Now().Add(pollInterval)); err != nil {
			return err
		}
	}
}

// ending is nil until Swarm knows of the end.
func (b *Broker) ending(ctx context.Context) error {
	const sigkill = 128 + 9
	for _, t := range b.job.tasks(ctx) {
		switch status := t.Status.ContainerStatus; {
		case !ended(t):
		case status == nil || t.Status.State == swarm.TaskStateShutdown:
			return fmt.Errorf("was stopped by Swarm (%s)", t.Status.Message)
		case status.ExitCode == sigkill && b.capped: // Swarm does not pass on the reason
			return fmt.Errorf("%w, most likely for running out of memory; raise --memory", child.Ending(sigkill))
		default:
			return child.Ending(status.ExitCode)
		}
	}
	return nil
}

// Exited is closed when it has ended.
func (b *Broker) Exited() <-chan struct{} { return b.exited }

// Err says how it ended. It is only to be called after Exited is closed.
func (b *Broker) Err() error { return b.err }

// Log returns the last lines that it wrote.
func (b *Broker) Log() string { return b.job.log(context.Background(), b.task, 5000) }

// Remove returns once it has ended, so that the next one has the node and the port to itself.
func (b *Broker) Remove() error {
	b.cancel()
	<-b.exited
	if err := b.job.remove(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	defer cancel()
	err := wait.For(ctx, func() bool {
		state, _ := b.look(ctx) // a monitor that is lost ends the experiment anyway
		return !state.Running && ctx.Err() == nil
	})
	if err != nil {
		return fmt.Errorf("the broker's container %.12s still runs %v after its service was removed", b.container, 2*patience)
	}
	return nil
}

// Meter has the monitor read its control group. It shares its node's interfaces, so its traffic is not among the readings.
func (b *Broker) Meter(ctx context.Context) (sample.Meter, error) {
	sources, err := monitor.Sources.Call(ctx, b.job.swarm.monitor, b.container)
	return meter{ctx, b, sources}, err
}

type meter struct {
	ctx     context.Context
	broker  *Broker
	sources record.Sources
}

func (m meter) Read() (record.Usage, error) {
	return monitor.Read.Call(m.ctx, m.broker.job.swarm.monitor, m.broker.container)
}

func (meter) UncountedS() float64 { return 0 }

func (m meter) Sources() record.Sources { return m.sources }

func (m meter) Stopped() bool {
	state, _ := m.broker.look(m.ctx)
	return state.Frozen
}

func (meter) Close() {}
