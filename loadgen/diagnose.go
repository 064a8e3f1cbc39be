package loadgen

import (
	"context"
	"errors"
	"fmt"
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

// findLossCause probes the broker after a repetition that lost messages or whose clients were dropped.
// The last sample has been taken, so the probes are in no figure. It returns nothing where they could not finish.
func (r *repetition) findLossCause(ctx context.Context, counts record.Counts) []record.Warning {
	r.experiment.progress.phase("diagnosis")
	ctx, cancel := context.WithTimeout(ctx, diagnosisTimeout)
	defer cancel()
	d := diagnose.Diagnosis{Load: r.load, Counts: counts, OwnBroker: r.arm.started(), Run: r.runProbe}
	if warning, ok := d.Find(ctx); ok && ctx.Err() == nil {
		return []record.Warning{warning}
	}
	return nil
}

// explainRefusal adds to the refusal of a message or a subscription what the probes find to be the reason.
func (r *repetition) explainRefusal(ctx context.Context, err error) error {
	if len(r.jobs) == 0 || !errors.Is(err, driver.ErrRefused) {
		return err
	}
	// A refusal ends the client's connection.
	for _, found := range r.findLossCause(ctx, record.Counts{Disconnects: 1}) {
		if !loadDependent(found.Cause) && found.Cause != record.BrokerRefused {
			return fmt.Errorf("%w. %s", err, found.Message)
		}
	}
	return err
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
	if driver.Refusal(err) != nil {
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
