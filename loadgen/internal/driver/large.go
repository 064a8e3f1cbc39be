package driver

import (
	"context"
	"runtime"

	"mqlab/loadgen/internal/spec"
)

// A message is large if one for each client would add up to largeTotalBytes, and it has at least minLargeSize bytes.
const (
	largeTotalBytes = 8 << 20
	minLargeSize    = 4 << 10
)

func largeSizeFor(load *spec.Load) int {
	clients := load.TotalClients()
	return max(largeTotalBytes/max(clients, 1), minLargeSize)
}

// AwaitTurn is called before copying a large message. It admits one goroutine at a time for each core, after the other
// runnable goroutines have run. It does not wait while a core is idle. It reports false if ctx ends first.
//
// Go cannot preempt a memory copy. If every client began one at once, the sampler, the pacer and the handling of an
// interrupt would each wait for all the copies, which takes seconds.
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
	// largePerBurst times LargeSize bytes of small messages are sent between two calls of AwaitTurn. Fewer would lower throughput.
	largePerBurst = 16
	// minMessageCost is the fewest bytes that a message counts as, because a library has work to do even for an empty one.
	minMessageCost = 2 << 10
)

// Burst counts the bytes that one goroutine sends without a pause.
type Burst struct {
	base         *Base
	size, copied int
}

// NewBurst begins a burst of messages that have up to size bytes each.
func (b *Base) NewBurst(size int) Burst { return Burst{base: b, size: size} }

// Next is called before each message. It calls AwaitTurn if the message is large or the burst is long, and reports false if ctx ends.
func (r *Burst) Next(ctx context.Context) bool {
	if r.copied += max(r.size, minMessageCost); r.size < r.base.LargeSize && r.copied < largePerBurst*r.base.LargeSize {
		return true
	}
	r.copied = 0
	return r.base.AwaitTurn(ctx)
}
