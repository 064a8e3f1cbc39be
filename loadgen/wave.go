package loadgen

import (
	"context"
	"fmt"
	"sync"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/generator"
	"mqlab/record"
)

// runWave takes one set of clients from connecting to the cool-down, and adds what they saw to the result.
func (r *repetition) runWave(ctx context.Context, fail context.CancelCauseFunc) error {
	job := generator.Job{Load: r.load, Endpoint: r.endpoint, Token: newToken(tokenLength)}
	wave, err := r.experiment.engine.Begin(ctx, job)
	if err != nil {
		return err
	}
	r.jobs = append(r.jobs, job)
	r.timeline.attach(wave)

	ctx, cancel := context.WithCancel(ctx)
	w := &phases{repetition: r, wave: wave, fail: fail}
	defer func() {
		cancel()
		w.tasks.Wait()
		r.timeline.detach()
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
	if r.load.Duration > 0 {
		r.result.PublishingS += r.load.Duration.Seconds()
	} else {
		r.result.PublishingS += result.LastReceipt.Seconds()
	}
	r.result.Add(result.Tally)
	r.result.Workers = worstOf(r.result.Workers, result.Workers)
	r.result.Warnings = append(r.result.Warnings, result.Warnings...)
	return nil
}

// phases runs one wave's steps in the background while the timeline takes its samples.
type phases struct {
	*repetition
	wave  generator.Wave
	fail  context.CancelCauseFunc
	tasks sync.WaitGroup
}

// begin starts a step, and returns a channel that is closed if it succeeds. If it fails, the repetition does.
func (w *phases) begin(ctx context.Context, step func(context.Context) error) <-chan struct{} {
	done := make(chan struct{})
	w.tasks.Go(func() {
		if err := step(ctx); err == nil {
			close(done)
		} else if ctx.Err() == nil { // or it was called off, and would hide the reason
			w.fail(err)
		}
	})
	return done
}

func (w *phases) run(ctx context.Context) error {
	t := w.timeline
	connect := func(ctx context.Context) error { return withCause(record.ConnectionsFailed, w.wave.Connect(ctx)) }
	if err := t.await(ctx, record.Connect, w.begin(ctx, connect)); err != nil {
		return err
	}
	start := t.boundaryAfter(time.Now().Add(w.experiment.engine.Lead()))
	delivered := w.begin(ctx, func(ctx context.Context) error {
		if err := w.wave.Publish(ctx, start); err != nil {
			return err
		}
		return w.drain(ctx)
	})
	publish := func() error { return t.pass(ctx, record.Publish, w.load.Duration) }
	if w.load.Duration == 0 {
		publish = func() error { return t.exactly(ctx, record.Publish, delivered) }
	}
	for _, phase := range []func() error{
		func() error { return t.end(ctx, record.Connect, start) },
		func() error { return t.pass(ctx, record.Warmup, w.load.Warmup) },
		publish,
		func() error { return t.padded(ctx, record.Drain, delivered) },
		func() error { return t.padded(ctx, record.Disconnect, w.begin(ctx, w.wave.Disconnect)) },
		func() error { return t.pass(ctx, record.Cooldown, w.load.Cooldown) },
	} {
		if err := phase(); err != nil {
			return err
		}
	}
	return nil
}

// drain waits for the messages and acknowledgements on their way, for as long as they keep coming.
// It calls the rest lost only once the broker has shown that it still answers.
func (w *phases) drain(ctx context.Context) error {
	for {
		var progress generator.Progress
		var missing int64
		var failure error
		stall, counted := wait.NewStall(w.load.Patience()), int64(-1)
		if err := wait.For(ctx, func() bool {
			// Counting what is missing visits every link, so it is done again only when something has come.
			if progress = w.wave.Progress(); progress.Delivered != counted {
				missing, failure = w.wave.Missing(ctx)
				counted = progress.Delivered
			}
			return failure != nil || missing+progress.Unacked == 0 || stall.Reached(progress.Delivered+progress.Acked)
		}); err != nil {
			return err
		}
		if failure != nil || missing+progress.Unacked == 0 {
			return failure
		}
		if err := w.watchdog.check(ctx); err != nil {
			return err
		}
		// A broker that has just woken from a freeze may answer a new client before it serves the old ones.
		if err := wait.Until(ctx, time.Now().Add(200*time.Millisecond)); err != nil {
			return err
		}
		if now := w.wave.Progress(); now.Delivered+now.Acked != progress.Delivered+progress.Acked {
			continue
		}
		if progress.Unacked > 0 {
			return errAcksStopped(progress.Unacked, w.load.Patience())
		}
		return nil
	}
}

func errAcksStopped(unacked int64, silence time.Duration) error {
	return withCause(record.BrokerHung, fmt.Errorf("the broker accepts new clients, but has acknowledged none of %d messages for %v; "+
		"look for a full queue, a memory alarm or an in-flight limit below the scenario's window", unacked, silence.Round(time.Second)))
}
