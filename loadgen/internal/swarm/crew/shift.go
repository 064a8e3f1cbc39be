package crew

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/workload"
	"mqlab/record"
)

// shift is a worker's part in one wave. The coordinator calls its steps one at a time.
type shift struct {
	ctx    context.Context
	cancel context.CancelFunc
	// running is held for reading by each call in progress.
	running sync.RWMutex

	load      *workload.Load
	generator *generator.Generator
	clients   int
	// tells lists, in order, the streams whose counts other workers need.
	tells []uint32

	// mu orders the steps, each of which comes on a goroutine of its own, and guards what follows.
	mu     sync.Mutex
	start  time.Time
	effort *effort
}

func (s *shift) close() {
	if s == nil {
		return
	}
	s.cancel()
	s.running.Lock()
	defer s.running.Unlock()
	s.generator.Close()
}

func (w *Worker) step(run func(*shift) error) error {
	return w.during(func(s *shift) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		return run(s)
	})
}

// Watch returns what goes wrong beside the steps, or nothing at the wave's end.
func (w *Worker) Watch(none, *none) error {
	return w.during(func(s *shift) error {
		select {
		case err := <-s.generator.Failed():
			return err
		case <-s.ctx.Done():
			return nil
		}
	})
}

// Connect connects its clients of one group.
func (w *Worker) Connect(group int, a *Admission) error {
	return w.step(func(s *shift) error {
		if err := s.generator.ConnectGroup(s.ctx, group); err != nil {
			return err
		}
		var failure error
		if a.Connects, failure = s.generator.Admitted(); failure != nil {
			a.FirstFailure = failure.Error()
		}
		return nil
	})
}

// Schedule says when publishing starts, on the worker's own clock.
func (w *Worker) Schedule(at int64, _ *none) error {
	return w.step(func(s *shift) error {
		now := time.Now()
		s.start = now.Add(time.Duration(at - w.clock(now)))
		s.generator.Schedule(s.start)
		s.effort = watchEffort(s.ctx, s.start.Add(s.load.Warmup), s.load.Duration)
		return nil
	})
}

// Publish returns when all that was due is sent.
func (w *Worker) Publish(none, *none) error {
	return w.step(func(s *shift) error { return s.generator.Publish(s.ctx, s.start) })
}

// Sent returns its counts of the streams that other workers hear.
func (w *Worker) Sent(_ none, counts *[]ledger.Sent) error {
	return w.step(func(s *shift) error {
		*counts = slices.DeleteFunc(s.generator.Sent(), func(sent ledger.Sent) bool {
			_, told := slices.BinarySearch(s.tells, sent.Stream)
			return !told
		})
		return nil
	})
}

// Expect takes the other workers' counts of the streams that it hears.
func (w *Worker) Expect(counts []ledger.Sent, _ *none) error {
	return w.step(func(s *shift) error {
		s.generator.Expect(counts)
		return nil
	})
}

// Missing returns how many messages its subscribers have yet to get.
func (w *Worker) Missing(_ none, n *int64) error {
	return w.step(func(s *shift) (err error) {
		s.effort.stillBusy()
		*n, err = s.generator.Missing(s.ctx)
		return err
	})
}

// Disconnect has its clients leave.
func (w *Worker) Disconnect(none, *none) error {
	return w.step(func(s *shift) error { return s.generator.Disconnect(s.ctx) })
}

// Settle closes its accounts. The result has one worker, which the coordinator names.
func (w *Worker) Settle(_ none, r *generator.Result) error {
	return w.step(func(s *shift) (err error) {
		*r, err = s.generator.Settle(s.ctx)
		self := record.Worker{Clients: s.clients, Cores: runtime.GOMAXPROCS(0), ClockStepNs: clock.Step()}
		self.SendLagP99Ns, _ = r.SendLag.Quantile(0.99)
		s.effort.describe(&self)
		r.Workers = []record.Worker{self}
		return err
	})
}

// Progress returns its running totals.
func (w *Worker) Progress(_ none, p *generator.Progress) error {
	return w.during(func(s *shift) error {
		*p = s.generator.Progress()
		return nil
	})
}

// Interval returns the latencies since it was last called.
func (w *Worker) Interval(_ none, h *record.Histogram) error {
	return w.during(func(s *shift) error {
		*h = s.generator.Interval()
		return nil
	})
}
