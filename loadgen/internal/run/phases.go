package run

import (
	"context"
	"fmt"
	"sync"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// runWave takes one set of clients from connecting to the cool-down, and adds what they saw to the result.
func (r *repetition) runWave(ctx context.Context, fail context.CancelCauseFunc) error {
	wave, err := r.beginWave(ctx, r.Load)
	if err != nil {
		return err
	}
	r.sampler.attach(wave)

	ctx, cancel := context.WithCancel(ctx)
	w := &phases{repetition: r, wave: wave, fail: fail}
	defer func() {
		cancel()
		w.tasks.Wait()
		r.sampler.detach()
		wave.Close()
	}()
	w.tasks.Go(func() {
		select {
		case err := <-wave.Failed():
			fail(err)
		case <-ctx.Done():
		}
	})
	if err := w.run(ctx); err != nil {
		return err
	}

	result, err := wave.Settle(ctx)
	if err != nil {
		return err
	}
	if r.Load.Duration > 0 {
		r.result.PublishingS += r.Load.Duration.Seconds()
	} else {
		r.result.PublishingS += result.LastReceipt.Seconds()
	}
	r.result.Add(result.Tally)
	for _, back := range result.Returns {
		back.Wave = len(r.jobs)
		r.result.Returns = append(r.result.Returns, back)
	}
	r.unrecovered = !w.recordFaults(&result)
	r.result.Workers = worstOfWaves(r.result.Workers, result.Workers)
	r.result.Warnings = append(r.result.Warnings, result.Warnings...)
	return nil
}

// phases runs one wave's steps in the background while the sampler takes its samples.
type phases struct {
	*repetition
	wave  engine.Wave
	fail  context.CancelCauseFunc
	tasks sync.WaitGroup
	// brokerFaults is from breakBroker, and unacked counts the messages that had no answer when the drain ended.
	brokerFaults []*record.Fault
	unacked      int64
}

// begin starts a step, and returns a channel that is closed if it succeeds. If it fails, the repetition does.
func (w *phases) begin(ctx context.Context, step func(context.Context) error) <-chan struct{} {
	done := make(chan struct{})
	w.tasks.Go(func() {
		if err := step(ctx); err == nil {
			close(done)
		} else if ctx.Err() == nil { // the error of a step that was cancelled would hide the reason for cancelling it
			w.fail(err)
		}
	})
	return done
}

func (w *phases) run(ctx context.Context) error {
	s := w.sampler
	connect := func(ctx context.Context) error { return WithCause(record.ConnectionsFailed, w.wave.Connect(ctx)) }
	if err := s.sampleUntilDone(ctx, record.Connect, w.begin(ctx, connect)); err != nil {
		return err
	}
	_ = w.Emit(Connected{})
	leaving := timeToLeave(w.Load)
	start, end := time.Now().Add(w.Engine.StartDelay()+leaving), s.endWhenDone
	if !w.Unpadded {
		start, end = s.boundaryAfter(start), s.endAtBoundary
	} else if w.Load.Warmup >= w.Engine.StartDelay() && leaving == 0 {
		start = time.Now() // the engine's delay then falls into the warm-up
	}
	faultsOver := w.begin(ctx, func(ctx context.Context) (err error) {
		w.brokerFaults, err = w.breakBroker(ctx, start)
		return err
	})
	delivered := w.begin(ctx, func(ctx context.Context) error {
		if err := w.wave.Publish(ctx, start); err != nil {
			return err
		}
		select {
		case <-faultsOver:
			return w.drain(ctx)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	})
	publish := func() error { return s.sampleFor(ctx, record.Publish, w.Load.Duration) }
	if w.Load.Duration == 0 {
		publish = func() error { return s.endWhenDone(ctx, record.Publish, delivered) }
	}
	for _, phase := range []func() error{
		func() error { return s.endAt(ctx, record.Connect, start) },
		func() error { return s.sampleFor(ctx, record.Warmup, w.Load.Warmup) },
		publish,
		func() error { return end(ctx, record.Drain, delivered) },
		func() error {
			s.enter(record.Disconnect) // a profile ends at this event, which must come before any client leaves
			return end(ctx, record.Disconnect, w.begin(ctx, w.wave.Disconnect))
		},
		func() error { return s.sampleFor(ctx, record.Cooldown, w.Load.Cooldown) },
	} {
		if err := phase(); err != nil {
			return err
		}
	}
	return nil
}

// timeToLeave is how long publishing waits for the subscribers that are offline from its start.
func timeToLeave(load *spec.Load) time.Duration {
	const least, perClient, most = 300 * time.Millisecond, 200 * time.Microsecond, 5 * time.Second
	if clients := load.Count((*spec.Group).LeavesBeforeStart); clients > 0 {
		return min(least+time.Duration(clients)*perClient, most)
	}
	return 0
}

// drain waits for the clients that are reconnecting, and for the messages and acknowledgements on their way, for as long as they keep coming.
// It gives up on the rest only once the broker has shown that it still answers.
func (w *phases) drain(ctx context.Context) error {
	for {
		var progress engine.Progress
		var missing int64
		var failure error
		stall, counted := wait.NewExcusableStall(w.Load.LossTimeout(), w.Load.RecoveryTimeout), int64(-1)
		if err := wait.For(ctx, func() bool {
			// Counting what is missing visits every stream of every subscriber, so it is done again only when something has happened.
			progress = w.wave.Progress()
			if events := progress.Answers() + progress.Connects + progress.Disconnects - progress.Recovering; events != counted {
				missing, failure = w.wave.Missing(ctx)
				counted = events
			}
			return failure != nil || missing+progress.Unacked+progress.Recovering == 0 || stall.Reached(progress.Answers(), progress.Recovering > 0)
		}); err != nil {
			return err
		}
		if failure != nil || missing+progress.Unacked == 0 {
			return failure
		}
		if err := w.watchdog.check(ctx); err != nil {
			return err
		}
		// A broker that has just resumed after a freeze may answer a new client before it serves the old ones.
		if err := wait.Until(ctx, time.Now().Add(200*time.Millisecond)); err != nil {
			return err
		}
		if now := w.wave.Progress(); now.Answers() != progress.Answers() {
			continue
		}
		if w.unacked = progress.Unacked; w.unacked > 0 && !w.disturbed.Load() {
			return errAcksStopped(progress.Unacked, w.Load.LossTimeout())
		}
		return nil
	}
}

func errAcksStopped(unacked int64, silence time.Duration) error {
	return WithCause(record.BrokerHung, fmt.Errorf("the broker accepts new clients, but has acknowledged none of %d messages for %v; "+
		"look for a full queue, a memory alarm or an in-flight limit below the scenario's window", unacked, silence.Round(time.Second)))
}

// worstOfWaves merges the workers' reports of two waves, so that a bad wave is not hidden by a later one.
func worstOfWaves(earlier, workers []record.Worker) []record.Worker {
	clockError := func(c *record.Clock) int64 {
		if c == nil {
			return -1
		}
		drift := c.OffsetAfterNs - c.OffsetBeforeNs
		return c.UncertaintyNs + max(drift, -drift)
	}
	for i, before := range earlier {
		w := &workers[i]
		w.CPUPercent, w.NodeBusy, w.SendLagP99Ns = max(w.CPUPercent, before.CPUPercent), max(w.NodeBusy, before.NodeBusy), max(w.SendLagP99Ns, before.SendLagP99Ns)
		w.WaitPercent = max(w.WaitPercent, before.WaitPercent)
		if clockError(before.Clock) > clockError(w.Clock) {
			w.Clock = before.Clock
		}
	}
	return workers
}
