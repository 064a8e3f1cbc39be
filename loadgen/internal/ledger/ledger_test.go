package ledger

import (
	"context"
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// bench is a ledger with the test as its broker and its clock. Times are from the origin.
type bench struct {
	*Ledger
	outboxes []*Outbox
	inboxes  []*Inbox
}

// origin is so far off that the real pacer never rings.
const origin = int64(1000 * time.Hour)

type message struct {
	topic, payload []byte
}

type idleConn struct{}

func (idleConn) Subscribe(context.Context) error { return nil }
func (idleConn) Negotiated() driver.Negotiated   { return driver.Negotiated{} }
func (idleConn) Wake()                           {}
func (idleConn) Close(context.Context) error     { return nil }

func newBench(tb testing.TB, scenario string) *bench {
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
	b := &bench{Ledger: New(p, pacer)}
	for id, c := range p.Clients {
		if c.Group.Role == spec.Publisher {
			b.outboxes = append(b.outboxes, b.Outbox(id))
		} else {
			b.inboxes = append(b.inboxes, b.Inbox(id))
			b.inboxes[len(b.inboxes)-1].Join()
		}
	}
	b.Begin(origin)
	for _, o := range b.outboxes {
		o.Start(idleConn{}, 0)
	}
	return b
}

// take returns what the first publisher may send at a time.
func (b *bench) take(at time.Duration) []message {
	o := b.outboxes[0]
	var all []message
	// An outbox pauses after each window's worth, so it is empty only when it says so twice.
	for m, refusals := (driver.Message{}), 0; refusals < 2; {
		if refusals++; o.Take(origin+int64(at), &m) {
			var stamp []byte
			if o.client.Group.Stamped() {
				stamp = m.Stamp[:]
			}
			all, refusals = append(all, message{[]byte(o.client.Topics[m.Topic]), slices.Concat(stamp, m.Body)}), 0
		}
	}
	return all
}

func (b *bench) give(inbox int, at time.Duration, messages ...message) {
	for _, m := range messages {
		b.inboxes[inbox].Receive(origin+int64(at), m.topic, m.payload, 0)
	}
}

// settles compares the counts that say what became of the messages.
func (b *bench) settles(t *testing.T, want record.Counts) record.Tally {
	t.Helper()
	tally, _ := b.Settle(nil)
	got := tally.Counts
	got.Due, got.DueInTime, got.PublishedInTime, got.DeliveredInTime, got.WindowWaits = 0, 0, 0, 0, 0
	if got != want {
		t.Errorf("counts are\n%+v, want\n%+v", got, want)
	}
	return tally
}

const pair = "clients: 2\nrate: 10\nduration: 1s\n"

func TestFaultsAreCountedToTheMessage(t *testing.T) {
	b := newBench(t, pair)
	m := b.take(time.Second)
	b.give(0, time.Second, m[1], m[2], m[2], m[5], m[4], m[6], m[1], m[1], m[7])
	if got := b.Missing(nil); got != 4 {
		t.Errorf("%d missing, want the first, one in the middle and the last two", got)
	}
	b.settles(t, record.Counts{Published: 10, Expected: 10, Delivered: 6, Lost: 4, Duplicated: 3, OutOfOrder: 1})
}

func TestLatencyRunsFromTheDueTime(t *testing.T) {
	b := newBench(t, "clients: 2\nrate: 100\nduration: 5s\nwarmup: 1s\n")
	// The publisher itself is held up for the third second, and the broker takes no time.
	for at := time.Duration(0); at < 6*time.Second; at += 10 * time.Millisecond {
		if at < 3*time.Second || at >= 4*time.Second {
			b.give(0, at, b.take(at)...)
		}
	}
	tally := b.settles(t, record.Counts{Published: 600, Expected: 600, Delivered: 600})
	if c := tally.Counts; tally.Latency.Count() != 500 || c.Due != 600 || c.DueInTime != 500 || c.PublishedInTime != 500 || c.DeliveredInTime != 500 {
		t.Errorf("the warm-up is not left out: %d latencies, %+v", tally.Latency.Count(), c)
	}
	for q, want := range map[float64]time.Duration{0.5: 0, 0.9: 500 * time.Millisecond, 0.99: 950 * time.Millisecond, 1: time.Second} {
		for name, h := range map[string]record.Histogram{"latency": tally.Latency, "send lag": tally.SendLag} {
			if got, _ := h.Quantile(q); (time.Duration(got) - want).Abs() > want/1000+finest {
				t.Errorf("%s at %v is %v, want %v", name, q, time.Duration(got), want)
			}
		}
	}
}

func TestNegativeLatencyIsKept(t *testing.T) {
	b := newBench(t, pair)
	b.give(0, 250*time.Millisecond, b.take(time.Second)...)
	tally := b.settles(t, record.Counts{Published: 10, Expected: 10, Delivered: 10})
	if h := tally.Latency; h.Negative() != 7 || h.MinNs > -int64(650*time.Millisecond) || h.Count() != 10 {
		t.Errorf("latencies are %+v", h)
	}
}

func TestStrangersAndDamageDoNotCount(t *testing.T) {
	b := newBench(t, "clients: 4\nrate: 10\nduration: 1s\n")
	m := b.take(0)[0]
	b.give(0, 0, message{m.topic, nil}, message{m.topic, []byte("x")}, message{m.topic, make([]byte, 64)},
		message{m.topic, m.payload[:63]}, message{[]byte("other"), m.payload})
	for i := range m.payload {
		damaged := slices.Clone(m.payload)
		damaged[i] ^= 1
		b.give(0, 0, message{m.topic, damaged})
	}
	b.give(1, 0, m)
	b.settles(t, record.Counts{Published: 1, Expected: 1, Lost: 1, Foreign: 5 + 64, Misrouted: 1})
}

func TestShortPayloadsAreCountedNotTimed(t *testing.T) {
	b := newBench(t, "publishers: 1\nsubscribers: 2\nrate: 10\nduration: 1s\nsize: 1\n")
	m := b.take(time.Second)
	b.give(0, 0, m[:7]...)
	b.give(0, 0, message{m[0].topic, []byte("x")})
	b.give(1, 0, append(m, m[:2]...)...)
	tally := b.settles(t, record.Counts{Published: 10, Expected: 20, Delivered: 17, Lost: 3, Duplicated: 2, Untimed: 20, Foreign: 1})
	if n := tally.Latency.Count(); n != 0 {
		t.Errorf("%d were timed", n)
	}
}

func groups(publisher, subscriber string) string {
	return "protocol: mqtt-5\nrate: 10\nduration: 1s\ngroups:\n" +
		"- {name: p, role: publisher, count: 1, " + publisher + "}\n- {name: s, role: subscriber, " + subscriber + "}\n"
}

func TestOverlappingFiltersMayRepeat(t *testing.T) {
	b := newBench(t, groups("topics: [a/b, c]", `count: 1, topics: [a/+, "#"]`))
	m := b.take(time.Second)
	b.give(0, 0, slices.Concat(m, m)...)
	b.settles(t, record.Counts{Published: 10, Expected: 10, Delivered: 10, Repeated: 5, Duplicated: 5})
}

func TestCopiesInTheWarmUpLeaveTheRateOfUnstampedMessagesAlone(t *testing.T) {
	b := newBench(t, "warmup: 1s\n"+groups("topics: [a/b], text: hi", `count: 1, topics: [a/+, "#"]`))
	for _, at := range []time.Duration{999 * time.Millisecond, 1999 * time.Millisecond} {
		m := b.take(at)
		b.give(0, at, slices.Concat(m, m)...)
	}
	tally := b.settles(t, record.Counts{Published: 20, Expected: 20, Delivered: 20, Repeated: 20, Untimed: 20})
	if got := tally.Counts.DeliveredInTime; got != 10 {
		t.Errorf("%d were delivered in the publishing phase, want 10", got)
	}
}

func TestSharedSubscriptionGetsEachOnce(t *testing.T) {
	b := newBench(t, groups("topics: [a]", "count: 2, topics: [$share/g/a]"))
	m := b.take(time.Second)
	b.give(1, 0, m[6:9]...)
	b.give(0, 0, m[:7]...)
	tally := b.settles(t, record.Counts{Published: 10, Expected: 10, Delivered: 9, Lost: 1, Duplicated: 1})
	if len(tally.Shares) != 1 || !slices.Equal(tally.Shares[0].Received, []int64{6, 3}) {
		t.Errorf("shares are %+v", tally.Shares)
	}
}

func TestAbsenceExcusesOnlyWhatTheBrokerNeedNotKeep(t *testing.T) {
	for name, c := range map[string]struct {
		publisher, subscriber string
		want                  record.Counts
	}{
		"clean session": {"qos: 1", "qos: 1", record.Counts{Expected: 7, Delivered: 5, Lost: 2, Excused: 3}},
		"QoS 0":         {"qos: 0", "qos: 1, persistent: true", record.Counts{Expected: 7, Delivered: 5, Lost: 2, Excused: 3}},
		"kept":          {"qos: 1", "qos: 1, persistent: true", record.Counts{Expected: 10, Delivered: 5, Lost: 5}},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, groups("topics: [a], "+c.publisher, "count: 1, topics: [a], "+c.subscriber))
			before := b.take(250 * time.Millisecond)
			b.give(0, 0, before[:2]...)
			leave := b.inboxes[0].Leave()
			if got, want := leave.Awaited(), min(c.want.Excused, 1); got != want {
				t.Errorf("%d awaited, want %d", got, want)
			}
			away := b.take(650 * time.Millisecond)
			leave.End()
			b.inboxes[0].Receive(origin, away[3].topic, away[3].payload, driver.Retained)
			b.give(0, 0, away[3])
			b.give(0, 0, b.take(time.Second)[:2]...)
			c.want.Published, c.want.Repeated = 10, 1
			b.settles(t, c.want)
		})
	}
}

func TestUnacknowledgedMessagesOfADroppedPublisherAreNotLost(t *testing.T) {
	b := newBench(t, pair+"qos: 1\nwindow: 4\n")
	m := b.take(time.Second)
	b.outboxes[0].Acked(2)
	if m = append(m, b.take(time.Second)...); len(m) != 6 || b.Progress().Unacked != 4 {
		t.Fatalf("%d sent, %+v", len(m), b.Progress())
	}
	b.outboxes[0].Abandon()
	b.give(0, 0, m[0], m[3])
	tally := b.settles(t, record.Counts{Published: 6, Expected: 3, Delivered: 2, Lost: 1, Excused: 3})
	if tally.Counts.Due != 10 || tally.Counts.WindowWaits != 2 || b.Progress().Unacked != 0 {
		t.Errorf("%+v, %+v", tally.Counts, b.Progress())
	}
}

func TestClosedLoopKeepsToItsWindow(t *testing.T) {
	b := newBench(t, "publishers: 1\nsubscribers: 3\nrate: max\nduration: 1s\nwindow: 6\n")
	sends := func(at time.Duration, want int, when string) []message {
		t.Helper()
		m := b.take(at)
		if len(m) != want {
			t.Fatalf("%s it sends %d, want %d", when, len(m), want)
		}
		return m
	}
	m := sends(0, 6, "at first")
	for inbox := range 3 {
		b.give(inbox, 0, m[1]) // the first is lost
	}
	sends(0, 2, "once two have gone by")
	watch := &pace.Alarm{Ring: func() {}}
	b.outboxes[0].checkStall(watch)
	sends(0, 0, "after one check")
	b.outboxes[0].checkStall(watch)
	sends(time.Second, 0, "after the end")
	sends(0, 6, "after a stall")
}

func BenchmarkTakeAndReceive(b *testing.B) {
	l := newBench(b, "clients: 2\nrate: max\nduration: 1s\n")
	topic, payload := []byte(l.outboxes[0].client.Topics[0]), make([]byte, 0, 64)
	var m driver.Message
	b.ReportAllocs()
	for b.Loop() {
		if l.outboxes[0].Take(origin, &m) {
			l.inboxes[0].Receive(origin+1000, topic, append(append(payload, m.Stamp[:]...), m.Body...), 0)
		}
	}
}

func TestARetainedLookalikeFromBeforeTheStartIsForeign(t *testing.T) {
	b := newBench(t, pair+"text: online\n")
	m := b.take(time.Second)
	b.inboxes[0].Receive(origin-1, m[0].topic, m[0].payload, driver.Retained)
	b.give(0, 0, m...)
	b.settles(t, record.Counts{Published: 10, Expected: 10, Delivered: 10, Untimed: 10, Foreign: 1})
}

func TestACountAtRateMaxLastsUntilItsLastEvent(t *testing.T) {
	b := newBench(t, "clients: 2\nrate: max\nmessages: 3\nqos: 1\n")
	lasts := func(want time.Duration, until string) {
		t.Helper()
		if _, got := b.Settle(nil); got < want || got > want+want/10 {
			t.Errorf("it lasts %v until the last %s, want %v", got, until, want)
		}
	}
	m := b.take(time.Millisecond)
	b.take(time.Second)
	lasts(time.Millisecond, "send")
	b.give(0, 3*time.Millisecond, m...)
	lasts(3*time.Millisecond, "receipt")
	b.origin.Store(clock.Now() - int64(time.Hour))
	b.outboxes[0].Acked(3)
	lasts(time.Hour, "acknowledgement")
}

func TestNothingIsHandedOutOnceTheContextHasEnded(t *testing.T) {
	b := newBench(t, pair)
	ctx, cancel := context.WithCancel(t.Context())
	b.StopWith(ctx)
	before := len(b.take(250 * time.Millisecond))
	cancel()
	if after := len(b.take(time.Second)); before != 3 || after != 0 {
		t.Errorf("%d messages before the end and %d after, want 3 and 0", before, after)
	}
}

type limitedConn struct{ idleConn }

func (limitedConn) Negotiated() driver.Negotiated { return driver.Negotiated{ReceiveMaximum: 3} }

func TestAWaitForTheReceiveMaximumIsTheBrokers(t *testing.T) {
	b := newBench(t, pair+"qos: 1")
	o := b.outboxes[0]
	o.Start(limitedConn{}, 0)
	o.TakeBatch(origin+int64(time.Second), make([]driver.Message, 2))
	before := o.Totals().ReceiveMaximum
	o.TakeBatch(origin+int64(time.Second), make([]driver.Message, 1))
	if tally, _ := b.Settle(nil); before != 0 || o.Totals().ReceiveMaximum != 3 || tally.Counts.WindowWaits != 1 {
		t.Errorf("the limit is %d below it and %d at it, with %d waits", before, o.Totals().ReceiveMaximum, tally.Counts.WindowWaits)
	}
}
