// Package swarm runs an experiment's workers, and its broker where mqlab starts that, on a Docker Swarm.
//
// Swarm does the placing, starting and removing: the workers are one replicated job, and each broker a service.
// All use their node's own network, so that no address translation or tunnel is measured along with the broker.
// The package never creates, joins or leaves a swarm.
package swarm

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/moby/moby/api/types/mount"
	"github.com/moby/moby/api/types/swarm"

	"mqlab/loadgen/internal/docker"
	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/swarm/control"
	"mqlab/loadgen/internal/swarm/crew"
	"mqlab/loadgen/internal/swarm/monitor"
	"mqlab/loadgen/internal/workload"
	"mqlab/record"
)

// Options is what a swarm is opened with.
type Options struct {
	Setup workload.Setup
	// Executable is the mqlab program, of which the workers' image is made unless the set-up names one.
	Executable string
	Notice     func(string)
	Brokers    Brokers
}

// Brokers is what the swarm needs to know of the experiment's brokers beforehand.
type Brokers struct {
	// Placed says that some are to run on the swarm. Of those at a URL, some are Secure, and some on Loopback.
	Placed, Secure, Loopback bool
	// Passwords are those in their URLs.
	Passwords []string
}

// Swarm is one experiment's use of a swarm. It is a generator.Engine.
type Swarm struct {
	*crew.Crew
	Engine *docker.Engine
	// Image holds mqlab.
	Image *Image
	// Password is the one that a placed broker is to ask for.
	Password string

	name    string
	nodes   []swarm.Node
	hub     *control.Hub
	agents  []*job
	monitor *control.Peer
	alone   bool
	// brokers counts those that have been placed.
	brokers int
}

// Open starts the workers and returns when all have called in.
func Open(ctx context.Context, o Options) (_ *Swarm, err error) {
	engine, err := docker.Connect(ctx)
	if err != nil {
		return nil, fmt.Errorf(`--engine swarm: %w; start Docker and run "docker swarm init", or set DOCKER_HOST to a swarm's manager`, err)
	}
	s := &Swarm{Engine: engine, name: "mqlab-" + strings.ToLower(rand.Text()[:8]), Password: cmp.Or(o.Setup.Password, rand.Text())}
	if err := s.open(ctx, o); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Swarm) open(ctx context.Context, o Options) (err error) {
	if s.nodes, err = usableNodes(ctx, s.Engine); err != nil {
		return fmt.Errorf("--engine swarm: %w", err)
	}
	if o.Brokers.Loopback && len(s.nodes) > 1 {
		return fmt.Errorf("--broker: on each of the swarm's %d nodes a loopback address is another machine; give an address that all of them reach", len(s.nodes))
	}
	s.alone = len(s.nodes) == 1 && s.nodes[0].ID == s.Engine.System.Swarm.NodeID && s.Engine.Local()
	s.sweep(ctx)
	access, files, err := s.access(o)
	if err != nil {
		return err
	}
	if s.Image, err = s.ownImage(ctx, o); err != nil {
		return err
	}
	address, err := controlAddress(s.Engine.System.Swarm.NodeAddr)
	if err != nil {
		return err
	}
	if s.hub, err = control.Listen(address, control.Patience); err != nil {
		return err
	}

	var constraints []string
	if o.Brokers.Placed {
		if err := s.startMonitor(ctx); err != nil {
			return err
		}
		if len(s.nodes) > 1 {
			constraints = []string{"node.id!=" + s.monitor.NodeID}
			o.Notice(fmt.Sprintf("The broker gets the node %s to itself.", s.monitor.Node))
		}
	}
	workers, err := s.startAgents(ctx, roleWorker, jobSpec{replicas: o.Setup.Workers, files: files, constraints: constraints})
	if err != nil {
		return err
	}
	s.Crew, err = crew.New(ctx, s.hub, workers, access)
	return err
}

// startMonitor has Swarm choose the broker's node, which is then the same for all repetitions.
func (s *Swarm) startMonitor(ctx context.Context) error {
	spec := jobSpec{replicas: 1}
	spec.container.Mounts = []mount.Mount{{Type: mount.TypeBind, Source: "/sys/fs/cgroup", Target: monitor.Mount, ReadOnly: true}}
	if slices.ContainsFunc(s.nodes, func(n swarm.Node) bool { return n.Spec.Labels["mqlab.role"] == "broker" }) {
		spec.constraints = []string{"node.labels.mqlab.role==broker"}
	}
	monitors, err := s.startAgents(ctx, roleMonitor, spec)
	if err == nil {
		s.monitor = monitors[0]
	}
	return err
}

// Alone reports whether the swarm is this machine and no other.
func (s *Swarm) Alone() bool { return s.alone }

// BrokerWarnings returns the reasons to doubt the figures of a placed broker that come of the swarm's shape.
func (s *Swarm) BrokerWarnings() []record.Warning {
	if len(s.nodes) > 1 {
		return nil
	}
	return []record.Warning{{Code: "shared_node", Message: "The swarm has one node, so the broker and the workers competed for the same cores. " +
		"Add a node, which the broker then gets to itself, or use --engine local."}}
}

// Verify implements generator.Engine.
func (s *Swarm) Verify(ctx context.Context, job generator.Job) error {
	return s.explain(ctx, s.Crew.Verify(ctx, job))
}

// explain adds to the loss of an agent what Swarm knows of it.
func (s *Swarm) explain(ctx context.Context, err error) error {
	var loss control.Loss
	if !errors.As(err, &loss) {
		return err
	}
	for _, j := range s.agents {
		if j.role == loss.Role {
			return fmt.Errorf("%w; it is Swarm's task %s%s", err, loss.Task, j.obituary(ctx, loss.Slot))
		}
	}
	return err
}

// Close implements generator.Engine. It removes all that the experiment made on the swarm but mqlab's image.
func (s *Swarm) Close() error {
	errs := make([]error, len(s.agents))
	var removals sync.WaitGroup
	for i, j := range s.agents {
		removals.Go(func() { errs[i] = j.remove() })
	}
	removals.Wait()
	if s.hub != nil { // only now: Swarm clears up after a task that it stops, but not after one that ends
		s.hub.Close()
	}
	return errors.Join(append(errs, s.Engine.Close())...)
}

var _ generator.Engine = (*Swarm)(nil)
