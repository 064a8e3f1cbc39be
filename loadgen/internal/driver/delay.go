package driver

import (
	"context"
	"time"

	"mqlab/loadgen/internal/clock"
)

// maxOverslept limits how much lateness a Delay makes up for. It covers a late timer, but not a stall.
const maxOverslept = 10 * time.Millisecond

// Delay simulates a slow consumer's processing time. Timers fire up to a millisecond late, so Delay subtracts the
// lateness from the next waits, which keeps the consumer at the requested rate. It is not safe for concurrent use.
type Delay struct {
	PerMessage time.Duration
	overslept  time.Duration
}

// Wait waits for the processing time of one message, and reports false if ctx ends first.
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
