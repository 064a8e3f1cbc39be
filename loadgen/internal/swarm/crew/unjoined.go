package crew

import (
	"context"
	"slices"

	"mqlab/loadgen/internal/swarm/control"
	"mqlab/loadgen/internal/workload"
)

const (
	unjoined    control.Method[none, []int] = "Worker.Unjoined"
	setUnjoined control.Method[[]int, none] = "Worker.SetUnjoined"
)

// exchangeUnjoined tells all workers which AMQP queues were never declared because no consumer of theirs got in.
// A publisher's worker needs that to count the messages that reached no queue.
func (w *wave) exchangeUnjoined(ctx context.Context) error {
	if load := w.job.Load; load.Protocol != workload.AMQP || !load.TolerateConnectFailures {
		return nil
	}
	each, err := all(ctx, w.crew, unjoined)
	if sinks := slices.Concat(each...); err == nil && len(sinks) > 0 {
		_, err = setUnjoined.Each(ctx, w.crew.workers, func(int) []int { return sinks })
	}
	return err
}

// Unjoined returns its sinks that no subscriber has joined.
func (w *Worker) Unjoined(_ none, sinks *[]int) error {
	return w.step(func(s *shift) error {
		*sinks = s.generator.Unjoined()
		return nil
	})
}

// SetUnjoined takes all workers' sinks that no subscriber has joined.
func (w *Worker) SetUnjoined(sinks []int, _ *none) error {
	return w.step(func(s *shift) error {
		s.generator.SetUnjoined(sinks)
		return nil
	})
}
