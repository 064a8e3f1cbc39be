package crew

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
	"mqlab/loadgen/internal/generator"
)

const reachTimeout = 4 * time.Second

// Verify implements generator.Engine.
func (c *Crew) Verify(ctx context.Context, job generator.Job) error {
	if err := c.hub.Verify(ctx); err != nil || job.Endpoint.URL == nil {
		return err
	}
	unreached := c.checkReach(ctx, job)
	return cmp.Or(c.hub.Verify(ctx), unreached)
}

// checkReach finds a worker that still hears its coordinator, but is cut off from a broker that others reach.
func (c *Crew) checkReach(ctx context.Context, job generator.Job) error {
	o, err := c.order(ctx, job)
	if err != nil {
		return err
	}
	try := func(worker int) error {
		own := o
		own.Timeout, own.Token = reachTimeout, o.Token+"w"+strconv.Itoa(worker) // clients of one name would throw each other out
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
	// A broker that is nearly full, or going down, also lets some in and not others; but not the same ones twice.
	if err := try(bad); err != nil && try(good) == nil {
		return fmt.Errorf("%v is cut off from the broker, which %v still reaches, so its losses are not the broker's: %w", c.workers[bad], c.workers[good], err)
	}
	return nil
}
