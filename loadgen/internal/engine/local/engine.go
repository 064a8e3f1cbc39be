// Package local is the engine that runs the clients in this process. A worker of the remote engine uses it for its part of a wave.
package local

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/drivers"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

// Engine implements engine.Engine, where its methods are documented.
type Engine struct {
	Sources int // how many source addresses the clients dial from

	wave atomic.Pointer[Wave] // nil between waves
}

func (e *Engine) Check(load *spec.Load) error {
	return cmp.Or(CheckFiles(load.TotalClients()), CheckPorts(load.TotalClients(), e.Sources))
}

func (e *Engine) Begin(_ context.Context, job engine.Job) (engine.Wave, error) {
	p, err := plan.New(job.Load, job.Token)
	if err != nil {
		return nil, err
	}
	return e.BeginPart(p, job.Endpoints, func(int) bool { return true })
}

func (*Engine) Probe(ctx context.Context, job engine.Job) error {
	failures := make([]error, len(job.Endpoints))
	var probes sync.WaitGroup
	for node, endpoint := range job.Endpoints {
		probes.Go(func() {
			failures[node] = drivers.Probe(ctx, driver.Config{Endpoint: endpoint, Load: job.Load, Name: "mq" + job.Token, Node: node, Probe: job.Probe})
		})
		// The nodes are probed together, so that many distant ones fit into one timeout, unless the probes may disconnect each other.
		if job.Probe == driver.ProbeAsClient || job.Probe == driver.ProbeTwoSpareIDs {
			probes.Wait()
		}
	}
	probes.Wait()
	node := slices.IndexFunc(failures, func(err error) bool { return err != nil })
	if node >= 0 && len(failures) > 1 {
		return fmt.Errorf("node %d: %w", node+1, failures[node])
	}
	return cmp.Or(failures...)
}

func (e *Engine) Snapshot() (s engine.Snapshot) {
	if w := e.wave.Load(); w != nil {
		s.Progress = w.Progress()
		defer func() { s.Latency = w.set.Ledger.Interval() }() // this is slow, so the counters are read first
	}
	s.CPUS, s.WaitS, s.MemoryBytes = sample.OwnCPUS(), sample.OwnWaitS(), sample.OwnMemoryBytes()
	return s
}

func (*Engine) StartDelay() time.Duration                { return 20 * time.Millisecond }
func (*Engine) Lost() <-chan struct{}                    { return nil }
func (*Engine) Verify(context.Context, engine.Job) error { return nil }
