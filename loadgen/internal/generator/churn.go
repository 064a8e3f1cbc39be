package generator

import (
	"context"
	"math"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
)

// churn returns a task that has a connected client leave and return until scheduled ends, and leaves it connected.
// Call it before the client's outbox starts.
func (c *client) churn(ctx, scheduled context.Context, start time.Time) func() error {
	absence := pace.NewAbsence(c.Group.Stay, c.Group.Away, c.plan.Phase)
	if c.outbox != nil {
		c.outbox.Hold(int64(absence.First))
	}
	return func() error {
		var leave *ledger.Leave // set while a subscriber is away
		for at := absence.First; wait.Until(scheduled, start.Add(at)) == nil && !c.dropped.Load(); at += absence.Period {
			if c.conn != nil {
				if c.inbox != nil {
					leave = new(c.inbox.Leave())
					c.awaitDeliveries(ctx, leave)
				} else if wait.For(scheduled, c.outbox.Idle) != nil {
					break
				}
				c.leave(ctx)
			}
			_ = wait.Until(scheduled, start.Add(at+absence.Length)) // when publishing ends, all return at once
			if err := c.connect(ctx); err != nil {
				return err
			}
			if c.conn != nil && c.inbox != nil {
				leave.End()
				leave = nil
			} else if c.conn != nil {
				c.outbox.Resume(c.conn, int64(at+absence.Period))
			}
		}
		switch {
		case c.dropped.Load():
		case leave != nil:
			leave.Forever()
		case c.outbox != nil && c.conn == nil:
			c.outbox.Stop()
		case c.outbox != nil:
			c.outbox.Resume(c.conn, math.MaxInt64)
		}
		return nil
	}
}

// awaitDeliveries keeps a subscriber that is about to leave until what was on its way has come, or seems lost.
func (c *client) awaitDeliveries(ctx context.Context, leave *ledger.Leave) {
	stall := wait.NewStall(c.generator.plan.Load.Patience())
	_ = wait.For(ctx, func() bool { // if ctx has ended, so will the next step
		awaited := leave.Awaited()
		return awaited == 0 || c.dropped.Load() || stall.Reached(awaited)
	})
}
