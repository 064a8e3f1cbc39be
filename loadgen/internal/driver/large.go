package driver

import (
	"context"
	"runtime"

	"mqlab/loadgen/internal/workload"
)

// A message is large if one for each client would add up to largeInAll bytes. One below smallestLarge never is.
const (
	largeInAll    = 8 << 20
	smallestLarge = 4 << 10
)

func largeFor(load *workload.Load) int {
	clients := load.Clients(workload.Publisher) + load.Clients(workload.Subscriber)
	return max(largeInAll/max(clients, 1), smallestLarge)
}

// AwaitTurn lets goroutines that are about to copy a large message go on one at a time for each core, and after the other
// runnable goroutines have run. It reports false if ctx ends first. While a core is idle it does not wait.
//
// Go cannot preempt a copy. If every client began one at once, then the sampler, the pacer and an interrupt
// would each wait for all of them, which takes seconds.
func (b *Base) AwaitTurn(ctx context.Context) bool {
	select {
	case b.turn <- struct{}{}:
		runtime.Gosched()
		<-b.turn
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
