package client

import (
	"context"
	"sync"
	"testing"
	"time"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
	"mqlab/record"
)

func TestLatencyRunsFromTheDueTime(t *testing.T) {
	f := newFixture(t, "clients: 2\nrate: 100\nduration: 5s\nwarmup: 1s\n")
	// The publisher itself is held up for the third second, and the broker takes no time.
	for at := time.Duration(0); at < 6*time.Second; at += 10 * time.Millisecond {
		if at < 3*time.Second || at >= 4*time.Second {
			f.deliver(0, at, f.take(at)...)
		}
	}
	tally := f.checkCounts(t, record.Counts{Published: 600, Expected: 600, Delivered: 600})
	if c := tally.Counts; tally.Latency.Count() != 500 || c.Due != 600 || c.DueInTime != 500 || c.PublishedInTime != 500 || c.DeliveredInTime != 500 {
		t.Errorf("the warm-up is not left out: %d latencies, %+v", tally.Latency.Count(), c)
	}
	for q, want := range map[float64]time.Duration{0.5: 0, 0.9: 500 * time.Millisecond, 0.99: 950 * time.Millisecond, 1: time.Second} {
		for name, h := range map[string]record.Histogram{"latency": tally.Latency, "send lag": tally.SendLag} {
			// A histogram keeps three digits, and its finest bucket is 64 ns wide.
			if got, _ := h.Quantile(q); (time.Duration(got) - want).Abs() > want/1000+64 {
				t.Errorf("%s at %v is %v, want %v", name, q, time.Duration(got), want)
			}
		}
	}
}

func TestUnacknowledgedMessagesOfADroppedPublisherAreNotLost(t *testing.T) {
	f := newFixture(t, pair+"qos: 1\nwindow: 4\n")
	m := f.take(time.Second)
	f.outboxes[0].Acked(2)
	if m = append(m, f.take(time.Second)...); len(m) != 6 || f.Progress().Unacked != 4 {
		t.Fatalf("%d sent, %+v", len(m), f.Progress())
	}
	f.outboxes[0].abandon()
	f.deliver(0, 0, m[0], m[3])
	tally := f.checkCounts(t, record.Counts{Published: 6, Expected: 3, Delivered: 2, Lost: 1, Excused: 3})
	if tally.Counts.Due != 10 || tally.Counts.WindowWaits != 2 || f.Progress().Unacked != 0 {
		t.Errorf("%+v, %+v", tally.Counts, f.Progress())
	}
}

func TestACountAtRateMaxLastsUntilItsLastEvent(t *testing.T) {
	f := newFixture(t, "clients: 2\nrate: max\nmessages: 3\nqos: 1\n")
	lasts := func(want, slack time.Duration, until string) {
		t.Helper()
		if _, got := f.Settle(nil); got < want || got > want+slack {
			t.Errorf("it lasts %v until the last %s, want %v", got, until, want)
		}
	}
	m := f.take(time.Millisecond)
	f.take(time.Second)
	lasts(time.Millisecond, 0, "send")
	f.deliver(0, 3*time.Millisecond, m...)
	lasts(3*time.Millisecond, 0, "receipt")
	f.set.origin.Store(clock.Now() - int64(time.Hour))
	f.outboxes[0].Acked(3)
	lasts(time.Hour, time.Minute, "acknowledgement") // Acked reads the real clock
}

func TestNothingIsHandedOutOnceTheContextHasEnded(t *testing.T) {
	f := newFixture(t, pair)
	ctx, cancel := context.WithCancel(t.Context())
	f.set.StopWith(ctx)
	before := len(f.take(250 * time.Millisecond))
	cancel()
	if after := len(f.take(time.Second)); before != 3 || after != 0 {
		t.Errorf("%d messages before the end and %d after, want 3 and 0", before, after)
	}
}

func TestAWaitForTheReceiveMaximumCountsAsAWindowWait(t *testing.T) {
	f := newFixture(t, pair+"qos: 1")
	o := f.outboxes[0]
	o.attach(fakeConn{terms: driver.Negotiated{ReceiveMaximum: 3}})
	o.start(0, pace.Never)
	o.Take(origin+int64(time.Second), make([]driver.Message, 2))
	before := o.reachedReceiveMaximum
	o.Take(origin+int64(time.Second), make([]driver.Message, 1))
	if tally, _ := f.Settle(nil); before || !o.reachedReceiveMaximum || o.receiveMaximum != 3 || tally.Counts.WindowWaits != 1 {
		t.Errorf("the limit of %d was reached after two messages: %v, and after three: %v, with %d waits",
			o.receiveMaximum, before, o.reachedReceiveMaximum, tally.Counts.WindowWaits)
	}
}

func TestTheWindowCountsTheMessagesOfTheCurrentBatch(t *testing.T) {
	f := newFixture(t, pair+"qos: 1\nwindow: 4\n")
	o, wakes := f.outboxes[0], 0
	o.attach(fakeConn{wake: func() { wakes++ }})
	first := len(takeBatch(o, origin+int64(time.Second)))
	o.Acked(1)
	o.Acked(1)
	if second := len(takeBatch(o, origin+int64(time.Second))); first != 4 || second != 2 || wakes != 1 {
		t.Errorf("batches of %d and %d with %d wake-ups between them, want 4 and 2 with one", first, second, wakes)
	}
}

func TestMessagesDueFromTheHoldOnWaitForTheNextConnection(t *testing.T) {
	f := newFixture(t, pair+"qos: 1\n")
	o := f.outboxes[0]
	o.resume(int64(300 * time.Millisecond))
	if n := len(f.take(time.Second)); n != 3 || o.idle() {
		t.Errorf("%d were sent before the hold, want 3; idle before their acknowledgements: %v", n, o.idle())
	}
	if o.Acked(3); !o.idle() || o.finished() {
		t.Errorf("at the hold, idle is %v and finished is %v", o.idle(), o.finished())
	}
	o.resume(pace.Never)
	if n := len(f.take(time.Second)); n != 7 || !o.finished() {
		t.Errorf("%d were sent after the hold, want 7; finished is %v", n, o.finished())
	}
}

func TestAbandonRacingWithAckedLeavesNothingUnacknowledged(t *testing.T) {
	f := newFixture(t, "publishers: 200\nsubscribers: 0\nrate: 10\nduration: 1s\nqos: 1\n")
	var running sync.WaitGroup
	for _, o := range f.outboxes {
		takeBatch(o, origin+int64(time.Second))
		running.Go(o.abandon)
		running.Go(func() {
			for range 6 {
				o.Acked(1)
			}
		})
	}
	running.Wait()
	if got, want := f.Progress(), (ledger.Progress{Published: 2000, Acked: 1200}); got != want {
		t.Errorf("progress is %+v, want %+v", got, want)
	}
	for _, sent := range f.Sent() {
		if sent.Published != 10 || sent.Owed != 6 {
			t.Fatalf("%+v, want 10 published and 6 owed", sent)
		}
	}
}
