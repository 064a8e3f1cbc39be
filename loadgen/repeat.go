package loadgen

import (
	"context"
	"errors"
	"fmt"
	"time"

	"mqlab/loadgen/internal/diagnose"
	"mqlab/loadgen/internal/engine/local"
	"mqlab/loadgen/internal/host/pagecache"
	"mqlab/loadgen/internal/live"
	"mqlab/loadgen/internal/run"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// repeat runs one repetition of a part and saves it, whole or unfinished.
func (e *experiment) repeat(ctx context.Context, p *part, round int) (record.Repetition, error) {
	recorder := &recorder{experiment: e, part: p, round: round}
	o, err := run.Outcome{Ended: time.Now(), Log: p.broker.buildLog}, p.broker.abandoned
	if err == nil {
		o, err = e.runRepetition(ctx, p, round, recorder)
	}
	if o.Broker.Kind == "" {
		o.Broker = target.Describe(p.broker.options)
	}
	if o.StopErr != nil {
		o.StopErr = stopError{o.StopErr}
	}
	if err == nil {
		o.Repetition.Round, p.diagnosed = round, p.diagnosed || o.Diagnosed
		p.delivered = p.delivered || o.Repetition.Counts.Delivered > 0 || o.Repetition.Counts.Expected == 0
		err = recorder.finish(o)
	}
	if err == nil {
		e.progress.finish()
		e.live.Finish()
		return o.Repetition, o.StopErr
	}
	failure := fmt.Errorf("%s, repetition %d: %w", p.subject, round, err)
	if p.finished < round {
		p.record.Failure = failureText(failure)
	}
	switch {
	case recorder.journal == nil && endsExperiment(err): // the repetition had not begun, or is saved whole
	case p.written || o.Broker.Kind != record.Remote:
		recorder.fail(o, err)
	default:
		p.saveFailure = func() { recorder.fail(o, err) }
	}
	return o.Repetition, errors.Join(failure, o.StopErr)
}

// runRepetition passes a repetition's events to its consumers: the record, the progress report and the live metrics.
func (e *experiment) runRepetition(ctx context.Context, p *part, round int, recorder *recorder) (run.Outcome, error) {
	e.progress.begin(p)
	e.live.Begin(live.Subject{Scenario: e.setup.Name, Case: p.load.Name, Broker: p.broker.options.Broker.Label, Round: round})
	local.FreeMemory()
	return run.Repetition(ctx, run.Options{
		Load: &p.load.Load, Setup: e.setup, Engine: e.engine, Host: e.readHost, Unpadded: e.gate != nil,
		Start: target.Starter(p.broker.target, &p.load.Load), StartTimeout: target.StartTimeout(p.broker.options),
		NeedsDiagnosis: func(c record.Counts) bool {
			// In a search, even one lost message decides a trial.
			return !p.diagnosed && (diagnose.Needed(&p.load.Load, c) || e.capacity != nil && c.Lost > 0)
		},
		Emit: func(event run.Event) error {
			switch event := event.(type) {
			case run.Ready:
				if b := p.broker; e.gate != nil && b.code == nil {
					b.code = pagecache.Mapped(event.Processes(), b.options.Dir)
				}
				return recorder.begin(event.Broker, event.At)
			case run.PhaseBegan:
				e.progress.enter(event.Phase)
			case run.Sampled:
				if event.Sample.Phase != "" { // the first sample belongs to no phase
					e.progress.update()
				}
				e.live.Observe(event.Sample)
				return saveFailed(recorder.journal.Add(event.Sample))
			case run.Notice:
				e.options.Notice(event.Text)
			}
			return nil
		},
	})
}
