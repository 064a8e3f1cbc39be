package wait

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestAStallTimeoutWaitsForAsLongAsTheCounterMoves(t *testing.T) {
	for moving, want := range map[time.Duration]time.Duration{0: 10 * time.Second, 55 * time.Second: 70 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			ctx, cancel := WithStallTimeout(t.Context(), 10*time.Second, func() int64 { return int64(min(time.Since(start), moving)) })
			defer cancel()
			if <-ctx.Done(); time.Since(start) != want || !errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
				t.Errorf("moving for %v, it ended after %v with %v", moving, time.Since(start), context.Cause(ctx))
			}
		})
	}
}
