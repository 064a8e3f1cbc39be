// Package crew runs the clients on workers, as if they were in one process. It knows nothing of how workers are started.
//
// Every worker makes the whole plan from the load and takes its own share, so only the load goes out,
// and only counters and histograms come back. Where a publisher and its subscribers are on different workers,
// the coordinator passes on how many messages each such stream had, and the subscribers' ledger does the rest.
package crew

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/swarm/control"
	"mqlab/loadgen/internal/workload"
)

// Crew is the generator.Engine of a set of workers.
type Crew struct {
	// ctx is the experiment's. It ends the calls that are given no context.
	ctx       context.Context
	hub       *control.Hub
	workers   []*control.Peer
	passwords []string
	// roundTrip is the slowest worker's, at the last estimate of the clocks.
	roundTrip atomic.Int64

	mu   sync.Mutex
	used generator.Usage
}

// New takes command of workers that were given this access.
func New(ctx context.Context, hub *control.Hub, workers []*control.Peer, access Access) (*Crew, error) {
	c := &Crew{ctx: ctx, hub: hub, workers: slices.Clone(workers), passwords: access.Passwords}
	slices.SortFunc(c.workers, func(a, b *control.Peer) int { return a.Slot - b.Slot })
	descriptions, err := all(ctx, c, describe)
	if err != nil {
		return nil, err
	}
	unused := slices.Clone(access.SourceAddresses)
	for _, d := range descriptions {
		unused = slices.DeleteFunc(unused, func(address string) bool { return slices.Contains(d.Sources, address) })
	}
	if len(unused) > 0 {
		return nil, fmt.Errorf("--source-address: no worker's node has the address %s", strings.Join(unused, ", "))
	}
	return c, nil
}

// all calls a method that takes no argument on every worker.
func all[R any](ctx context.Context, c *Crew, m control.Method[none, R]) ([]R, error) {
	return m.Each(ctx, c.workers, func(int) none { return none{} })
}

// Check implements generator.Engine.
func (c *Crew) Check(load *workload.Load) error {
	p, err := plan.New(load, "check")
	if err != nil {
		return err
	}
	clients, onNode := p.Split(len(c.workers)).Clients, map[string]int{}
	for i, w := range c.workers {
		onNode[w.NodeID] += clients[i]
	}
	_, err = check.Each(c.ctx, c.workers, func(i int) Demand { return Demand{clients[i], onNode[c.workers[i].NodeID]} })
	return err
}

func (c *Crew) order(ctx context.Context, job generator.Job) (Order, error) {
	o := Order{
		Load: *job.Load, Token: job.Token, URL: job.Endpoint.URL.String(), Username: job.Endpoint.Username,
		Password: slices.Index(c.passwords, job.Endpoint.Password), Workers: len(c.workers), Timeout: time.Minute,
	}
	if o.Password < 0 {
		return o, errors.New("the workers were not given this broker's password")
	}
	if deadline, ok := ctx.Deadline(); ok {
		o.Timeout = time.Until(deadline)
	}
	return o, nil
}

// Probe implements generator.Engine. The coordinator itself need not be able to reach the broker.
func (c *Crew) Probe(ctx context.Context, job generator.Job) error { return c.errand(ctx, probe, job) }

// Forget implements generator.Engine.
func (c *Crew) Forget(ctx context.Context, job generator.Job) error {
	return c.errand(ctx, forget, job)
}

// errand has the first worker do something. The worker keeps to ctx's deadline, and is heard out, since it knows the cause.
func (c *Crew) errand(ctx context.Context, m control.Method[Order, none], job generator.Job) error {
	o, err := c.order(ctx, job)
	if err != nil {
		return err
	}
	patient, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			time.AfterFunc(time.Second, cancel)
		} else {
			cancel()
		}
	})()
	if _, err = m.Call(patient, c.workers[0], o); patient.Err() != nil && err != nil {
		return fmt.Errorf("%w of time: %v did not answer (%w)", driver.ErrExhausted, c.workers[0], ctx.Err())
	}
	return err
}

// Usage implements generator.Engine. Once a worker is lost it repeats the last figures.
func (c *Crew) Usage() generator.Usage {
	each, err := all(c.ctx, c, usage)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		c.used = generator.Usage{}
		for _, u := range each {
			c.used.CPUS += u.CPUS
			c.used.WaitS += u.WaitS
			c.used.MemoryBytes += u.MemoryBytes
		}
	}
	return c.used
}

// Lead implements generator.Engine. It allows for two round trips, with room to spare, and for calling each worker twice.
func (c *Crew) Lead() time.Duration {
	return 100*time.Millisecond + 4*time.Duration(c.roundTrip.Load()) + time.Duration(len(c.workers))*200*time.Microsecond
}

// Lost implements generator.Engine.
func (c *Crew) Lost() <-chan struct{} { return c.hub.Lost() }

// Close implements generator.Engine. The workers stop when their hub is closed.
func (c *Crew) Close() error { return nil }
