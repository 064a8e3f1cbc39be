// Package target starts and stops the broker under test.
package target

import (
	"context"
	"net/url"

	"mqlab/loadgen/internal/sample"
	"mqlab/loadgen/internal/swarm"
	"mqlab/loadgen/internal/workload"
	"mqlab/record"
)

// Options is what a target is opened with.
type Options struct {
	Broker workload.Broker
	Setup  workload.Setup
	// AMQP says that the clients speak AMQP rather than MQTT.
	AMQP bool
	// Executable is the mqlab program, whose "broker" command is the bundled broker.
	Executable string
	// Cores is the CPU set for a broker on this machine; empty is any. The calling process may be held to other cores.
	Cores []int
	// Clients is the most that will be connected at once, for the broker's file limit.
	Clients int
	// Swarm, if set, is where a broker in a container is to run.
	Swarm *swarm.Swarm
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

// Broker is one running broker.
type Broker interface {
	// URL is where it listens, with a user and password where it needs its own.
	URL() *url.URL
	// Describe is for the record; it is complete once the broker is ready.
	Describe() record.Broker
	// Meter begins to measure it. It is called once, when the broker is ready.
	Meter(ctx context.Context) (sample.Meter, error)
	// Exited is closed if it ends; Err then says how, as in "the broker was killed for running out of memory".
	// Neither means anything after Stop. Where its end cannot be seen, Exited is nil.
	Exited() <-chan struct{}
	Err() error
	// Log returns the last lines that it wrote.
	Log() string
	// FullLog returns what it wrote, or the start and the end of a long log, without secrets or control characters.
	FullLog() string
	// Stop ends it and removes all trace of it, within a few seconds even if it hangs.
	// A broker that mqlab did not start is left running.
	Stop() error
}
