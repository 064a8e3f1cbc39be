package target

import (
	"context"

	"mqlab/loadgen/internal/host/sample"
	"mqlab/record"
)

// measure begins to measure the node, through all its starts from the current one on.
func (s *supervisor) measure(ctx context.Context) (sample.Meter, error) {
	s.mu.Lock()
	current := s.current
	s.mu.Unlock()
	first, err := current.Meter(ctx)
	if err != nil {
		return nil, err
	}
	meter := sample.NewRestarting(first, s.down)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.meter = meter
	return meter, nil
}

func (s *supervisor) currentMeter() *sample.Restarting {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.meter
}

func (s *supervisor) updateMeter() {
	if meter := s.currentMeter(); meter != nil {
		meter.Update()
	}
}

// down reports whether a reading has failed because of a fault, or because the node has ended after a restart.
func (s *supervisor) down() bool {
	s.mu.Lock()
	current, ending, restarted := s.current, s.ending, s.restarted
	s.mu.Unlock()
	return ending || restarted && closedWithin(current.Exited(), exitTimeout)
}

// meterOrFailure turns the failure to make a meter into a meter whose readings fail, so that down decides whether it is an error.
func meterOrFailure(m sample.Meter, err error) sample.Meter {
	if err != nil {
		return failedMeter{err: err}
	}
	return m
}

type failedMeter struct {
	sample.NopMeter
	err error
}

func (m failedMeter) Read() (record.Usage, error) { return record.Usage{}, m.err }
