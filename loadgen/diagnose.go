package loadgen

import (
	"context"
	"errors"
	"slices"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/diagnose"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/workload"
	"mqlab/record"
)

// diagnosisTimeout bounds all the probes of one diagnosis together.
const diagnosisTimeout = 30 * time.Second

// findLossCause probes the broker after a repetition that lost many of its messages or whose clients were dropped.
// The last sample has been taken, so the probes are in no figure. It returns nothing where they could not finish.
func (r *repetition) findLossCause(ctx context.Context) []record.Warning {
	if !diagnose.Needed(r.load, r.result.Counts) {
		return nil
	}
	r.experiment.progress.phase("diagnosis")
	ctx, cancel := context.WithTimeout(ctx, diagnosisTimeout)
	defer cancel()
	d := diagnose.Diagnosis{Load: r.load, Counts: r.result.Counts, OwnBroker: r.arm.started(), Run: r.runProbe}
	if warning, ok := d.Find(ctx); ok && ctx.Err() == nil {
		return []record.Warning{warning}
	}
	return nil
}

// runProbe runs a small load on the repetition's broker, without samples.
func (r *repetition) runProbe(ctx context.Context, load *workload.Load) (diagnose.Outcome, error) {
	job := generator.Job{Load: load, Endpoint: r.endpoint, Token: newToken(tokenLength)}
	wave, err := r.experiment.engine.Begin(ctx, job)
	if err != nil {
		return diagnose.Outcome{}, err
	}
	defer wave.Close()
	r.jobs = append(r.jobs, job)
	if err := wave.Connect(ctx); err != nil {
		return diagnose.Outcome{}, err
	}
	if err := wave.Publish(ctx, time.Now().Add(r.experiment.engine.Lead())); err != nil {
		return diagnose.Outcome{}, err
	}
	stall := wait.NewStall(load.Drain)
	if err := wait.For(ctx, func() bool {
		p := wave.Progress()
		missing, err := wave.Missing(ctx)
		return err != nil || missing+p.Unacked == 0 || p.Disconnects > 0 || stall.Reached(p.Delivered+p.Acked+int64(p.Read+p.Written))
	}); err != nil {
		return diagnose.Outcome{}, err
	}
	if err := wave.Disconnect(ctx); err != nil {
		return diagnose.Outcome{}, err
	}
	result, err := wave.Settle(ctx)
	if errors.Is(err, driver.ErrRefused) || errors.Is(err, driver.ErrBusy) {
		return diagnose.Outcome{Counts: result.Counts, Refusal: err}, nil
	}
	return diagnose.Outcome{Counts: result.Counts}, err
}

// lossCause returns a part's diagnosis, or the zero Warning.
func lossCause(exp record.Experiment) record.Warning {
	if i := slices.IndexFunc(exp.Warnings, func(w record.Warning) bool { return w.Code == diagnose.Code }); i >= 0 {
		return exp.Warnings[i]
	}
	return record.Warning{}
}

// loadDependent reports whether a lower load might avoid the loss that a diagnosis explains.
func loadDependent(cause record.Cause) bool {
	return cause == record.FullLoadOnly || cause == record.InFlightLimit || cause == record.Unknown
}
