// Package swarm runs an experiment's workers, and its broker where mqlab starts that, on a Docker Swarm.
//
// Swarm does the placing, starting and removing: the workers are one replicated job, and each broker a service,
// unless faults are done to it.
// All use their node's own network, so that no address translation or tunnel is measured along with the broker.
// The package never creates, joins or leaves a swarm.
package swarm

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/moby/moby/api/types/mount"
	"github.com/moby/moby/api/types/swarm"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/engine/remote"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/swarm/monitor"
	"mqlab/record"
)

// Options is what a swarm is opened with.
type Options struct {
	Setup spec.Setup
	// Executable is the mqlab program, of which the workers' image is made unless the set-up names one.
	Executable string
	Notice     func(string)
	// Faults says that faults will be done to a broker, whose node must then be the one that this process talks to.
	Faults bool
}

// Swarm is one experiment's use of a swarm. It implements remote.Orchestrator and target.Orchestrator.
type Swarm struct {
	engine *docker.Engine
	name   string
	nodes  []swarm.Node
	hub    *control.Hub
	agents []*job
	// images are indexed by the names that the user gave. The empty name is that of mqlab's own.
	images map[string]*nodeImage
	// These are for the workers. The three paths are keys of tlsFiles, or empty.
	tlsFiles                  map[string][]byte
	caFile, certFile, keyFile string
	constraints               []string
	// monitor is on the brokers' node. It is nil where all brokers are at URLs.
	monitor *control.Peer
	// placed counts the brokers that have been placed.
	placed int
}

// Open checks the swarm, and chooses the brokers' node if mqlab is to start any.
func Open(ctx context.Context, o Options) (*Swarm, error) {
	engine, err := docker.Connect(ctx)
	if err != nil {
		return nil, fmt.Errorf(`--engine swarm: %w; start Docker and run "docker swarm init", or set DOCKER_HOST to a swarm's manager`, err)
	}
	s := &Swarm{engine: engine, name: "mqlab-" + strings.ToLower(rand.Text()[:8]), images: map[string]*nodeImage{}}
	if err := s.open(ctx, o); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Swarm) open(ctx context.Context, o Options) (err error) {
	if s.nodes, err = usableNodes(ctx, s.engine); err != nil {
		return fmt.Errorf("--engine swarm: %w", err)
	}
	if slices.ContainsFunc(o.Setup.Brokers, onLoopback) && len(s.nodes) > 1 {
		return fmt.Errorf("--broker: on each of the swarm's %d nodes a loopback address is another machine; give an address that all of them reach", len(s.nodes))
	}
	s.removeOrphans(ctx)
	s.engine.RemoveAbandoned(ctx)
	if err := s.readTLSFiles(o.Setup); err != nil {
		return err
	}
	if s.images[""], err = s.ownImage(ctx, o); err != nil {
		return err
	}
	address, err := controlAddress(s.engine.System.Swarm.NodeAddr)
	if err != nil {
		return err
	}
	if s.hub, err = control.Listen(address, control.Timeout); err != nil {
		return err
	}
	if !slices.ContainsFunc(o.Setup.Brokers, func(b spec.Target) bool { return b.URL == nil }) {
		return nil
	}
	if err = s.startMonitor(ctx, o.Faults); err == nil && len(s.nodes) > 1 {
		s.constraints = []string{"node.id!=" + s.monitor.NodeID}
		o.Notice(fmt.Sprintf("The broker gets the node %s to itself.", s.monitor.Node))
	}
	return err
}

func onLoopback(b spec.Target) bool {
	return slices.ContainsFunc(b.URLs(), spec.IsLoopback)
}

// StartWorkers implements remote.Orchestrator.
func (s *Swarm) StartWorkers(ctx context.Context, count int, access remote.Access) (*control.Hub, []*control.Peer, error) {
	access.CAFile, access.CertFile, access.KeyFile = s.caFile, s.certFile, s.keyFile
	files := maps.Clone(s.tlsFiles)
	files[accessFile] = encodeSecret(access)
	workers, err := s.startAgents(ctx, roleWorker, jobSpec{replicas: count, files: files, constraints: s.constraints})
	return s.hub, workers, err
}

// startMonitor has Swarm choose the broker's node, which is then the same for all repetitions.
func (s *Swarm) startMonitor(ctx context.Context, faults bool) error {
	constraints, err := brokerConstraints(s.nodes, s.engine.System.Swarm.NodeID, faults)
	if err != nil {
		return err
	}
	j := jobSpec{replicas: 1, constraints: constraints}
	j.container.Mounts = []mount.Mount{{Type: mount.TypeBind, Source: "/sys/fs/cgroup", Target: monitor.Mount, ReadOnly: true}}
	monitors, err := s.startAgents(ctx, roleMonitor, j)
	if err == nil {
		s.monitor = monitors[0]
	}
	return err
}

// Alone reports whether the swarm is this machine and no other.
func (s *Swarm) Alone() bool {
	return len(s.nodes) == 1 && s.nodes[0].ID == s.engine.System.Swarm.NodeID && s.engine.Local()
}

// Warnings implements target.Orchestrator.
func (s *Swarm) Warnings() []record.Warning {
	if len(s.nodes) > 1 {
		return nil
	}
	return []record.Warning{{Code: warning.SharedNode, Message: "The swarm has one node, so the broker and the workers competed for the same cores. " +
		"Add a node, which the broker then gets to itself, or use --engine local."}}
}

// Explain implements remote.Orchestrator.
func (s *Swarm) Explain(ctx context.Context, err error) error {
	var loss control.LostError
	if !errors.As(err, &loss) {
		return err
	}
	for _, j := range s.agents {
		if j.role == loss.Role {
			return fmt.Errorf("%w; it is Swarm's task %s%s", err, loss.Task, j.describeEnd(ctx, loss.Slot))
		}
	}
	return err
}

// Close removes all that the experiment made on the swarm, except mqlab's image.
func (s *Swarm) Close() error {
	errs := make([]error, len(s.agents))
	var removals sync.WaitGroup
	for i, j := range s.agents {
		removals.Go(func() { errs[i] = j.remove() })
	}
	removals.Wait()
	if s.hub != nil { // it is closed last, since Swarm removes the container of a task that it stops, but not of one that exits
		s.hub.Close()
	}
	return errors.Join(append(errs, s.engine.Close())...)
}
