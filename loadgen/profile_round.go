package loadgen

import (
	"cmp"
	"context"
	"time"

	"mqlab/loadgen/internal/engine/local"
	"mqlab/loadgen/internal/host/perf"
	"mqlab/loadgen/internal/run"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// runRound runs one repetition under perf, and adds its stacks to the profile. Nothing else of it is kept.
func (r *profiler) runRound(ctx context.Context, progress *progressTracker) error {
	began, e, b := time.Now(), r.experiment, r.planned.broker
	defer func() { r.spent += time.Since(began) }()
	running, stop := context.WithCancel(ctx)
	defer stop()
	round := &profiledRound{whole: r.profile.WholeRepetition, warmsUp: r.planned.load.Load.Warmup > 0, stop: stop}
	defer round.close()

	local.FreeMemory()
	o, err := run.Repetition(running, run.Options{
		Load: &r.planned.load.Load, Setup: e.setup, Engine: e.engine, Unpadded: true,
		Start: target.Starter(b.target, &r.planned.load.Load), StartTimeout: target.StartTimeout(b.options),
		NeedsDiagnosis: func(record.Counts) bool { return false },
		Emit: func(event run.Event) error {
			switch event := event.(type) {
			case run.PhaseBegan:
				progress.enter(event.Phase)
			case run.Notice:
				e.options.Notice(event.Text)
			}
			round.handle(running, event)
			return nil
		},
	})
	switch {
	case o.StopErr != nil:
		return stopError{o.StopErr}
	case ctx.Err() != nil:
		return run.WithCause(record.Interrupted, ctx.Err())
	case round.err != nil || err != nil && !round.cutOff:
		return cmp.Or(round.err, err)
	}
	r.rounds++
	for _, s := range round.result.Stacks {
		s.Round = r.rounds
		r.profile.Stacks = append(r.profile.Stacks, s)
	}
	r.profile.Deliveries += round.deliveries
	r.profile.UserOnly = r.profile.UserOnly || round.result.UserOnly
	if round.cutOff {
		r.profile.CutOff = maxSampledTime
	}
	return nil
}

// profiledRound turns perf on and off as a repetition goes through its phases.
type profiledRound struct {
	// whole means that all phases are sampled, and not only publishing and draining.
	whole   bool
	warmsUp bool
	// stop ends the repetition.
	stop      func()
	recording *perf.Recording
	// enabled is when the sampling began. It is zero before that and after its end.
	enabled time.Time
	// delivered is the count of the latest sample, and deliveries the part of it that was sampled.
	delivered, deliveries int64

	result perf.Result
	cutOff bool
	err    error
}

func (p *profiledRound) handle(ctx context.Context, event run.Event) {
	if p.err != nil {
		return
	}
	switch event := event.(type) {
	case run.Ready:
		if p.recording, p.err = perf.Attach(ctx, event.Processes); p.err == nil && p.whole {
			p.enable()
		}
	case run.Connected:
		if !p.whole && !p.warmsUp { // perf takes a moment to start sampling, and a short load could be over by then
			p.enable()
		}
	case run.PhaseBegan:
		if !p.whole && p.warmsUp && event.Phase == record.Publish {
			p.enable()
		} else if !p.whole && event.Phase == record.Disconnect {
			p.finish(ctx)
		}
	case run.Sampled:
		if !p.enabled.IsZero() {
			p.deliveries += event.Sample.Delivered - p.delivered
			if time.Since(p.enabled) > maxSampledTime {
				p.cutOff = true
				p.finish(ctx)
			}
		}
		p.delivered = event.Sample.Delivered
	case run.Finished:
		p.finish(ctx)
	}
	if p.err != nil || p.cutOff {
		p.stop()
	}
}

func (p *profiledRound) enable() { p.err, p.enabled = p.recording.Enable(), time.Now() }

func (p *profiledRound) finish(ctx context.Context) {
	if !p.enabled.IsZero() {
		p.enabled = time.Time{}
		p.result, p.err = p.recording.Finish(ctx)
	}
}

func (p *profiledRound) close() {
	if p.recording != nil {
		p.recording.Close()
	}
}
