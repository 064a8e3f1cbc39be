package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
)

const reachTimeout = 4 * time.Second

// Verify implements engine.Engine.
func (c *Coordinator) Verify(ctx context.Context, job engine.Job) error {
	err := c.hub.Verify(ctx)
	if err == nil && len(job.Endpoints) > 0 {
		unreached := c.checkReach(ctx, job)
		err = cmp.Or(c.hub.Verify(ctx), unreached)
	}
	return c.orchestrator.Explain(ctx, err)
}

// checkReach finds a worker that still reaches its coordinator, but is cut off from a broker that others reach.
func (c *Coordinator) checkReach(ctx context.Context, job engine.Job) error {
	r, err := c.request(ctx, forProbe(job))
	if err != nil {
		return err
	}
	try := func(worker int) error {
		own := r
		own.Timeout, own.Token = reachTimeout, r.Token+"w"+strconv.Itoa(worker) // clients with the same id would disconnect each other
		_, err := probe.Call(ctx, c.workers[worker], own)
		if errors.Is(err, driver.ErrRefused) || errors.Is(err, driver.ErrBusy) || errors.Is(err, driver.ErrExhausted) {
			return nil
		}
		return err
	}
	failures := make([]error, len(c.workers))
	var probes sync.WaitGroup
	for i := range c.workers {
		probes.Go(func() { failures[i] = try(i) })
	}
	probes.Wait()
	good, bad := slices.Index(failures, nil), slices.IndexFunc(failures, func(err error) bool { return err != nil })
	if good < 0 || bad < 0 {
		return nil
	}
	// A broker that is nearly full, or going down, also accepts some workers and not others, but not the same ones twice.
	if err := try(bad); err != nil && try(good) == nil {
		return fmt.Errorf("%v is cut off from the broker, which %v still reaches, so its losses are not the broker's: %w", c.workers[bad], c.workers[good], err)
	}
	return nil
}
