package driver

import (
	"context"
	"runtime"

	"mqlab/loadgen/internal/spec"
)

// A message is large if one for each client would add up to largeTotalBytes bytes. One below minLargeSize never is.
const (
	largeTotalBytes = 8 << 20
	minLargeSize    = 4 << 10
)

func largeSizeFor(load *spec.Load) int {
	clients := load.Clients(spec.Publisher) + load.Clients(spec.Subscriber)
	return max(largeTotalBytes/max(clients, 1), minLargeSize)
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

const (
	// largePerBurst is how many large messages' worth of small ones go between two turns. Fewer would cost throughput.
	largePerBurst = 16
	// minMessageCost is the bytes that a message counts for at least, since a library has work to do for an empty one too.
	minMessageCost = 2 << 10
)

// Burst is a run of messages that one goroutine sends without a pause.
type Burst struct {
	base         *Base
	size, copied int
}

// NewBurst begins a run of messages of up to so many bytes each.
func (b *Base) NewBurst(size int) Burst { return Burst{base: b, size: size} }

// Next is called before each message. It awaits a turn if the message is large or the run long, and reports false if ctx ends first.
func (r *Burst) Next(ctx context.Context) bool {
	if r.copied += max(r.size, minMessageCost); r.size < r.base.LargeSize && r.copied < largePerBurst*r.base.LargeSize {
		return true
	}
	r.copied = 0
	return r.base.AwaitTurn(ctx)
}
