package run

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/diagnose"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// diagnosisTimeout bounds all the probes of one diagnosis together.
const diagnosisTimeout = 30 * time.Second

// findLossCause probes the broker after a repetition that lost messages or whose clients were dropped.
// The last sample has been taken, so the probes are in no figure. It returns nothing where they could not finish.
func (r *repetition) findLossCause(ctx context.Context, counts record.Counts) []record.Warning {
	_ = r.Emit(PhaseBegan{Diagnosis})
	ctx, cancel := context.WithTimeout(ctx, diagnosisTimeout)
	defer cancel()
	d := diagnose.Diagnosis{Load: r.Load, Counts: counts, OwnBroker: r.ownBroker(), Nodes: len(r.endpoints), Run: r.runProbe}
	if warning, ok := d.Find(ctx); ok && ctx.Err() == nil {
		return []record.Warning{warning}
	}
	return nil
}

// explainRefusal adds to the refusal of a message or a subscription what the probes find to be the reason.
func (r *repetition) explainRefusal(ctx context.Context, err error) error {
	if len(r.jobs) == 0 || !errors.Is(err, driver.ErrRefused) || errors.Is(err, driver.ErrNotConnected) {
		return err
	}
	// A refusal ends the client's connection.
	for _, found := range r.findLossCause(ctx, record.Counts{Disconnects: 1}) {
		if !LoadDependent(found.Cause) && found.Cause != record.BrokerRefused {
			return fmt.Errorf("%w. %s", err, found.Message)
		}
	}
	return err
}

// runProbe runs a small load on the repetition's broker, without samples.
func (r *repetition) runProbe(ctx context.Context, load *spec.Load) (diagnose.Outcome, error) {
	load = withoutDisruption(load)
	wave, err := r.beginWave(ctx, load)
	if err != nil {
		return diagnose.Outcome{}, err
	}
	defer wave.Close()
	if err := wave.Connect(ctx); err != nil {
		return diagnose.Outcome{}, err
	}
	if err := wave.Publish(ctx, time.Now().Add(r.Engine.StartDelay())); err != nil {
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

// withoutDisruption returns the load without faults, and with clients that stay away once they are dropped.
func withoutDisruption(load *spec.Load) *spec.Load {
	plain := *load
	plain.Faults, plain.Groups = nil, slices.Clone(load.Groups)
	for i := range plain.Groups {
		plain.Groups[i].Reconnect = false
	}
	return &plain
}

// LoadDependent reports whether a lower load might avoid the loss that a diagnosis explains.
func LoadDependent(cause record.Cause) bool {
	return cause == record.FullLoadOnly || cause == record.InFlightLimit || cause == record.Unknown
}
