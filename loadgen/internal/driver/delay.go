package driver

import (
	"context"
	"time"

	"mqlab/loadgen/internal/clock"
)

// maxOverslept bounds what a Delay makes up for: a timer's lateness, but not a stall.
const maxOverslept = 10 * time.Millisecond

// Delay spends a slow consumer's time. Timers wake up to a millisecond late, so it takes what it overslept off the
// next messages, and the consumer's rate is the one asked for. It is for one goroutine at a time.
type Delay struct {
	PerMessage time.Duration
	overslept  time.Duration
}

// Wait takes the time of one message, and reports false if ctx ends first.
func (d *Delay) Wait(ctx context.Context) bool {
	remaining := d.PerMessage - d.overslept
	if remaining <= 0 {
		d.overslept = -remaining
		return ctx.Err() == nil
	}
	start := clock.Now()
	timer := time.NewTimer(remaining)
	defer timer.Stop()
	select {
	case <-timer.C:
		d.overslept = min(time.Duration(clock.Now()-start)-remaining, maxOverslept)
		return true
	case <-ctx.Done():
		return false
	}
}
