package local

import (
	"context"
	"math"
	"time"

	"mqlab/internal/deviation"
	"mqlab/internal/wait"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
)

// absences is how a client has kept to its schedule of leaving and returning.
type absences struct {
	// A planned absence is missed if the client is so late for it that it skips it, or more than half of it.
	planned, made, missed int64
	// cutShort is the length of an absence that the end of publishing cut short, and otherwise zero.
	cutShort time.Duration
}

// churn returns a task that has a connected client leave and return until scheduled ends, and leaves it connected.
// Call it before the client's outbox starts.
func (c *client) churn(ctx, scheduled context.Context, start time.Time) func() error {
	load := c.generator.plan.Load
	absence := pace.NewAbsence(c.Group.Stay, c.Group.Away, load.Warmup+load.Duration, c.plan.Phase)
	if c.outbox != nil {
		c.outbox.Hold(int64(absence.First))
	}
	// An absence that is due just as publishing ends would otherwise race with that end.
	end := time.Duration(math.MaxInt64)
	if load.Duration > 0 {
		end = load.Warmup + load.Duration
	}
	return func() error {
		var leave *ledger.Leave // set while a subscriber is away
		at := absence.First
		for ; at < end && wait.Until(scheduled, start.Add(at)) == nil && !c.dropped.Load(); at += absence.Period {
			if c.conn != nil {
				if c.inbox != nil {
					leave = new(c.inbox.Leave())
					c.awaitDeliveries(ctx, leave)
				} else if wait.For(scheduled, c.outbox.Idle) != nil {
					break
				}
				c.leave(ctx)
			}
			c.stayAway(scheduled, start.Add(at+absence.Length))
			if err := c.connect(ctx); err != nil {
				return err
			}
			if c.conn != nil && c.inbox != nil {
				leave.End()
				leave = nil
				c.awaitRetained(ctx)
			} else if c.conn != nil {
				c.outbox.Resume(c.conn, int64(at+absence.Period))
			}
		}
		switch {
		case c.dropped.Load():
			return nil
		case leave != nil:
			leave.Forever()
		case c.outbox != nil && c.conn == nil:
			c.outbox.Stop()
		case c.outbox != nil:
			c.outbox.Resume(c.conn, math.MaxInt64)
		}
		if load.Duration == 0 {
			end = time.Since(start)
		}
		c.checkAbsences(absence, at, end)
		return nil
	}
}

// stayAway waits until it is time to return. When publishing ends, all return at once.
func (c *client) stayAway(scheduled context.Context, until time.Time) {
	left, a := time.Now(), &c.absences
	a.planned++
	a.made++
	if c.Group.Away > 0 && until.Sub(left) < c.Group.Away/2 {
		a.missed++
	} else if wait.Until(scheduled, until) != nil && time.Until(until).Seconds() > tolerance*c.Group.Away.Seconds() {
		a.cutShort = max(time.Since(left), 1)
	}
}

// checkAbsences notes what a client has not done of its schedule by the end. next is the first absence that it did not begin.
func (c *client) checkAbsences(schedule pace.Absence, next, end time.Duration) {
	g, group, a := c.generator, c.Group, &c.absences
	skipped := max(0, int64((end-next)/schedule.Period)) // rounded down: any delay may cost the one that is due last
	if a.made == 0 && next < end {
		skipped = max(skipped, 1)
	}
	a.planned, a.missed = a.planned+skipped, a.missed+skipped
	switch {
	case a.planned == 0:
		g.deviate(deviation.NeverLeft, group, 1, group.Stay.Seconds(), end.Seconds())
	case a.made == 1 && a.cutShort > 0:
		g.deviate(deviation.ReturnedEarly, group, 1, group.Away.Seconds(), a.cutShort.Seconds())
	}
}

// awaitDeliveries keeps a subscriber that is about to leave until what was on its way has come, or seems lost.
func (c *client) awaitDeliveries(ctx context.Context, leave *ledger.Leave) {
	stall := wait.NewStall(c.generator.plan.Load.LossTimeout())
	_ = wait.For(ctx, func() bool { // if ctx has ended, so will the next step
		awaited := leave.Awaited()
		return awaited == 0 || c.dropped.Load() || stall.Reached(awaited)
	})
}

// awaitRetained keeps a subscriber that has returned until the retained messages that it is owed have come, or seem
// missing. Publish waits for it, so neither its next absence nor the end of the wave can cut them off.
func (c *client) awaitRetained(ctx context.Context) {
	stall := wait.NewStall(c.generator.plan.Load.LossTimeout())
	_ = wait.For(ctx, func() bool { // if ctx has ended, so will the next step
		awaited, copies := c.inbox.AwaitedRetained()
		return awaited == 0 || c.dropped.Load() || stall.Reached(copies)
	})
}
