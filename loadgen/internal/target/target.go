// Package target starts and stops the broker under test.
package target

import (
	"context"
	"errors"
	"net/url"

	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Options is what a target is opened with.
type Options struct {
	Broker spec.Broker
	Setup  spec.Setup
	// AMQP says that the clients speak AMQP rather than MQTT.
	AMQP bool
	// Executable is the mqlab program, whose "broker" command is the bundled broker.
	Executable string
	// Cores is the CPU set for a broker on this machine; empty is any. The calling process may be held to other cores.
	Cores []int
	// Clients is the most that will be connected at once, for the broker's file limit.
	Clients int
	// Orchestrator, if set, runs a broker's container in the place of this machine's engine.
	Orchestrator Orchestrator
	// Password is what a started broker asks for if the scenario gives none. Empty is a new random one at each start.
	Password string
	// Notice tells the user, in one line, of a choice made for them or of a slow step.
	Notice func(string)
}

// Target is a broker that can be started again and again.
type Target interface {
	// Start launches a fresh broker and returns without waiting for it to listen.
	Start(ctx context.Context) (Broker, error)
	// Cores returns the CPU set that its brokers are held to, which is empty where they cannot be.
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
	// Description lacks the Sources, which the meter gives.
	Description record.Broker
	// Warnings are the reasons why its figures may be wrong that follow from where it runs.
	Warnings []record.Warning
}

// Node is one server of a broker.
type Node interface {
	// URL is where it listens, with a user and password where it needs its own.
	URL() *url.URL
	// Meter begins to measure it. It is called once, when the node is ready.
	Meter(ctx context.Context) (sample.Meter, error)
	// Exited is closed if it ends. Err is nil until then, and then says how, as in "the broker was killed for running out of memory".
	// Neither means anything after Stop. Where its end cannot be seen, Exited is nil.
	Exited() <-chan struct{}
	Err() error
	// Log returns what it wrote, or the start and the end of a long log, without secrets or control characters.
	Log() string
	// Stop ends it and removes all trace of it, within a few seconds even if it hangs.
	// A node that mqlab did not start is left running.
	Stop() error
}

// Meter begins to measure all nodes together.
func (b Broker) Meter(ctx context.Context) (sample.Meter, error) {
	var meters sample.Sum
	for _, n := range b.Nodes {
		m, err := n.Meter(ctx)
		if err != nil {
			meters.Close()
			return nil, err
		}
		meters = append(meters, m)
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
