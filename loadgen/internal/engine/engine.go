// Package engine declares how a repetition drives the load generator, wherever its clients run.
// Package local runs them in this process, and package remote on workers.
package engine

import (
	"context"
	"errors"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// ErrWorkerLost marks the error of a worker, or of the monitor beside a placed broker, that has died or been cut off.
var ErrWorkerLost = errors.New("a worker was lost")

// Engine runs the clients, one wave at a time.
type Engine interface {
	// Check reports, before anything starts, whether the load is beyond the engine's limits.
	Check(load *spec.Load) error
	// Begin prepares a wave of clients. The wave before it must have been closed.
	Begin(ctx context.Context, job Job) (Wave, error)
	// Probe makes one protocol handshake with each of the job's nodes, from where the clients run; see drivers.Probe.
	Probe(ctx context.Context, job Job) error
	// CleanUp removes what a finished job left on a broker that goes on running.
	CleanUp(ctx context.Context, job Job) error
	// Snapshot reads all that a sample needs of the engine. One goroutine calls it at a time.
	Snapshot() Snapshot
	// StartDelay is how far in the future the start that is given to Wave.Publish must be.
	StartDelay() time.Duration
	// Lost is closed when a worker has died or been cut off.
	Lost() <-chan struct{}
	// Verify names a worker that is lost, or that alone cannot reach the job's broker, if the job has endpoints yet.
	// A failure must not be attributed to the broker before Verify has returned nil.
	Verify(ctx context.Context, job Job) error
}

// Job is one wave's work.
type Job struct {
	Load *spec.Load
	// Endpoints has an entry for each node of the broker, and the clients are spread over them. Only Verify accepts none.
	Endpoints []driver.Endpoint
	// Token is random letters and digits that keep the job's topics and client ids apart from any other job's.
	Token string
	// Probe says how Probe and Verify connect.
	Probe driver.ProbeKind
}

// Wave is one set of clients, from connecting to disconnecting. The methods from Connect to Settle are called in this order.
// The others may be called at any time and from any goroutine.
type Wave interface {
	// Connect returns when every client but the transient ones is connected, and every subscription accepted.
	Connect(ctx context.Context) error
	// Publish starts the warm-up at start, and does the load's resets and cuts. It returns when all that was due is sent, or the time for that is over.
	Publish(ctx context.Context, start time.Time) error
	// Missing returns how many messages have yet to arrive.
	Missing(ctx context.Context) (int64, error)
	Disconnect(ctx context.Context) error
	// Settle returns the final counts, in which whatever is still missing is lost.
	Settle(ctx context.Context) (Result, error)

	Progress() Progress
	// Failed yields the first error that occurred in the background, outside the methods above.
	Failed() <-chan error
	// Close cuts any connection that is still open.
	Close()
}

// Snapshot is the state of the generator at one moment.
type Snapshot struct {
	// Progress and Latency are those of the open wave, and zero between waves. Latency covers the time since the previous snapshot.
	Progress
	Latency record.Histogram
	// CPUS is the processor time that the generator has used since it started, and WaitS the time that its threads were kept from running.
	CPUS, WaitS float64
	MemoryBytes uint64
}

// Progress is a wave's running totals.
type Progress struct {
	Published, Delivered, Acked, Unacked int64
	// Foreign counts the messages received that are not the wave's own, and Wills the last wills.
	Foreign, Wills                   int64
	Connected, Connects, Disconnects int64
	// Held is how many of Foreign were in an AMQP queue before the wave. The wave's own messages wait behind them.
	Held int64
	// Handshakes counts clients that are connecting or leaving just now.
	Handshakes int64
	// Recovering counts the clients that are reconnecting, and the faults on connections that are in progress.
	Recovering int64
	// Written and Read are bytes at the clients' sockets.
	Written, Read uint64
}

// Answers returns a count that rises with each message, will or acknowledgement of the wave's own that comes from the broker,
// and with each message that was queued before them.
func (p Progress) Answers() int64 { return p.Delivered + p.Wills + p.Acked + p.Held }

// Add sums another wave's or worker's totals into p.
func (p *Progress) Add(o Progress) {
	p.Published += o.Published
	p.Delivered += o.Delivered
	p.Foreign += o.Foreign
	p.Wills += o.Wills
	p.Held += o.Held
	p.Acked += o.Acked
	p.Unacked += o.Unacked
	p.Connected += o.Connected
	p.Connects += o.Connects
	p.Disconnects += o.Disconnects
	p.Handshakes += o.Handshakes
	p.Recovering += o.Recovering
	p.Written += o.Written
	p.Read += o.Read
}

// Result is what a wave saw.
type Result struct {
	record.Tally
	// LastReceipt is from the start of publishing to the last message or acknowledgement, or to the last send if that is later.
	LastReceipt time.Duration
	Workers     []record.Worker
	Returns     []record.Return
	Warnings    []record.Warning
	// The rest is set where the load is disrupted. Faults has an entry for each of the load's, with the times of those on connections.
	Faults   []record.Fault
	Losses   []record.Loss
	Activity ledger.Activity
	// Silent counts the subscribers and queues that got no more messages after the faults; see ledger.Silent.
	Silent int64
}
