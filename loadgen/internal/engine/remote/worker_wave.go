package remote

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/engine/local"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// workerWave is a worker's part of one wave. The coordinator calls its steps one at a time.
type workerWave struct {
	ctx    context.Context
	cancel context.CancelFunc
	// running is held for reading by each call in progress.
	running sync.RWMutex

	load        *spec.Load
	clients     *local.Wave
	clientCount int
	// outbound lists, in order, the streams whose counts other workers need.
	outbound []uint32

	// mu orders the steps, each of which comes on a goroutine of its own, and guards what follows.
	mu    sync.Mutex
	start time.Time
	usage *usageMeter
}

func (s *workerWave) close() {
	if s == nil {
		return
	}
	s.cancel()
	s.running.Lock()
	defer s.running.Unlock()
	s.clients.Close()
}

// step runs one of the wave's steps, after any that is still running.
func (w *Worker) step(run func(*workerWave) error) error {
	return w.withWave(func(s *workerWave) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		return run(s)
	})
}

// Watch blocks until the wave fails in the background, and returns that error, or until the wave ends.
func (w *Worker) Watch(none, *none) error {
	return w.withWave(func(s *workerWave) error {
		select {
		case err := <-s.clients.Failed():
			return err
		case <-s.ctx.Done():
			return nil
		}
	})
}

// Connect connects its clients of one group.
func (w *Worker) Connect(group int, a *ConnectReply) error {
	return w.step(func(s *workerWave) error {
		if err := s.clients.ConnectGroup(s.ctx, group); err != nil {
			return err
		}
		var failure error
		if a.Connects, failure = s.clients.ConnectResult(); failure != nil {
			a.FirstFailure = failure.Error()
		}
		return nil
	})
}

// Schedule says when publishing starts, on the worker's own clock.
func (w *Worker) Schedule(at int64, _ *none) error {
	return w.step(func(s *workerWave) error {
		now := time.Now()
		s.start = now.Add(time.Duration(at - w.clock(now)))
		s.clients.Schedule(s.start)
		s.usage = watchUsage(s.ctx, s.start.Add(s.load.Warmup), s.load.Duration)
		return nil
	})
}

// Publish returns when all that was due is sent.
func (w *Worker) Publish(none, *none) error {
	return w.step(func(s *workerWave) error { return s.clients.Publish(s.ctx, s.start) })
}

// Report returns its counts of the streams that go to other workers and, in AMQP, its sinks that have no queue.
func (w *Worker) Report(_ none, r *local.Report) error {
	return w.step(func(s *workerWave) error {
		if *r = s.clients.Report(); s.load.Protocol != spec.AMQP {
			r.Unjoined = nil
		}
		r.Sent = slices.DeleteFunc(r.Sent, func(sent ledger.Sent) bool {
			_, found := slices.BinarySearch(s.outbound, sent.Stream)
			return !found
		})
		return nil
	})
}

// SetOthers takes the other workers' counts of its inbound streams, and all sinks that have no queue.
func (w *Worker) SetOthers(r local.Report, _ *none) error {
	return w.step(func(s *workerWave) error {
		s.clients.SetOthers(r)
		return nil
	})
}

// Missing returns how many messages its subscribers have yet to get.
func (w *Worker) Missing(_ none, n *int64) error {
	return w.step(func(s *workerWave) (err error) {
		s.usage.extend()
		*n, err = s.clients.Missing(s.ctx)
		return err
	})
}

// Disconnect disconnects its clients.
func (w *Worker) Disconnect(none, *none) error {
	return w.step(func(s *workerWave) error { return s.clients.Disconnect(s.ctx) })
}

// Settle returns its final counts. The result has one worker, which the coordinator names.
func (w *Worker) Settle(_ none, r *engine.Result) error {
	return w.step(func(s *workerWave) (err error) {
		*r, err = s.clients.Settle(s.ctx)
		self := record.Worker{Clients: s.clientCount, Cores: runtime.GOMAXPROCS(0), ClockStepNs: clock.Step()}
		self.SendLagP99Ns, _ = r.SendLag.Quantile(0.99)
		s.usage.describe(&self)
		r.Workers = []record.Worker{self}
		return err
	})
}

// Progress returns its running totals.
func (w *Worker) Progress(_ none, p *engine.Progress) error {
	return w.withWave(func(s *workerWave) error {
		*p = s.clients.Progress()
		return nil
	})
}
