package loadgen

import (
	"context"
	"fmt"
	"sync"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/sample"
	"mqlab/record"
)

// timeline takes a repetition's samples. Each phase begins at the sample that ended the one before,
// and counts its intervals from there, so that its nth second means the same in every repetition.
type timeline struct {
	experiment *experiment
	interval   time.Duration
	// origin is the reading of the clock at which the repetition began.
	origin     int64
	phaseStart time.Time
	// taken is when the latest sample was.
	taken   time.Time
	samples []record.Sample
	// save is given each sample as it is taken.
	save func(record.Sample) error

	// mu guards the rest, which the watchdog reads too.
	mu    sync.Mutex
	meter sample.Meter
	wave  generator.Wave
	waves int
	// earlier sums the waves that are over.
	earlier generator.Progress
}

// newTimeline takes the first sample. Its clock starts at origin.
func newTimeline(e *experiment, meter sample.Meter, interval time.Duration, origin time.Time, save func(record.Sample) error) (*timeline, error) {
	t := &timeline{experiment: e, meter: meter, interval: interval, origin: clock.At(origin), phaseStart: origin, save: save}
	return t, t.take("")
}

func (t *timeline) attach(wave generator.Wave) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.wave = wave
	t.waves++
}

func (t *timeline) detach() {
	total := t.progress()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.wave, t.earlier = nil, total
	t.earlier.Connected, t.earlier.Handshakes, t.earlier.Unacked = 0, 0, 0
}

// progress returns the totals of all waves so far.
func (t *timeline) progress() generator.Progress {
	t.mu.Lock()
	total, wave := t.earlier, t.wave
	t.mu.Unlock()
	if wave != nil {
		total.Add(wave.Progress())
	}
	return total
}

func (t *timeline) brokerStopped() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.meter.Stopped()
}

// pass runs a phase of a set length.
func (t *timeline) pass(ctx context.Context, phase record.Phase, length time.Duration) error {
	if length == 0 {
		return nil
	}
	return t.end(ctx, phase, t.phaseStart.Add(length))
}

// padded runs a phase until done, and on to the end of that interval.
func (t *timeline) padded(ctx context.Context, phase record.Phase, done <-chan struct{}) error {
	if err := t.await(ctx, phase, done); err != nil {
		return err
	}
	return t.end(ctx, phase, t.boundaryAfter(time.Now()))
}

// exactly runs a phase until done, and no longer.
func (t *timeline) exactly(ctx context.Context, phase record.Phase, done <-chan struct{}) error {
	if err := t.await(ctx, phase, done); err != nil {
		return err
	}
	return t.end(ctx, phase, time.Now())
}

// boundaryAfter returns the first end of an interval of this phase that is later than at.
func (t *timeline) boundaryAfter(at time.Time) time.Time {
	return t.phaseStart.Add((at.Sub(t.phaseStart)/t.interval + 1) * t.interval)
}

// nextDue passes over boundaries that went by while the process was held up: a sliver of an interval gives a wild rate.
func (t *timeline) nextDue() time.Time {
	return t.boundaryAfter(t.taken.Add(t.interval / 2))
}

// await samples a phase until done is closed.
func (t *timeline) await(ctx context.Context, phase record.Phase, done <-chan struct{}) error {
	t.experiment.progress.phase(phase)
	for {
		select {
		case <-done:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(time.Until(t.nextDue())):
		}
		if err := t.take(phase); err != nil {
			return err
		}
		t.experiment.progress.phase(phase)
	}
}

// end samples a phase up to its last sample, at the given time.
func (t *timeline) end(ctx context.Context, phase record.Phase, at time.Time) error {
	for {
		t.experiment.progress.phase(phase)
		due := t.nextDue()
		if due.After(at) {
			due = at
		}
		if err := wait.Until(ctx, due); err != nil {
			return err
		}
		if err := t.take(phase); err != nil || due.Equal(at) {
			t.phaseStart = at
			return err
		}
	}
}

// take reads the broker first, so that a worker that is slow to answer does not shift that reading.
func (t *timeline) take(phase record.Phase) error {
	s := record.Sample{Phase: phase}
	t.taken = time.Now()
	if n := len(t.samples); n > 0 {
		// A coarse clock can give two samples one time.
		s.AtS, s.Wave = max(float64(clock.Now()-t.origin)/1e9, t.samples[n-1].AtS+1e-6), max(t.waves, 1)
	}
	var err error
	t.mu.Lock()
	s.Broker, err = t.meter.Read()
	uncountedS := t.meter.UncountedS()
	t.mu.Unlock()
	if err != nil {
		return fmt.Errorf("sampling the broker: %w", err)
	}
	p := t.progress()
	s.Connected, s.Published, s.Delivered = p.Connected, p.Published, p.Delivered
	if s.Broker.Network == nil {
		s.Broker.Network = &record.Network{RxBytes: p.Written, TxBytes: p.Read}
	}
	used := t.experiment.engine.Usage()
	s.GeneratorCPUS, s.GeneratorWaitS, s.GeneratorMemoryBytes = used.CPUS, used.WaitS, used.MemoryBytes
	if swarm := t.experiment.swarm; swarm == nil || swarm.Alone() { // else this machine says nothing of the run
		s.Host = t.host(uncountedS)
	}
	if t.wave != nil {
		s.Latency = percentiles(t.wave.Interval())
	}
	t.samples = append(t.samples, s)
	t.experiment.live.Observe(s)
	return t.save(s)
}

// host reads the machine's processor time, with the broker's part of it corrected.
func (t *timeline) host(uncountedS float64) *record.Host {
	host := sample.Self().Host()
	if host == nil {
		return nil
	}
	host.BusyS += uncountedS
	if n := len(t.samples); n > 0 && t.samples[n-1].Host != nil { // rounding must not make a counter fall
		host.BusyS = max(host.BusyS, t.samples[n-1].Host.BusyS)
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
