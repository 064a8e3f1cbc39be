package driver

import (
	"context"
	"runtime"
)

// LargeMessage is the size, in bytes, from which copying a message takes long enough to call AwaitTurn first.
const LargeMessage = 64 << 10

// AwaitTurn lets goroutines that are about to copy a large message go on one at a time, each after the other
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
