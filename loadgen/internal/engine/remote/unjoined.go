package remote

import (
	"context"
	"slices"

	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/spec"
)

const (
	unjoined    control.Method[none, []int] = "Worker.Unjoined"
	setUnjoined control.Method[[]int, none] = "Worker.SetUnjoined"
)

// exchangeUnjoined outbound all workers which AMQP queues were never declared because no consumer of theirs connected.
// A publisher's worker needs that to count the messages that reached no queue.
func (w *wave) exchangeUnjoined(ctx context.Context) error {
	if load := w.job.Load; load.Protocol != spec.AMQP || !load.TolerateConnectFailures {
		return nil
	}
	each, err := callAll(ctx, w.coordinator, unjoined)
	if sinks := slices.Concat(each...); err == nil && len(sinks) > 0 {
		_, err = setUnjoined.Each(ctx, w.coordinator.workers, func(int) []int { return sinks })
	}
	return err
}

// Unjoined returns its sinks that no subscriber has joined.
func (w *Worker) Unjoined(_ none, sinks *[]int) error {
	return w.step(func(s *workerWave) error {
		*sinks = s.clients.Unjoined()
		return nil
	})
}

// SetUnjoined takes all workers' sinks that no subscriber has joined.
func (w *Worker) SetUnjoined(sinks []int, _ *none) error {
	return w.step(func(s *workerWave) error {
		s.clients.SetUnjoined(sinks)
		return nil
	})
}
