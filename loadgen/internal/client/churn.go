package client

import (
	"cmp"
	"context"
	"time"

	"mqlab/internal/deviation"
	"mqlab/internal/wait"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
)

// absences records how well a client has kept to its schedule of leaving and returning.
type absences struct {
	// A planned absence is missed if the client is so late for it that it skips it, or more than half of it.
	planned, made, missed int64
	cutShort              time.Duration // the length of an absence that the end of publishing cut short, and otherwise zero
}

// Churn makes the client leave and return until scheduled ends, and leaves it connected if it can.
// start is when publishing starts. Call it only after Start, because it may close the connection at once.
func (c *Client) Churn(ctx, scheduled context.Context, start time.Time) error {
	var kept absences
	defer c.set.addAbsences(c.Group, &kept)
	var absence *ledger.Absence // set while a subscriber is away
	schedule, end := pace.AbsenceOf(c.set.plan.Load, c.Plan), c.set.plan.End
	at, connected := schedule.First, true
	awaitDeparture := func() bool { return c.Group.LeavesBeforeStart() || wait.Until(scheduled, start.Add(at)) == nil }
	// Without the comparison with end, an absence that is due just as publishing ends would race with that end.
	for ; at < end && awaitDeparture() && !c.dropped.Load(); at += schedule.Period {
		if connected && c.outbox != nil && wait.For(scheduled, c.outbox.idle) != nil {
			break
		}
		absence = cmp.Or(c.goAway(ctx), absence)
		kept.stayAway(scheduled, start.Add(at+schedule.Length), schedule.Length)
		var err error
		if connected, err = c.endAbsence(ctx, absence, min(at+schedule.Length, end), at+schedule.Period); err != nil {
			return err
		} else if connected {
			absence = nil
		}
	}
	if c.dropped.Load() {
		return nil
	}
	if absence != nil {
		absence.EndWithoutReturn()
	}
	if c.outbox != nil && !connected {
		c.outbox.stop()
	} else if c.outbox != nil {
		c.outbox.resume(pace.Never)
	}
	if c.set.plan.Load.Duration == 0 {
		end = time.Since(start)
	}
	c.checkAbsences(&kept, schedule.Period, at, end)
	return nil
}

// goAway makes a client that is connected leave. For a subscriber, it returns the account of that absence.
func (c *Client) goAway(ctx context.Context) (absence *ledger.Absence) {
	defer c.takeTurn()()
	if c.conn == nil {
		return nil
	}
	if c.inbox != nil {
		absence = c.inbox.account.BeginAbsence()
		c.awaitMessages(ctx, func() (awaited, progress int64) { n := absence.Awaited(); return n, n })
		// A fault may be holding back the rest, or their publisher may yet send them again.
		if s := c.set; c.reconnection() != nil && (s.faultHasBegun() || s.Disconnects.Load() > 0) && absence.Awaited() > 0 {
			c.noteInterruption()
		}
	}
	c.leave(ctx)
	return absence
}

// endAbsence connects a client that was due back at one time, and is to leave again at another.
func (c *Client) endAbsence(ctx context.Context, absence *ledger.Absence, due, next time.Duration) (connected bool, err error) {
	defer c.takeTurn()()
	if c.reconnection() != nil && c.dropped.Load() {
		return false, nil
	}
	if c.inbox != nil {
		c.inbox.account.SetPresentFrom(int64(due))
	}
	if err := c.comeBack(ctx); err != nil || c.conn == nil {
		return false, err
	}
	if absence != nil {
		c.excuse(absence)
		c.inbox.account.RecordBack(c.set.now())
	}
	if c.outbox != nil {
		c.outbox.resume(int64(next))
	}
	// The wave waits for Churn, so neither the next absence nor the end of the wave can cut off the retained messages.
	c.awaitRetained(ctx)
	return true, nil
}

// excuse ends the account of a subscriber's absence, and releases the excused messages from the windows of closed loops.
func (c *Client) excuse(absence *ledger.Absence) {
	streams := c.set.plan.Sinks[c.Plan.Sink].Streams
	for at, excused := range absence.End() {
		if loop := c.set.closedLoops[streams[at]]; loop != nil && excused > 0 && c.inbox.account.HoldsBackClosedLoops() {
			publishers := int64(len(loop.publishers))
			for range publishers {
				loop.release((excused + publishers - 1) / publishers)
			}
		}
	}
}

// awaitMessages waits until no message is awaited, or until progress has not changed for so long that the rest seem lost.
func (c *Client) awaitMessages(ctx context.Context, poll func() (awaited, progress int64)) {
	stall := wait.NewStall(c.set.plan.Load.LossTimeout())
	_ = wait.For(ctx, func() bool { // if ctx has ended, the caller's next step reports it
		awaited, progress := poll()
		return awaited == 0 || c.isLost() || stall.Reached(progress)
	})
}

// stayAway waits until it is time to return from an absence of this length. When publishing ends, every client returns at once.
func (a *absences) stayAway(scheduled context.Context, until time.Time, length time.Duration) {
	left := time.Now()
	a.planned++
	a.made++
	if length > 0 && until.Sub(left) < length/2 {
		a.missed++
	} else if wait.Until(scheduled, until) != nil && time.Until(until).Seconds() > tolerance*length.Seconds() {
		a.cutShort = max(time.Since(left), 1)
	}
}

// checkAbsences notes what a client has not done of its schedule by the end. next is the first absence that it did not begin.
func (c *Client) checkAbsences(a *absences, period, next, end time.Duration) {
	group := c.Group
	skipped := max(0, int64((end-next)/period)) // rounded down, because any delay may prevent the last absence
	if a.made == 0 && next < end {
		skipped = max(skipped, 1)
	}
	a.planned, a.missed = a.planned+skipped, a.missed+skipped
	switch offline := group.OfflineTo > 0; {
	case offline && a.planned == 0:
		c.set.deviate(deviation.NeverOffline, group, 1, group.OfflineFrom.Seconds(), end.Seconds())
	case offline && a.missed > 0:
		c.set.deviate(deviation.OfflineMissed, group, 1, group.AwayTime().Seconds(), 0)
	case offline && a.cutShort > 0:
		c.set.deviate(deviation.OfflineCutShort, group, 1, group.AwayTime().Seconds(), a.cutShort.Seconds())
	case a.planned == 0:
		c.set.deviate(deviation.NeverLeft, group, 1, group.Stay.Seconds(), end.Seconds())
	case a.made == 1 && a.cutShort > 0:
		c.set.deviate(deviation.ReturnedEarly, group, 1, group.Away.Seconds(), a.cutShort.Seconds())
	}
}
