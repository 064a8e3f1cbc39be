package remote

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/client"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// longSilence is several missed heartbeats.
const longSilence = 2 * time.Second

// Settle implements engine.Wave.
func (w *wave) Settle(ctx context.Context) (total engine.Result, err error) {
	// The counts have changed if a publisher lost its connection during the drain, since its unacknowledged messages need not arrive.
	if err := w.exchange(ctx); err != nil {
		return total, err
	}
	results, err := callAll(ctx, w.coordinator, settle)
	if err != nil {
		return total, err
	}
	warn := func(code, message string) {
		if !slices.ContainsFunc(total.Warnings, func(w record.Warning) bool { return w.Code == code }) {
			total.Warnings = append(total.Warnings, record.Warning{Code: code, Message: message})
		}
	}
	if uneven := w.replies[0].Uneven; uneven != "" {
		warn(warning.UnevenSplit, uneven)
	}
	for i, r := range results {
		peer, worker := w.coordinator.workers[i], r.Workers[0]
		worker.Name = peer.String()
		if before, after := w.before[i], w.after[i]; w.replies[i].Crosses {
			worker.Clock = &record.Clock{OffsetBeforeNs: before.ns, OffsetAfterNs: after.ns, UncertaintyNs: max(before.uncertaintyNs, after.uncertaintyNs)}
		}
		total.Add(r.Tally)
		total.LastReceipt = max(total.LastReceipt, r.LastReceipt)
		for _, back := range r.Returns {
			total.Returns = client.MergeReturn(total.Returns, back)
		}
		addDisruptions(&total, &r)
		total.Workers = append(total.Workers, worker)
		for _, seen := range r.Warnings {
			warn(seen.Code, fmt.Sprintf("%s (Seen by %v.)", seen.Message, peer))
		}
	}
	failures := total.Counts.Lost + total.Counts.Disconnects + total.Counts.ConnectFailures
	for _, peer := range w.coordinator.workers {
		switch silence := peer.LongestSilence().Round(100 * time.Millisecond); {
		case silence < longSilence:
		case failures > 0:
			return total, fmt.Errorf("%v was out of touch for %v, so the messages or connections that were lost say nothing of the broker; "+
				"check its node and network", peer, silence)
		default:
			warn(warning.SilentWorker, fmt.Sprintf("Nothing was heard of %v for %v, so late messages may be due to it and not to the broker. "+
				"Check its node and network.", peer, silence))
		}
	}
	// A broker that has not recovered from a fault may answer some workers and not others.
	if failures > 0 && !w.job.Load.HasFault(spec.Action.OnBroker) {
		err = w.coordinator.Verify(ctx, w.job)
	}
	return total, err
}

// addDisruptions merges one worker's faults, losses and activity into the total. A fault lasts from its first beginning to its last end.
func addDisruptions(total, r *engine.Result) {
	if total.Faults == nil {
		total.Faults = r.Faults
	}
	for i, f := range r.Faults {
		merged := &total.Faults[i]
		merged.BeganS, merged.EndedS = min(merged.BeganS, f.BeganS), max(merged.EndedS, f.EndedS)
	}
	for _, loss := range r.Losses {
		i, known := slices.BinarySearchFunc(total.Losses, loss, func(a, b record.Loss) int { return cmp.Compare(a.FromS, b.FromS) })
		if known {
			total.Losses[i].Messages += loss.Messages
		} else {
			total.Losses = slices.Insert(total.Losses, i, loss)
		}
	}
	total.Activity.Add(&r.Activity)
	total.Silent += r.Silent
}
