// Package wait sleeps and polls, and gives up when a context ends.
package wait

import (
	"context"
	"time"
)

// Until sleeps until t. If the context has ended, it returns the context's cause, even if t has passed.
func Until(ctx context.Context, t time.Time) error {
	timer := time.NewTimer(time.Until(t))
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}

// For polls until a condition holds. It checks at once, and then at growing intervals of up to 20 ms.
func For(ctx context.Context, holds func() bool) error {
	for pause := 250 * time.Microsecond; !holds(); pause = min(2*pause, 20*time.Millisecond) {
		if err := Until(ctx, time.Now().Add(pause)); err != nil {
			return err
		}
	}
	return nil
}

// Stall detects that a counter has stopped changing.
type Stall struct {
	limit time.Duration
	since time.Time
	last  int64
}

// NewStall returns a Stall that counts its limit from now.
func NewStall(limit time.Duration) *Stall { return &Stall{limit: limit, since: time.Now()} }

// Reached reports whether the counter has had this value for the limit or longer.
func (s *Stall) Reached(counter int64) bool {
	if counter != s.last {
		s.since, s.last = time.Now(), counter
	}
	return time.Since(s.since) >= s.limit
}

// ExcusableStall is a Stall whose time does not run while there is a known reason for it, up to a limit.
type ExcusableStall struct{ short, long *Stall }

// NewExcusableStall returns a stall that may be excused for up to extension beyond its limit.
func NewExcusableStall(limit, extension time.Duration) ExcusableStall {
	return ExcusableStall{NewStall(limit), NewStall(limit + extension)}
}

// Reached reports whether the counter has had this value for the limit since it was last excused, or for the extension too.
func (s ExcusableStall) Reached(counter int64, excused bool) bool {
	if excused {
		s.short.since = time.Now()
	}
	short, long := s.short.Reached(counter), s.long.Reached(counter)
	return short || long && excused
}

// WithStallTimeout returns a context that ends, with context.DeadlineExceeded as its cause, after a whole period
// in which the counter did not change. The counter is read from other goroutines, once in each period.
func WithStallTimeout(ctx context.Context, period time.Duration, counter func() int64) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	last := counter()
	var check func()
	check = func() {
		if ctx.Err() != nil {
			return
		}
		now := counter()
		if now == last {
			cancel(context.DeadlineExceeded)
			return
		}
		last = now
		time.AfterFunc(period, check)
	}
	first := time.AfterFunc(period, check)
	return ctx, func() {
		cancel(nil)
		first.Stop()
	}
}
