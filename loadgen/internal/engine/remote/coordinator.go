// Package remote is the engine that runs the clients on workers, as if they were in one process. An Orchestrator starts the workers.
//
// Every worker makes the whole plan from the load and takes its own part, so only the load goes out,
// and only counters and histograms come back. Where a publisher and its subscribers are on different workers,
// the coordinator passes on how many messages each such stream had, and the subscribers' ledger does the rest.
package remote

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
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Orchestrator starts workers on a cluster of machines, such as a Docker Swarm.
type Orchestrator interface {
	// StartWorkers starts programs that call Work, and returns when all have connected to the hub.
	// It adds the paths of its copies of the TLS files to access, and gives that to the workers as a secret.
	StartWorkers(ctx context.Context, count int, access Access) (*control.Hub, []*control.Peer, error)
	// Explain adds to a control.LostError what the orchestrator knows of that agent. It returns any other error, and nil, unchanged.
	Explain(ctx context.Context, err error) error
}

// Coordinator implements engine.Engine with a set of workers. They stop when their hub is closed.
type Coordinator struct {
	// ctx is the experiment's. It ends the calls that are given no context.
	ctx          context.Context
	orchestrator Orchestrator
	hub          *control.Hub
	workers      []*control.Peer
	passwords    []string
	// roundTrip is the slowest worker's, at the last estimate of the clocks.
	roundTrip atomic.Int64

	// mu guards latest, which has the last figures that every worker gave.
	mu     sync.Mutex
	latest engine.Snapshot
}

// Open starts the set-up's workers. brokerPassword is the one that a started broker asks for where the set-up has none.
func Open(ctx context.Context, o Orchestrator, setup spec.Setup, brokerPassword string) (_ *Coordinator, err error) {
	c := &Coordinator{ctx: ctx, orchestrator: o, passwords: []string{setup.Password, brokerPassword}}
	for _, b := range setup.Brokers {
		for _, u := range b.URLs() {
			password, _ := u.User.Password()
			c.passwords = append(c.passwords, password)
		}
	}
	access := Access{Passwords: c.passwords, Insecure: setup.Insecure, KeyExchange: setup.KeyExchange, SourceAddresses: setup.SourceAddresses}
	if t := setup.Throwaway; t != nil {
		access.Throwaway = &spec.Throwaway{Authority: t.Authority, Client: t.Client}
	}
	if c.hub, c.workers, err = o.StartWorkers(ctx, setup.Workers, access); err != nil {
		return nil, err
	}
	slices.SortFunc(c.workers, func(a, b *control.Peer) int { return a.Slot - b.Slot })
	each, err := callAll(ctx, c, sourceAddresses)
	if err != nil {
		return nil, err
	}
	usable := slices.Concat(each...)
	if unused := slices.DeleteFunc(slices.Clone(setup.SourceAddresses), func(a string) bool { return slices.Contains(usable, a) }); len(unused) > 0 {
		return nil, fmt.Errorf("--source-address: no worker's node has the address %s", strings.Join(unused, ", "))
	}
	return c, nil
}

// callAll calls a method that takes no argument on every worker.
func callAll[R any](ctx context.Context, c *Coordinator, m control.Method[none, R]) ([]R, error) {
	return m.Each(ctx, c.workers, func(int) none { return none{} })
}

// Check implements engine.Engine.
func (c *Coordinator) Check(load *spec.Load) error {
	p, err := plan.New(load, "check")
	if err != nil {
		return err
	}
	clients, onNode := p.Split(len(c.workers)).Clients, map[string]int{}
	for i, w := range c.workers {
		onNode[w.NodeID] += clients[i]
	}
	_, err = check.Each(c.ctx, c.workers, func(i int) ClientCounts { return ClientCounts{clients[i], onNode[c.workers[i].NodeID]} })
	return err
}

func (c *Coordinator) request(ctx context.Context, job engine.Job) (Request, error) {
	r := Request{Load: *job.Load, Token: job.Token, Probe: job.Probe, Workers: len(c.workers), Timeout: time.Minute}
	for _, e := range job.Endpoints {
		password := slices.Index(c.passwords, e.Password)
		if password < 0 {
			return r, errors.New("the workers were not given this broker's password")
		}
		throwaway := e.TLS != nil && e.TLS.ServerName == spec.ThrowawayName // no other endpoint has a name of its own
		r.Endpoints = append(r.Endpoints, Endpoint{e.URL.String(), e.Username, password, throwaway})
	}
	if deadline, ok := ctx.Deadline(); ok {
		r.Timeout = time.Until(deadline)
	}
	return r, nil
}

// Probe implements engine.Engine. The coordinator itself need not be able to reach the broker.
func (c *Coordinator) Probe(ctx context.Context, job engine.Job) error {
	return c.callFirst(ctx, probe, forProbe(job))
}

// forProbe leaves each group only its first client's identity, so that a probe does not carry those of a million.
func forProbe(job engine.Job) engine.Job {
	job.Load = new(*job.Load)
	job.Load.Groups = slices.Clone(job.Load.Groups)
	for i := range job.Load.Groups {
		g := &job.Load.Groups[i]
		g.Identities = g.Identities.Only(0)
	}
	return job
}

// CleanUp implements engine.Engine.
func (c *Coordinator) CleanUp(ctx context.Context, job engine.Job) error {
	return c.callFirst(ctx, cleanUp, job)
}

// callFirst calls a method on the first worker. The worker keeps to ctx's deadline itself.
// Its answer is awaited for a second longer, since it names the cause of a timeout.
func (c *Coordinator) callFirst(ctx context.Context, m control.Method[Request, none], job engine.Job) error {
	r, err := c.request(ctx, job)
	if err != nil {
		return err
	}
	extended, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			time.AfterFunc(time.Second, cancel)
		} else {
			cancel()
		}
	})()
	if _, err = m.Call(extended, c.workers[0], r); extended.Err() != nil && err != nil {
		return fmt.Errorf("%w of time: %v did not answer (%w)", driver.ErrExhausted, c.workers[0], ctx.Err())
	}
	return err
}

// Snapshot implements engine.Engine, with one call to each worker. Once a worker is lost it repeats the last totals, without latencies.
func (c *Coordinator) Snapshot() engine.Snapshot {
	each, err := callAll(c.ctx, c, snapshot)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.latest.Latency = (record.Histogram{}); err != nil {
		return c.latest
	}
	c.latest = engine.Snapshot{}
	for _, s := range each {
		c.latest.Add(s.Progress)
		c.latest.Latency.Add(s.Latency)
		c.latest.CPUS += s.CPUS
		c.latest.WaitS += s.WaitS
		c.latest.MemoryBytes += s.MemoryBytes
	}
	return c.latest
}

// StartDelay implements engine.Engine. It allows for the calls Schedule and Publish to each worker, with a margin.
func (c *Coordinator) StartDelay() time.Duration {
	return 100*time.Millisecond + 4*time.Duration(c.roundTrip.Load()) + time.Duration(len(c.workers))*200*time.Microsecond
}

// Lost implements engine.Engine.
func (c *Coordinator) Lost() <-chan struct{} { return c.hub.Lost() }
