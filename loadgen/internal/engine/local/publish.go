package local

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/spec"
)

// errTimeUp ends what is still trying to send after the time for that.
var errTimeUp = errors.New("the time for publishing is over")

// Schedule says when publishing starts, so that messages from other generators can be timed before Publish is called.
func (g *Wave) Schedule(start time.Time) {
	g.scheduled.Do(func() {
		g.origin = clock.At(start)
		g.ledger.Begin(g.origin)
	})
}

// Publish implements engine.Wave.
func (g *Wave) Publish(ctx context.Context, start time.Time) error {
	g.Schedule(start)
	load, origin := g.plan.Load, g.origin
	collector := easeCollector()
	defer func() { g.warnings = collector.restore() }()

	tasks, ctx := errgroup.WithContext(ctx)
	// scheduled lasts to the end of the publishing phase, and sending for as long as late messages may still go.
	sending, stopSending := context.WithCancelCause(ctx)
	defer stopSending(nil)
	scheduled, endSchedule := context.WithCancel(sending)
	defer endSchedule()
	g.ledger.StopWith(sending)

	for _, c := range g.clients {
		if c.conn == nil {
			if c.outbox != nil && !c.Group.Transient {
				c.outbox.Stop()
			}
			continue
		}
		var churn func() error
		if c.Group.Stay > 0 {
			churn = c.churn(ctx, scheduled, start)
		}
		if c.outbox != nil {
			c.outbox.Start(c.conn, 0)
		}
		if churn != nil {
			tasks.Go(churn) // only now, as it may take the connection away at once
		}
	}
	var arriving atomic.Int64
	for i := range load.Groups {
		if group := &load.Groups[i]; group.Transient {
			arriving.Add(1)
			tasks.Go(func() error {
				defer arriving.Add(-1)
				err := wait.Until(sending, start)
				if err == nil {
					err = g.arrive(sending, group, start, func(ctx context.Context, c *client) { c.visit(ctx, origin) })
				}
				if errors.Is(err, errTimeUp) {
					return nil
				}
				return err
			})
		}
	}
	tasks.Go(func() error {
		defer stopSending(errTimeUp)
		defer g.stopSending()
		if err := wait.Until(ctx, start.Add(max(load.Warmup+load.Duration, lastArrival(load)))); err != nil {
			return err
		}
		if load.Duration > 0 {
			endSchedule()
		}
		return g.awaitSent(ctx, func() bool { return arriving.Load() > 0 })
	})
	if err := tasks.Wait(); err != nil {
		return err
	}
	g.checkClients()
	return nil
}

// awaitSent gives publishers that are behind the drain time to catch up.
// Where the phase has no set length they may take as long as messages keep moving.
func (g *Wave) awaitSent(ctx context.Context, arriving func() bool) error {
	load, behind := g.plan.Load, g.clients
	limit := max(load.Drain, 2*time.Second)
	if load.Duration == 0 {
		// A closed loop stands still while clients are away, and for up to two seconds before it writes off a loss.
		for _, group := range load.Groups {
			limit = max(limit, max(load.LossTimeout(), 3*time.Second)+group.Away)
		}
	}
	stall := wait.NewStall(limit)
	return wait.For(ctx, func() bool {
		for len(behind) > 0 && behind[0].caughtUp() {
			behind = behind[1:]
		}
		var progress int64
		if load.Duration == 0 {
			p := g.ledger.Progress()
			progress = p.Published + p.Delivered + p.Acked
		}
		return len(behind) == 0 && !arriving() || stall.Reached(progress)
	})
}

// lastArrival returns when, from the start, the last transient publisher is due to connect.
func lastArrival(load *spec.Load) (last time.Duration) {
	for i := range load.Groups {
		if group := &load.Groups[i]; group.Transient {
			last = max(last, arrival(group, group.Count-1))
		}
	}
	return last
}

func (c *client) caughtUp() bool {
	if c.outbox == nil || c.Group.Transient {
		return true
	}
	return c.outbox.Finished()
}

// visit has a transient publisher send its messages and leave. They are due from when it got in.
func (c *client) visit(ctx context.Context, origin int64) {
	c.outbox.Start(c.conn, clock.Now()-origin)
	if wait.For(ctx, c.outbox.Idle) == nil {
		c.leave(ctx)
	}
}
