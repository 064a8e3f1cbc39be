package broker

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// Warnings are rate-limited, because clients can cause enough of them to fill a disk. The counters are not affected.
const (
	warningsPerPeriod = 5 // with the same message
	warningPeriod     = 10 * time.Second
)

type throttle struct {
	slog.Handler
	mu    sync.Mutex
	since time.Time
	seen  map[string]int
}

func throttled(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return slog.New(&throttle{Handler: log.Handler()})
}

func (t *throttle) Handle(ctx context.Context, record slog.Record) error {
	if record.Level == slog.LevelWarn && !t.admit(record) {
		return nil
	}
	return t.Handler.Handle(ctx, record)
}

func (t *throttle) admit(record slog.Record) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if record.Time.Sub(t.since) > warningPeriod {
		t.since, t.seen = record.Time, map[string]int{}
	}
	t.seen[record.Message]++
	return t.seen[record.Message] <= warningsPerPeriod
}
