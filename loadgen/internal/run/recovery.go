package run

import (
	"fmt"
	"math"
	"slices"

	"mqlab/internal/metric"
	"mqlab/internal/quantity"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

var stillBehind = record.Warning{Code: warning.RecoveredWithoutLoad, Message: "After a fault, latency was still above its earlier level when publishing ended. " +
	"So recovery_s is a lower bound, which would grow with --duration."}

// recordFaults adds a wave's faults, outages and losses to the result, and reports whether the broker has recovered from all of them.
func (w *phases) recordFaults(result *engine.Result) (recovered bool) {
	wave := len(w.jobs)
	for _, outage := range result.Activity.Outages() {
		outage.Wave = wave
		w.result.Outages = append(w.result.Outages, outage)
	}
	for _, loss := range result.Losses {
		loss.Wave = wave
		w.result.Losses = append(w.result.Losses, loss)
	}

	var faults []record.Fault
	for i, planned := range w.Load.Faults {
		f := w.brokerFaults[i]
		if !planned.Action.OnBroker() {
			f = &result.Faults[i]
		}
		if f != nil {
			f.Action, f.Node, f.Group, f.Wave = string(planned.Action), planned.Node, planned.Group, wave
			f.AtS, f.ForS = planned.At.Seconds(), planned.For.Seconds()
			faults = append(faults, *f)
		}
	}
	for i := range faults {
		w.findRecovery(result, faults, i)
	}
	w.result.Faults = append(w.result.Faults, faults...)
	return !slices.ContainsFunc(faults, func(f record.Fault) bool { return f.RecoveredS == nil })
}

// findRecovery gives one of a wave's faults the time of its recovery, or the reason that there was none.
func (w *phases) findRecovery(result *engine.Result, faults []record.Fault, i int) {
	ns := func(seconds float64) int64 { return int64(quantity.Duration(seconds)) }
	f, next := &faults[i], int64(math.MaxInt64)
	if later := slices.IndexFunc(faults, func(o record.Fault) bool { return o.BeganS > f.EndedS }); later >= 0 {
		next = ns(faults[later].BeganS)
	}
	from := f.EndedS
	if f.AnsweredS != nil && f.Node == 0 && len(result.Activity.Away) == 0 && spec.Action(f.Action).Restarts() {
		from = *f.AnsweredS // no client was there to show when the broker was back
	}
	r := result.Activity.Recovery(ns(from), ns(faults[0].BeganS), next)
	switch {
	case f.Problem != "":
	case r.Problem != "":
		f.Problem = r.Problem
	case r.Behind && result.Counts.Published < result.Counts.Due:
		f.Problem = "the publishers had not caught up when their time was over"
	case w.unacked > 0 && next == math.MaxInt64:
		f.Problem = fmt.Sprintf("the broker left %s unacknowledged, although the clients were connected", metric.Counted(w.unacked, "message"))
	case result.Silent > 0 && next == math.MaxInt64:
		f.Problem = metric.Counted(result.Silent, "subscriber") + " got none of the later messages, although connected"
	default:
		f.RecoveredS = new(max(float64(r.At)/1e9, f.EndedS))
		if r.Behind && !slices.Contains(w.result.Warnings, stillBehind) {
			w.result.Warnings = append(w.result.Warnings, stillBehind)
		}
	}
}
