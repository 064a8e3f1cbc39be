package local

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/clock"
	"mqlab/record"
)

// errTimeUp cancels the clients that are still trying to connect or send when publishing ends.
var errTimeUp = errors.New("the time for publishing is over")

// Schedule says when publishing starts, so that messages from other processes can be timed before Publish is called.
func (w *Wave) Schedule(start time.Time) {
	w.scheduled.Do(func() { w.set.Begin(clock.At(start)) })
}

func (w *Wave) Publish(ctx context.Context, start time.Time) error {
	w.Schedule(start)
	load, restoreCollector := w.plan.Load, relaxCollector()
	defer func() { w.gcWarnings = restoreCollector() }()

	// A client that is to leave waits for its own reconnect, which would otherwise go on after an interrupt.
	defer context.AfterFunc(ctx, w.set.StopReconnecting)()
	tasks, ctx := errgroup.WithContext(ctx)
	// scheduled lasts to the end of the publishing phase, and sending for as long as late messages may still go.
	sending, stopSending := context.WithCancelCause(ctx)
	defer stopSending(nil)
	scheduled, endSchedule := context.WithCancel(sending)
	defer endSchedule()
	w.set.StopWith(sending)

	for _, c := range w.set.Clients {
		if churns := c.Start(); churns {
			tasks.Go(func() error { return c.Churn(ctx, scheduled, start) })
		}
	}
	w.faults = make([]record.Fault, len(load.Faults))
	for i, f := range load.Faults {
		if !f.Action.OnBroker() {
			tasks.Go(func() error {
				err := wait.Until(ctx, start.Add(f.At))
				if err == nil {
					w.faults[i] = w.set.Disrupt(ctx, f)
				}
				return err
			})
		}
	}
	var arriving atomic.Int64
	end := max(load.Warmup+load.Duration, load.FaultsEnd())
	for i := range load.Groups {
		group := &load.Groups[i]
		if load.Duration == 0 && group.Count > 0 { // publishing without a set length lasts until all are back
			end = max(end, group.OfflineTo)
		}
		if group.Transient {
			end = max(end, arrival(group, group.Count-1))
			arriving.Add(1)
			tasks.Go(func() error {
				defer arriving.Add(-1)
				err := wait.Until(sending, start)
				if err == nil {
					err = w.connectAtRate(sending, group, start)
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
		defer w.set.StopSending()
		if err := wait.Until(ctx, start.Add(end)); err != nil {
			return err
		}
		if load.Duration > 0 {
			endSchedule()
		}
		return w.awaitSent(ctx, func() bool { return arriving.Load() > 0 })
	})
	if err := tasks.Wait(); err != nil {
		return err
	}
	w.set.CheckDeviations()
	return nil
}

// awaitSent waits, for up to the drain time, until the publishers that are behind schedule have caught up.
// Where the phase has no set length they may take as long as messages keep moving. That time begins once they have reconnected.
func (w *Wave) awaitSent(ctx context.Context, arriving func() bool) error {
	load, behind := w.plan.Load, w.set.Clients
	limit := max(load.Drain, 2*time.Second)
	if load.Duration == 0 {
		// A closed loop sends nothing while clients are away, and for up to two seconds after lost messages have filled its window.
		for _, group := range load.Groups {
			limit = max(limit, max(load.LossTimeout(), 3*time.Second)+group.Away)
		}
	}
	stall := wait.NewExcusableStall(limit, load.RecoveryTimeout)
	return wait.For(ctx, func() bool {
		for len(behind) > 0 && behind[0].Finished() {
			behind = behind[1:]
		}
		var progress int64
		if load.Duration == 0 {
			p := w.set.Ledger.Progress()
			progress = p.Published + p.Delivered + p.Acked
		}
		return len(behind) == 0 && !arriving() || stall.Reached(progress, w.set.Recovering.Load() > 0)
	})
}
