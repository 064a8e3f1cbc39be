package run

import (
	"context"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
	"mqlab/record"
)

func TestWatchdog(t *testing.T) {
	// Each function gives the clients' totals after so many milliseconds.
	idle := func(int64) engine.Progress { return engine.Progress{Connected: 1} }
	serving := func(ms int64) engine.Progress { return engine.Progress{Connected: 1, Published: ms, Delivered: ms} }
	stallsAt2s := func(ms int64) engine.Progress {
		return engine.Progress{Connected: 1, Published: ms, Delivered: min(ms, 2000)}
	}
	freezesFor2s := func(ms int64) engine.Progress {
		if ms > 2000 && ms < 4400 {
			return stallsAt2s(ms)
		}
		return serving(ms)
	}
	neverAcknowledges := func(ms int64) engine.Progress { return engine.Progress{Connected: 1, Unacked: 1, Delivered: ms} }
	dropsAllAt2s := func(ms int64) engine.Progress {
		if ms > 2000 {
			return engine.Progress{Disconnects: 1}
		}
		return idle(ms)
	}
	connecting := func(int64) engine.Progress { return engine.Progress{Handshakes: 1} }
	reconnecting := func(int64) engine.Progress { return engine.Progress{Disconnects: 1, Recovering: 1, Unacked: 1} }
	answers := func(err error) func(context.Context) error { return func(context.Context) error { return err } }

	// The watch lasts 29.9 s. cause is empty where the watchdog must not fail the repetition.
	const watched = 29900 * time.Millisecond
	for name, c := range map[string]struct {
		watchdog
		totals func(ms int64) engine.Progress
		cause  record.Cause
		at     time.Duration
		probes int
	}{
		"an idle broker is not probed":          {watchdog{probe: unanswered}, idle, "", watched, 0},
		"a busy broker is not probed":           {watchdog{probe: unanswered}, serving, "", watched, 0},
		"a short freeze is not probed":          {watchdog{probe: unanswered}, freezesFor2s, "", watched, 0},
		"an unmetered idle broker is probed":    {watchdog{probe: answers(nil), unmetered: true}, idle, "", watched, 9},
		"a broker that loses all still runs":    {watchdog{probe: answers(nil)}, stallsAt2s, "", watched, 9},
		"a full broker still runs":              {watchdog{probe: answers(driver.ErrBusy)}, stallsAt2s, "", watched, 9},
		"a broker that keeps its clients runs":  {watchdog{probe: answers(io.EOF)}, stallsAt2s, "", watched, 9},
		"slow consumers may hold back acks":     {watchdog{probe: answers(nil), slowConsumers: true}, neverAcknowledges, "", watched, 0},
		"acknowledgements stop":                 {watchdog{probe: answers(nil)}, neverAcknowledges, record.BrokerHung, 10 * time.Second, 1},
		"the broker hangs":                      {watchdog{probe: unanswered}, stallsAt2s, record.BrokerHung, 10 * time.Second, 1},
		"an idle broker is suspended":           {watchdog{probe: unanswered, suspended: func() bool { return true }}, idle, record.BrokerHung, 8 * time.Second, 1},
		"the firewall drops new connections":    {watchdog{probe: answers(driver.ErrTrackingFull)}, connecting, record.GeneratorExhausted, 3 * time.Second, 1},
		"the firewall drops only the probe":     {watchdog{probe: answers(driver.ErrTrackingFull)}, stallsAt2s, "", watched, 9},
		"clients that reconnect are waited for": {watchdog{probe: answers(io.EOF)}, reconnecting, "", watched, 0},
		"silence after a fault is a result":     {watchdog{probe: unanswered, faulted: func() bool { return true }}, stallsAt2s, "", watched, 0},
		"so are acks that stop after a reset":   {watchdog{probe: answers(nil), disturbed: func() bool { return true }}, neverAcknowledges, "", watched, 0},
		"the broker is gone":                    {watchdog{probe: answers(io.EOF)}, dropsAllAt2s, record.BrokerExited, 5 * time.Second, 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w, start, probes := c.watchdog, time.Now(), 0
				w.progress = func() engine.Progress { return c.totals(time.Since(start).Milliseconds()) }
				w.probe = func(ctx context.Context) error {
					probes++
					return c.probe(ctx)
				}
				if w.suspended == nil {
					w.suspended = func() bool { return false }
				}
				if w.disturbed == nil {
					w.disturbed = func() bool { return false }
				}
				if w.faulted == nil {
					w.faulted = func() bool { return false }
				}
				ctx, fail := context.WithCancelCause(t.Context())
				defer fail(nil)
				stop := w.start(ctx, fail)
				var cause record.Cause
				select {
				case <-ctx.Done():
					cause = CauseOf(context.Cause(ctx))
				case <-time.After(watched):
				}
				stop()
				if cause != c.cause || time.Since(start) != c.at || probes != c.probes {
					t.Errorf("after %v and %d probes the cause is %q; want %v, %d and %q", time.Since(start), probes, cause, c.at, c.probes, c.cause)
				}
			})
		})
	}
}
