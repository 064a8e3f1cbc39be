package run

import (
	"context"
	"fmt"
	"sync"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/record"
)

// sampler takes a repetition's samples. Each phase begins at the sample that ended the one before,
// and counts its intervals from there, so that its nth second means the same in every repetition.
type sampler struct {
	*Options
	// origin is the reading of the clock at which the repetition began.
	origin     int64
	phase      record.Phase
	phaseStart time.Time
	// taken is when the latest sample was taken.
	taken   time.Time
	samples []record.Sample

	// mu guards the rest, which the watchdog reads too.
	mu    sync.Mutex
	meter sample.Sum
	wave  engine.Wave
	waves int
	// earlier sums the waves that are over.
	earlier engine.Progress
}

// attach adds a wave's clients to the samples, until detach.
func (s *sampler) attach(wave engine.Wave) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.wave = wave
	s.waves++
}

func (s *sampler) detach() {
	total := s.progress()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.wave, s.earlier = nil, total
	s.earlier.Connected, s.earlier.Handshakes, s.earlier.Recovering, s.earlier.Unacked = 0, 0, 0, 0
}

// progress returns the totals of all waves so far.
func (s *sampler) progress() engine.Progress {
	s.mu.Lock()
	total, wave := s.earlier, s.wave
	s.mu.Unlock()
	if wave != nil {
		total.Add(wave.Progress())
	}
	return total
}

func (s *sampler) brokerSuspended() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.meter.Stopped()
}

func (s *sampler) enter(phase record.Phase) {
	if phase != s.phase {
		s.phase = phase
		_ = s.Emit(PhaseBegan{phase})
	}
}

// sampleFor samples a phase of a set length. One of no length is skipped.
func (s *sampler) sampleFor(ctx context.Context, phase record.Phase, length time.Duration) error {
	if length == 0 {
		return nil
	}
	return s.endAt(ctx, phase, s.phaseStart.Add(length))
}

// endAtBoundary samples a phase until done is closed, and on to the end of that interval.
func (s *sampler) endAtBoundary(ctx context.Context, phase record.Phase, done <-chan struct{}) error {
	if err := s.sampleUntilDone(ctx, phase, done); err != nil {
		return err
	}
	return s.endAt(ctx, phase, s.boundaryAfter(time.Now()))
}

// endWhenDone samples a phase until done is closed, and ends it at that moment.
func (s *sampler) endWhenDone(ctx context.Context, phase record.Phase, done <-chan struct{}) error {
	if err := s.sampleUntilDone(ctx, phase, done); err != nil {
		return err
	}
	return s.endAt(ctx, phase, time.Now())
}

// boundaryAfter returns the first end of an interval of this phase that is later than at.
func (s *sampler) boundaryAfter(at time.Time) time.Time {
	interval := s.Load.SampleInterval
	return s.phaseStart.Add((at.Sub(s.phaseStart)/interval + 1) * interval)
}

// nextDue skips boundaries that went by while the process was held up, since a rate over a very short interval is mostly error.
func (s *sampler) nextDue() time.Time { return s.boundaryAfter(s.taken.Add(s.Load.SampleInterval / 2)) }

// sampleUntilDone samples a phase until done is closed, and does not end it.
func (s *sampler) sampleUntilDone(ctx context.Context, phase record.Phase, done <-chan struct{}) error {
	for s.enter(phase); ; {
		select {
		case <-done:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(time.Until(s.nextDue())):
		}
		if err := s.take(); err != nil {
			return err
		}
	}
}

// endAt samples a phase up to its last sample, at the given time.
func (s *sampler) endAt(ctx context.Context, phase record.Phase, at time.Time) error {
	for s.enter(phase); ; {
		due := s.nextDue()
		if due.After(at) {
			due = at
		}
		if err := wait.Until(ctx, due); err != nil {
			return err
		}
		if err := s.take(); err != nil || due.Equal(at) {
			s.phaseStart = at
			return err
		}
	}
}

// take takes one sample and emits it. It reads the broker first, so that a worker that is slow to answer does not shift that reading.
func (s *sampler) take() (err error) {
	next := record.Sample{Phase: s.phase}
	s.taken = time.Now()
	if n := len(s.samples); n > 0 {
		// A coarse clock can give two samples one time.
		next.AtS, next.Wave = max(float64(clock.Now()-s.origin)/1e9, s.samples[n-1].AtS+1e-6), max(s.waves, 1)
	}
	s.mu.Lock()
	broker, nodes, err := s.meter.ReadNodes()
	uncountedS, total := s.meter.UncountedS(), s.earlier
	s.mu.Unlock()
	if err != nil {
		return fmt.Errorf("sampling the broker: %w", err)
	}
	if next.Broker = broker; nodes != nil {
		next.Nodes = &nodes
	}
	generator := s.Engine.Snapshot()
	total.Add(generator.Progress)
	next.Connected, next.Published, next.Delivered = total.Connected, total.Published, total.Delivered
	next.Foreign = total.Foreign
	if next.Broker.Network == nil {
		next.Broker.Network = &record.Network{RxBytes: total.Written, TxBytes: total.Read}
	}
	next.GeneratorCPUS, next.GeneratorWaitS, next.GeneratorMemoryBytes = generator.CPUS, generator.WaitS, generator.MemoryBytes
	next.Latency, next.Host = percentiles(generator.Latency), s.readHost(uncountedS)
	s.samples = append(s.samples, next)
	return s.Emit(Sampled{next})
}

// readHost reads the machine's processor time, with the broker's part of it corrected.
func (s *sampler) readHost(uncountedS float64) (host *record.Host) {
	if s.Host != nil {
		host = s.Host()
	}
	if host == nil {
		return nil
	}
	host.BusyS += uncountedS
	if n := len(s.samples); n > 0 && s.samples[n-1].Host != nil { // rounding must not make a counter fall
		host.BusyS = max(host.BusyS, s.samples[n-1].Host.BusyS)
	}
	return host
}

func percentiles(h record.Histogram) *record.Percentiles {
	median, ok := h.Quantile(0.5)
	if !ok {
		return nil
	}
	p99, _ := h.Quantile(0.99)
	return &record.Percentiles{P50Ns: median, P99Ns: p99, MaxNs: h.MaxNs}
}
