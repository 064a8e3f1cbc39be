package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/engine/local"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/ledger"
)

// wave is the engine.Wave of all workers together. Each step ends on all of them before the next begins on any.
type wave struct {
	coordinator *Coordinator
	job         engine.Job
	replies     []BeginReply
	// before and after are the clocks' offsets around publishing.
	before, after []offset

	failed       chan error
	stopWatching context.CancelFunc
}

// Begin implements engine.Engine.
func (c *Coordinator) Begin(ctx context.Context, job engine.Job) (engine.Wave, error) {
	r, err := c.request(ctx, job)
	if err != nil {
		return nil, err
	}
	w := &wave{coordinator: c, job: job, failed: make(chan error, 1)}
	watching, stopWatching := context.WithCancel(c.ctx)
	w.stopWatching = stopWatching
	w.replies, err = begin.Each(ctx, c.workers, func(i int) Request {
		own := r
		own.Worker = i
		return own
	})
	for i, reply := range w.replies {
		c.workers[i].LongestSilence() // this resets it for the wave
		if err == nil && reply.Fingerprint != w.replies[0].Fingerprint {
			err = fmt.Errorf("%v and %v made different plans of one load; give all nodes the same build of mqlab", c.workers[0], c.workers[i])
		}
	}
	if err != nil {
		w.Close()
		return nil, err
	}
	go func() {
		if _, err := callAll(watching, c, watch); watching.Err() == nil {
			w.failed <- err
		}
	}()
	return w, nil
}

// Connect implements engine.Wave.
func (w *wave) Connect(ctx context.Context) (err error) {
	var replies []ConnectReply
	for group := range w.job.Load.Groups {
		if replies, err = connect.Each(ctx, w.coordinator.workers, func(int) int { return group }); err != nil {
			return err
		}
	}
	var total ConnectReply
	for _, a := range replies {
		total = ConnectReply{total.Connects + a.Connects, cmp.Or(total.FirstFailure, a.FirstFailure)}
	}
	if total.Connects == 0 && total.FirstFailure != "" {
		return local.NoneConnected(errors.New(total.FirstFailure))
	}
	if w.before, err = estimateOffsets(ctx, w.coordinator.workers); err != nil {
		return err
	}
	slowest := slices.MaxFunc(w.before, func(a, b offset) int { return cmp.Compare(a.uncertaintyNs, b.uncertaintyNs) })
	w.coordinator.roundTrip.Store(2 * slowest.uncertaintyNs)
	return nil
}

// Publish implements engine.Wave. No worker sends before all know the start, since they measure latency from it.
func (w *wave) Publish(ctx context.Context, start time.Time) error {
	at := control.UnixNanos(start)
	if _, err := schedule.Each(ctx, w.coordinator.workers, func(i int) int64 { return at + w.before[i].ns }); err != nil {
		return err
	}
	if _, err := callAll(ctx, w.coordinator, publish); err != nil {
		return err
	}
	return w.exchange(ctx)
}

// exchange tells each worker what the others sent on its inbound streams, and which sinks never joined.
func (w *wave) exchange(ctx context.Context) error {
	if !slices.ContainsFunc(w.replies, func(s BeginReply) bool { return s.Crosses }) {
		return nil
	}
	reports, err := callAll(ctx, w.coordinator, report)
	if err != nil {
		return err
	}
	type workerSent struct {
		worker int
		ledger.Sent
	}
	byStream := map[uint32][]workerSent{}
	var unjoined []int
	for worker, r := range reports {
		unjoined = append(unjoined, r.Unjoined...)
		for _, s := range r.Sent {
			byStream[s.Stream] = append(byStream[s.Stream], workerSent{worker, s})
		}
	}
	_, err = setOthers.Each(ctx, w.coordinator.workers, func(i int) local.Report {
		others := local.Report{Unjoined: unjoined}
		for _, stream := range w.replies[i].Inbound {
			for _, s := range byStream[stream] {
				if s.worker != i { // a stream without stamps may have publishers on this worker too, which its ledger counts itself
					others.Sent = append(others.Sent, s.Sent)
				}
			}
		}
		return others
	})
	return err
}

// Missing implements engine.Wave.
func (w *wave) Missing(ctx context.Context) (total int64, err error) {
	// A message that has been refused or left unknown since the last exchange is one less to wait for.
	if w.job.Load.TolerateRefusals || w.job.Load.Reconnects() {
		if err := w.exchange(ctx); err != nil {
			return 0, err
		}
	}
	each, err := callAll(ctx, w.coordinator, missing)
	for _, n := range each {
		total += n
	}
	return total, err
}

// Disconnect implements engine.Wave.
func (w *wave) Disconnect(ctx context.Context) (err error) {
	if w.after, err = estimateOffsets(ctx, w.coordinator.workers); err == nil {
		_, err = callAll(ctx, w.coordinator, disconnect)
	}
	return err
}

// Progress implements engine.Wave. It waits for every worker, since old figures would be mistaken for a broker that has stalled.
// Once one is lost it repeats the last totals.
func (w *wave) Progress() engine.Progress {
	c := w.coordinator
	each, err := callAll(c.ctx, c, progress)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		c.latest.Progress = engine.Progress{}
		for _, p := range each {
			c.latest.Add(p)
		}
	}
	return c.latest.Progress
}

// Failed implements engine.Wave.
func (w *wave) Failed() <-chan error { return w.failed }

// Close implements engine.Wave. A worker that does not get this call has lost its coordinator, and stops altogether.
func (w *wave) Close() {
	w.stopWatching()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	// After an interrupt the clients must still be gone before their sessions are removed, but the user should not wait long.
	defer context.AfterFunc(w.coordinator.ctx, func() { time.AfterFunc(2*time.Second, cancel) })()
	_, _ = callAll(ctx, w.coordinator, end)
	w.coordinator.mu.Lock()
	defer w.coordinator.mu.Unlock()
	w.coordinator.latest.Progress = engine.Progress{}
}
