// Package generator is the clients: it connects them, has them publish on time, and says what they saw.
package generator

import (
	"cmp"
	"context"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/drivers"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/sample"
	"mqlab/loadgen/internal/workload"
	"mqlab/record"
)

// Engine is where the clients run: in this process, or on workers.
type Engine interface {
	// Check reports, before anything starts, whether the load is beyond the engine's limits.
	Check(load *workload.Load) error
	// Begin prepares one wave of clients.
	Begin(ctx context.Context, job Job) (Wave, error)
	// Probe shakes hands with the job's broker once, from where the clients run; see drivers.Probe.
	Probe(ctx context.Context, job Job) error
	// Forget removes what a finished job left on a broker that goes on running.
	Forget(ctx context.Context, job Job) error
	// Usage reads whatever runs the clients.
	Usage() Usage
	// Lead is how far ahead a wave must be told when publishing starts.
	Lead() time.Duration
	// Lost is closed when a part of the engine has died or been cut off.
	Lost() <-chan struct{}
	// Verify names a part that is lost, or that alone cannot reach the job's broker, if the job has one yet.
	// No failure can be laid on the broker before it has returned nil.
	Verify(ctx context.Context, job Job) error
	Close() error
}

// Usage is what the generator has used since it started.
type Usage struct {
	// WaitS is the time that its threads were kept from running.
	CPUS, WaitS float64
	// MemoryBytes is in use at this moment.
	MemoryBytes uint64
}

// Job is one wave's work.
type Job struct {
	Load     *workload.Load
	Endpoint driver.Endpoint
	// Token is random letters and digits that keep its topics and client ids apart from any other job's.
	Token string
}

// Wave is one set of clients. Its steps are called in the order given here; the rest, at any time and from any goroutine.
type Wave interface {
	// Connect returns when every client but the transient ones is connected, and every subscription accepted.
	Connect(ctx context.Context) error
	// Publish starts the warm-up at start. It returns when all that was due is sent, or the time for that is over.
	Publish(ctx context.Context, start time.Time) error
	// Missing returns how many messages have yet to arrive.
	Missing(ctx context.Context) (int64, error)
	Disconnect(ctx context.Context) error
	// Settle closes the accounts.
	Settle(ctx context.Context) (Result, error)

	Progress() Progress
	// Interval returns the latencies since it was last called.
	Interval() record.Histogram
	// Failed yields the first thing that went wrong between or beside the steps.
	Failed() <-chan error
	// Close cuts whatever is still connected.
	Close()
}

// Progress is a wave's running totals.
type Progress struct {
	ledger.Progress
	Connected, Connects, Disconnects int64
	// Handshakes counts clients that are connecting or leaving just now.
	Handshakes int64
	// Written and Read are bytes at the clients' sockets.
	Written, Read uint64
}

// Add sums another wave's or worker's totals into p.
func (p *Progress) Add(o Progress) {
	p.Published += o.Published
	p.Delivered += o.Delivered
	p.Acked += o.Acked
	p.Unacked += o.Unacked
	p.Connected += o.Connected
	p.Connects += o.Connects
	p.Disconnects += o.Disconnects
	p.Handshakes += o.Handshakes
	p.Written += o.Written
	p.Read += o.Read
}

// Result is what a wave saw.
type Result struct {
	record.Tally
	// LastReceipt is from the start of publishing to the last message or acknowledgement, or to the last send if that is later.
	LastReceipt time.Duration
	Workers     []record.Worker
	Warnings    []record.Warning
}

// Local is the Engine that runs the clients in this process.
type Local struct {
	// Sources is how many source addresses the clients dial from.
	Sources int
}

// Check implements Engine.
func (l Local) Check(load *workload.Load) error {
	clients := load.Clients(workload.Publisher) + load.Clients(workload.Subscriber)
	return cmp.Or(CheckFiles(clients), CheckPorts(clients, l.Sources))
}

// Begin implements Engine.
func (Local) Begin(_ context.Context, job Job) (Wave, error) {
	p, err := plan.New(job.Load, job.Token)
	if err != nil {
		return nil, err
	}
	return New(p, job.Endpoint, func(int) bool { return true })
}

// Probe implements Engine.
func (Local) Probe(ctx context.Context, job Job) error {
	return drivers.Probe(ctx, driver.Config{Endpoint: job.Endpoint, Load: job.Load, Name: "mq" + job.Token})
}

// Usage implements Engine.
func (Local) Usage() Usage {
	self := sample.Self()
	return Usage{CPUS: self.CPUS(), WaitS: self.WaitS(), MemoryBytes: self.MemoryBytes()}
}

// Lead implements Engine.
func (Local) Lead() time.Duration { return 20 * time.Millisecond }

// Lost implements Engine.
func (Local) Lost() <-chan struct{} { return nil }

// Verify implements Engine.
func (Local) Verify(context.Context, Job) error { return nil }

// Close implements Engine.
func (Local) Close() error { return nil }
