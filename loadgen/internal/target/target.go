// Package target starts and stops the broker under test.
package target

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Options is what a target is opened with.
type Options struct {
	Broker spec.Target
	// Setup is the set-up for that broker; see spec.Setup.For. For a transport with TLS it must have a Throwaway.
	Setup spec.Setup
	// AMQP says that the clients speak AMQP rather than MQTT.
	AMQP bool
	// Executable is the mqlab program, whose "broker" command is the bundled broker.
	Executable string
	// Dir is the folder in which an exec: command runs; empty is the current one. Version says what was built there.
	Dir, Version string
	// Cores is the CPU set for a broker on this machine; empty is any. The calling process may be pinned to other cores.
	Cores []int
	// Clients is the largest number of clients that will be connected at once. It determines the broker's open file limit.
	Clients int
	// Orchestrator, if set, runs a broker's container instead of this machine's container engine.
	Orchestrator Orchestrator
	// Password is what a started broker requires if the scenario gives none. If it is empty, each start gets a new random one.
	Password string
	// Notice tells the user, in one line, of a choice made for them or of a slow step.
	Notice func(string)

	// faults are those of the start in progress, or of the latest.
	faults []spec.Fault
}

// Target is a broker that can be started again and again.
type Target interface {
	// Start launches a fresh broker and returns without waiting for it to listen.
	// The faults are those that will be done to it, each of which must have passed CheckFault. Calls must not overlap.
	Start(ctx context.Context, faults ...spec.Fault) (Broker, error)
	// Cores returns the CPU set that the target's brokers are pinned to. It is empty if they cannot be pinned.
	Cores() []int
	// ShareCores lets the brokers that it starts from now on use any core.
	ShareCores()
	// Close removes whatever opening the target made.
	Close() error
}

// Broker is one running broker: a single server, or a cluster.
type Broker struct {
	// Nodes is never empty.
	Nodes []Node
	// Description does not have Sources filled in; the meter supplies those.
	Description record.Broker
	// Warnings say why the broker's figures may be wrong because of where it runs.
	Warnings []record.Warning
	// Throwaway is set if the broker presents that certificate.
	Throwaway *spec.Throwaway
}

// Node is one server of a broker.
type Node interface {
	// URL is where the node listens. It has a user and a password if the node requires a login of its own.
	URL() *url.URL
	// Meter begins to measure it. It is called once, when the node is ready.
	Meter(ctx context.Context) (sample.Meter, error)
	// Interrupt does an action that is OnBroker to a node that mqlab started. It returns once the node has exited or is frozen.
	// Resume must come next, unless Stop does. It thaws the node, or launches it again with the same address and folder,
	// and does not wait for it to listen. The node's meter goes on through both: its counters never fall, and its memory is zero
	// while the node is down, also if the node exits after a restart. Interrupt returns Err if the node has ended by itself.
	Interrupt(ctx context.Context, action spec.Action) error
	Resume(ctx context.Context) error
	// Exited is closed if it ends other than by Interrupt, before or after a restart. Err is nil until then, and then says how, as in "the broker was killed for running out of memory".
	// Neither means anything after Stop. Where its end cannot be seen, Exited is nil.
	Exited() <-chan struct{}
	Err() error
	// Log returns the node's output, or the start and the end of a long one, without secrets or control characters.
	Log() string
	// Stop ends the node and removes its container, cgroup and folder, within a few seconds even if the node hangs.
	// A node that mqlab did not start is left running.
	Stop() error
}

// Meter begins to measure all nodes together. It refuses two nodes that have a process in common, which would be counted twice.
func (b Broker) Meter(ctx context.Context) (sample.Sum, error) {
	var meters sample.Sum
	nodeOf := map[int]int{}
	for i, n := range b.Nodes {
		m, err := n.Meter(ctx)
		if err != nil {
			meters.Close()
			return nil, err
		}
		meters = append(meters, m)
		for _, pid := range m.Processes() {
			if other, seen := nodeOf[pid]; seen && other != i {
				meters.Close()
				return nil, fmt.Errorf("process %d belongs to both node %d and node %d, and would be counted twice; give each node a --pid or --container of its own", pid, other+1, i+1)
			}
			nodeOf[pid] = i
		}
	}
	return meters, nil
}

// Log returns the nodes' logs, one after another.
func (b Broker) Log() (log string) {
	for _, n := range b.Nodes {
		log += n.Log()
	}
	return log
}

// Stop stops every node.
func (b Broker) Stop() (err error) {
	for _, n := range b.Nodes {
		err = errors.Join(err, n.Stop())
	}
	return err
}
