package ledger

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// fixture is a ledger with the test as its clients, its broker and its clock. Only one goroutine uses it, so it takes no locks.
type fixture struct {
	*Ledger
	publishers  []*Publisher
	subscribers []*Subscriber
}

// period is the time between the messages of every publisher in these tests.
const period = 100 * time.Millisecond

func newFixture(tb testing.TB, scenario string) *fixture {
	tb.Helper()
	study, err := config.Parse("test.yaml", []byte(scenario))
	if err != nil {
		tb.Fatal(err)
	}
	p, err := plan.New(&study.Cases()[0].Load, "token")
	if err != nil {
		tb.Fatal(err)
	}
	f := &fixture{Ledger: New(p)}
	for id, c := range p.Clients {
		if c.Group.Role == spec.Publisher {
			f.publishers = append(f.publishers, f.AddPublisher(id, int64(p.End/period), int64(p.Load.Duration/period)))
		} else {
			f.subscribers = append(f.subscribers, f.AddSubscriber(id))
			f.subscribers[len(f.subscribers)-1].Join()
		}
	}
	return f
}

// publish makes the first publisher send what is due by a time.
func (f *fixture) publish(at time.Duration) []Receipt { return f.publishAs(0, at) }

func (f *fixture) publishAs(publisher int, at time.Duration) (sent []Receipt) {
	p := f.publishers[publisher]
	topics := int64(len(p.client.Streams))
	for n := p.Published; n < p.Due && n*int64(period) <= int64(at); n++ {
		r := Receipt{Stream: p.client.Streams[n%topics]}
		if p.client.Group.Stamped() {
			r.Stamped, r.Seq, r.Due = true, n/topics, n*int64(period)
		}
		p.RecordPublished(int64(at), 1)
		sent = append(sent, r)
	}
	return sent
}

func (f *fixture) deliver(subscriber int, at time.Duration, messages ...Receipt) {
	for _, m := range messages {
		f.subscribers[subscriber].Record(int64(at), &m)
	}
}

// checkCounts settles the ledger, and compares the counts that say what became of the messages.
func (f *fixture) checkCounts(t *testing.T, want record.Counts) record.Tally {
	t.Helper()
	tally, _ := f.Settle(nil)
	got := tally.Counts
	got.Due, got.DueInTime, got.PublishedInTime, got.DeliveredInTime, got.WindowWaits = 0, 0, 0, 0, 0
	got.Acknowledged, got.AcknowledgedInTime = 0, 0
	if got != want {
		t.Errorf("counts are\n%+v, want\n%+v", got, want)
	}
	return tally
}

const pair = "clients: 2\nrate: 10\nduration: 1s\n"

func groups(publisher, subscriber string) string {
	return "protocol: mqtt-5\nrate: 10\nduration: 1s\ngroups:\n" +
		"- {name: p, role: publisher, count: 1, " + publisher + "}\n- {name: s, role: subscriber, " + subscriber + "}\n"
}

func TestLossDuplicatesAndOrderAreCountedExactly(t *testing.T) {
	f := newFixture(t, pair)
	m := f.publish(time.Second)
	f.deliver(0, time.Second, m[1], m[2], m[2], m[5], m[4], m[6], m[1], m[1], m[7])
	if got := f.Missing(nil); got != 4 {
		t.Errorf("%d missing, want the first, one in the middle and the last two", got)
	}
	f.checkCounts(t, record.Counts{Published: 10, Expected: 10, Delivered: 6, Lost: 4, Duplicated: 3, OutOfOrder: 1})
}

func TestNegativeLatencyIsKept(t *testing.T) {
	f := newFixture(t, pair)
	f.deliver(0, 250*time.Millisecond, f.publish(time.Second)...)
	tally := f.checkCounts(t, record.Counts{Published: 10, Expected: 10, Delivered: 10})
	if h := tally.Latency; h.Negative() != 7 || h.MinNs > -int64(650*time.Millisecond) || h.Count() != 10 {
		t.Errorf("latencies are %+v", h)
	}
}

func TestOverlappingFiltersMayRepeat(t *testing.T) {
	f := newFixture(t, groups("topics: [a/b, c]", `count: 1, topics: [a/+, "#"]`))
	m := f.publish(time.Second)
	f.deliver(0, 0, slices.Concat(m, m)...)
	f.checkCounts(t, record.Counts{Published: 10, Expected: 10, Delivered: 10, Repeated: 5, Duplicated: 5})
}

func TestCopiesInTheWarmUpLeaveTheRateOfUnstampedMessagesAlone(t *testing.T) {
	f := newFixture(t, "warmup: 1s\n"+groups("topics: [a/b], text: hi", `count: 1, topics: [a/+, "#"]`))
	for _, at := range []time.Duration{999 * time.Millisecond, 1999 * time.Millisecond} {
		m := f.publish(at)
		f.deliver(0, at, slices.Concat(m, m)...)
	}
	tally := f.checkCounts(t, record.Counts{Published: 20, Expected: 20, Delivered: 20, Repeated: 20, Untimed: 20})
	if got := tally.Counts.DeliveredInTime; got != 10 {
		t.Errorf("%d were delivered in the publishing phase, want 10", got)
	}
}

func TestSharedSubscriptionGetsEachOnce(t *testing.T) {
	f := newFixture(t, groups("topics: [a]", "count: 2, topics: [$share/g/a]"))
	m := f.publish(time.Second)
	f.deliver(1, 0, m[6:9]...)
	f.deliver(0, 0, m[:7]...)
	tally := f.checkCounts(t, record.Counts{Published: 10, Expected: 10, Delivered: 9, Lost: 1, Duplicated: 1})
	if len(tally.Shares) != 1 || !slices.Equal(tally.Shares[0].Received, []int64{6, 3}) {
		t.Errorf("shares are %+v", tally.Shares)
	}
}

func TestAnAcknowledgementAfterAbandonMakesItsMessageOwed(t *testing.T) {
	f := newFixture(t, groups("topics: [a, b], qos: 1", "count: 1, topics: ['#']"))
	p := f.publishers[0]
	f.publish(450 * time.Millisecond)
	p.RecordAcked(0, 1)
	p.Abandon()
	p.RecordAcked(0, 2)
	p.Abandon()
	if got, want := f.Progress(), (Progress{Published: 5, Acked: 3}); got != want {
		t.Errorf("progress is %+v, want %+v", got, want)
	}
	if got, want := f.Sent(), []Sent{{Stream: 0, Published: 3, Owed: 2}, {Stream: 1, Published: 2, Owed: 1}}; !reflect.DeepEqual(got, want) {
		t.Errorf("sent %+v, want %+v", got, want)
	}
}
