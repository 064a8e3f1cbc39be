package remote

import (
	"context"
	"math"

	"golang.org/x/sync/errgroup"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/engine/remote/control"
)

const (
	// roundTrips is how many round trips an estimate makes. It uses the shortest.
	roundTrips = 16
	// clocksAtOnce keeps the round trips from queueing behind each other in the coordinator.
	clocksAtOnce = 8
)

// offset is how far a worker's clock is ahead of the coordinator's.
//
// The worker read its clock at some moment within a round trip, so the truth lies within half of that trip
// of the estimate, however much the delays of the two directions differ.
type offset struct{ ns, uncertaintyNs int64 }

func estimateOffsets(ctx context.Context, peers []*control.Peer) ([]offset, error) {
	offsets := make([]offset, len(peers))
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.SetLimit(clocksAtOnce)
	for i, p := range peers {
		tasks.Go(func() error {
			best := offset{uncertaintyNs: math.MaxInt64}
			for range roundTrips {
				asked := clock.Unix(clock.Now())
				theirs, err := control.Clock.Call(ctx, p, none{})
				if err != nil {
					return err
				}
				if half := (clock.Unix(clock.Now()) - asked + 1) / 2; half < best.uncertaintyNs {
					best = offset{theirs - asked - half, half}
				}
			}
			offsets[i] = best
			return nil
		})
	}
	return offsets, tasks.Wait()
}
