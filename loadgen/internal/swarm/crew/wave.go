package crew

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/swarm/control"
	"mqlab/record"
)

// wave is the generator.Wave of all workers together. Each step ends on all of them before the next begins on any.
type wave struct {
	crew   *Crew
	job    generator.Job
	shares []Share
	// before and after are the clocks' offsets around publishing.
	before, after []offset

	failed  chan error
	unwatch context.CancelFunc

	mu     sync.Mutex
	latest generator.Progress
}

// Begin implements generator.Engine.
func (c *Crew) Begin(ctx context.Context, job generator.Job) (generator.Wave, error) {
	o, err := c.order(ctx, job)
	if err != nil {
		return nil, err
	}
	w := &wave{crew: c, job: job, failed: make(chan error, 1)}
	watching, unwatch := context.WithCancel(c.ctx)
	w.unwatch = unwatch
	w.shares, err = begin.Each(ctx, c.workers, func(i int) Order {
		own := o
		own.Worker = i
		return own
	})
	for i, share := range w.shares {
		c.workers[i].Silence()
		if err == nil && share.Fingerprint != w.shares[0].Fingerprint {
			err = fmt.Errorf("%v and %v made different plans of one load; give all nodes the same build of mqlab", c.workers[0], c.workers[i])
		}
	}
	if err != nil {
		w.Close()
		return nil, err
	}
	go func() {
		if _, err := all(watching, c, watch); watching.Err() == nil {
			w.failed <- err
		}
	}()
	return w, nil
}

// Connect implements generator.Wave.
func (w *wave) Connect(ctx context.Context) (err error) {
	var admissions []Admission
	for group := range w.job.Load.Groups {
		if admissions, err = connect.Each(ctx, w.crew.workers, func(int) int { return group }); err != nil {
			return err
		}
	}
	var total Admission
	for _, a := range admissions {
		total = Admission{total.Connects + a.Connects, cmp.Or(total.FirstFailure, a.FirstFailure)}
	}
	if total.Connects == 0 && total.FirstFailure != "" {
		return generator.NoneConnected(errors.New(total.FirstFailure))
	}
	if w.before, err = estimateOffsets(ctx, w.crew.workers); err != nil {
		return err
	}
	slowest := slices.MaxFunc(w.before, func(a, b offset) int { return cmp.Compare(a.uncertaintyNs, b.uncertaintyNs) })
	w.crew.roundTrip.Store(2 * slowest.uncertaintyNs)
	return nil
}

// Publish implements generator.Wave. No worker sends before all know the start, from which they time what arrives.
func (w *wave) Publish(ctx context.Context, start time.Time) error {
	at := control.Steady(start)
	if _, err := schedule.Each(ctx, w.crew.workers, func(i int) int64 { return at + w.before[i].ns }); err != nil {
		return err
	}
	if _, err := all(ctx, w.crew, publish); err != nil {
		return err
	}
	return w.exchange(ctx)
}

// exchange tells each worker what the others sent on the streams that it hears.
func (w *wave) exchange(ctx context.Context) error {
	if !slices.ContainsFunc(w.shares, func(s Share) bool { return s.Crosses }) {
		return nil
	}
	told, err := all(ctx, w.crew, sent)
	if err != nil {
		return err
	}
	totals := map[uint32]ledger.Sent{}
	for _, counts := range told {
		for _, s := range counts {
			total := totals[s.Stream]
			totals[s.Stream] = ledger.Sent{Stream: s.Stream, Published: total.Published + s.Published, Owed: total.Owed + s.Owed}
		}
	}
	_, err = expect.Each(ctx, w.crew.workers, func(i int) []ledger.Sent {
		counts := make([]ledger.Sent, len(w.shares[i].Hears))
		for at, stream := range w.shares[i].Hears {
			counts[at] = totals[stream]
			// A stream without stamps may have publishers on this worker too, which its ledger counts itself.
			if own, ok := slices.BinarySearchFunc(told[i], stream, func(s ledger.Sent, id uint32) int { return cmp.Compare(s.Stream, id) }); ok {
				counts[at].Published -= told[i][own].Published
				counts[at].Owed -= told[i][own].Owed
			}
		}
		return counts
	})
	return err
}

// Missing implements generator.Wave.
func (w *wave) Missing(ctx context.Context) (total int64, err error) {
	each, err := all(ctx, w.crew, missing)
	for _, n := range each {
		total += n
	}
	return total, err
}

// Disconnect implements generator.Wave.
func (w *wave) Disconnect(ctx context.Context) (err error) {
	if w.after, err = estimateOffsets(ctx, w.crew.workers); err == nil {
		_, err = all(ctx, w.crew, leave)
	}
	return err
}

// Progress implements generator.Wave. It waits for every worker, since old figures would pass for a broker that has stalled.
// Once one is lost it repeats the last totals.
func (w *wave) Progress() generator.Progress {
	each, err := all(w.crew.ctx, w.crew, progress)
	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil {
		w.latest = generator.Progress{}
		for _, p := range each {
			w.latest.Add(p)
		}
	}
	return w.latest
}

// Interval implements generator.Wave.
func (w *wave) Interval() (merged record.Histogram) {
	each, _ := all(w.crew.ctx, w.crew, interval) // Failed tells of a loss
	for _, h := range each {
		merged.Add(h)
	}
	return merged
}

// Failed implements generator.Wave.
func (w *wave) Failed() <-chan error { return w.failed }

// Close implements generator.Wave. A worker that does not get this call has lost its coordinator, and stops altogether.
func (w *wave) Close() {
	w.unwatch()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	// After an interrupt the clients must still be gone before their sessions are removed, but nobody wants to wait long.
	defer context.AfterFunc(w.crew.ctx, func() { time.AfterFunc(2*time.Second, cancel) })()
	_, _ = all(ctx, w.crew, end)
}
