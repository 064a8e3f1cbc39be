package client

import (
	"context"
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/plan"
	"mqlab/record"
)

// fixture is a Set with the test as its driver, its broker and its clock. Times are counted from the origin.
type fixture struct {
	*ledger.Ledger
	set      *Set
	outboxes []*outbox
	inboxes  []*inbox
}

// origin is so far off that the real pacer never rings.
const origin = int64(1000 * time.Hour)

// fakeConn is a connection that calls wake, if that is set, and does nothing else.
type fakeConn struct {
	terms driver.Negotiated
	wake  func()
}

func (fakeConn) Subscribe(context.Context) error { return nil }
func (fakeConn) Close(context.Context) error     { return nil }
func (c fakeConn) Negotiated() driver.Negotiated { return c.terms }
func (c fakeConn) Wake() {
	if c.wake != nil {
		c.wake()
	}
}

// newFixture returns clients that have subscribed and started.
func newFixture(tb testing.TB, scenario string) *fixture {
	tb.Helper()
	f := newUnstartedFixture(tb, scenario)
	f.set.Begin(origin)
	for _, o := range f.outboxes {
		o.attach(fakeConn{})
		o.start(0, pace.Never)
	}
	return f
}

func newUnstartedFixture(tb testing.TB, scenario string) *fixture {
	tb.Helper()
	study, err := config.Parse("test.yaml", []byte(scenario))
	if err != nil {
		tb.Fatal(err)
	}
	p, err := plan.New(&study.Cases()[0].Load, "token")
	if err != nil {
		tb.Fatal(err)
	}
	pacer, err := pace.Start()
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(pacer.Stop)
	set := NewSet(p, nil, pacer, func(int) bool { return true })
	f := &fixture{Ledger: set.Ledger, set: set}
	for _, c := range set.Clients {
		if c.outbox != nil {
			f.outboxes = append(f.outboxes, c.outbox)
		} else {
			f.inboxes = append(f.inboxes, c.inbox)
			c.inbox.account.Join()
		}
	}
	return f
}

// delivery returns a publisher's message as its subscribers receive it.
func delivery(o *outbox, m driver.Message) driver.Delivery {
	var stamp []byte
	if o.plan.Group.Stamped() {
		stamp = m.Stamp[:]
	}
	return driver.Delivery{Topic: []byte(o.plan.Topics[m.Topic]), Payload: slices.Concat(stamp, m.Body)}
}

// take returns what the first publisher may send at a time.
func (f *fixture) take(at time.Duration) (all []driver.Delivery) {
	o := f.outboxes[0]
	// An outbox pauses after each window of messages, so it is empty only when it says so twice.
	for m, refusals := make([]driver.Message, 1), 0; refusals < 2; {
		if refusals++; o.Take(origin+int64(at), m) > 0 {
			all, refusals = append(all, delivery(o, m[0])), 0
		}
	}
	return all
}

// takeBatch returns one batch of what a publisher may send at now, which is a reading of the clock.
func takeBatch(o *outbox, now int64) (batch []driver.Delivery) {
	var messages [64]driver.Message
	for _, m := range messages[:o.Take(now, messages[:])] {
		batch = append(batch, delivery(o, m))
	}
	return batch
}

func (f *fixture) deliver(inbox int, at time.Duration, messages ...driver.Delivery) {
	for _, m := range messages {
		f.inboxes[inbox].Receive(origin+int64(at), []driver.Delivery{m})
	}
}

// checkCounts settles the ledger, and compares the counts that say what became of the messages.
func (f *fixture) checkCounts(t *testing.T, want record.Counts) record.Tally {
	t.Helper()
	tally, _ := f.Settle(nil)
	got := tally.Counts
	got.Due, got.DueInTime, got.PublishedInTime, got.DeliveredInTime, got.ForeignInTime, got.WindowWaits = 0, 0, 0, 0, 0, 0
	got.Acknowledged, got.AcknowledgedInTime = 0, 0
	if got != want {
		t.Errorf("counts are\n%+v, want\n%+v", got, want)
	}
	return tally
}

const pair = "clients: 2\nrate: 10\nduration: 1s\n"
