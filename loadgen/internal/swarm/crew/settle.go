package crew

import (
	"context"
	"fmt"
	"slices"
	"time"

	"mqlab/loadgen/internal/generator"
	"mqlab/record"
)

// notableSilence is several missed heartbeats.
const notableSilence = 2 * time.Second

// Settle implements generator.Wave.
func (w *wave) Settle(ctx context.Context) (total generator.Result, err error) {
	// A publisher that was dropped while draining owes less than it did.
	if err := w.exchange(ctx); err != nil {
		return total, err
	}
	if err := w.exchangeUnjoined(ctx); err != nil {
		return total, err
	}
	results, err := all(ctx, w.crew, settle)
	if err != nil {
		return total, err
	}
	warn := func(code, message string) {
		if !slices.ContainsFunc(total.Warnings, func(w record.Warning) bool { return w.Code == code }) {
			total.Warnings = append(total.Warnings, record.Warning{Code: code, Message: message})
		}
	}
	if uneven := w.shares[0].Uneven; uneven != "" {
		warn("uneven_split", uneven)
	}
	for i, r := range results {
		peer, worker := w.crew.workers[i], r.Workers[0]
		worker.Name = peer.String()
		if before, after := w.before[i], w.after[i]; w.shares[i].Crosses {
			worker.Clock = &record.Clock{OffsetBeforeNs: before.ns, OffsetAfterNs: after.ns, UncertaintyNs: max(before.uncertaintyNs, after.uncertaintyNs)}
		}
		total.Add(r.Tally)
		total.LastReceipt = max(total.LastReceipt, r.LastReceipt)
		total.Workers = append(total.Workers, worker)
		for _, warning := range r.Warnings {
			warn(warning.Code, fmt.Sprintf("%s (Seen by %v.)", warning.Message, peer))
		}
	}
	harm := total.Counts.Lost + total.Counts.Disconnects + total.Counts.ConnectFailures
	for _, peer := range w.crew.workers {
		switch silence := peer.Silence().Round(100 * time.Millisecond); {
		case silence < notableSilence:
		case harm > 0:
			return total, fmt.Errorf("%v was out of touch for %v, so the messages or connections that were lost say nothing of the broker; "+
				"check its node and network", peer, silence)
		default:
			warn("silent_worker", fmt.Sprintf("Nothing was heard of %v for %v, so late messages may be its fault and not the broker's. "+
				"Check its node and network.", peer, silence))
		}
	}
	if harm > 0 {
		err = w.crew.Verify(ctx, w.job)
	}
	return total, err
}
