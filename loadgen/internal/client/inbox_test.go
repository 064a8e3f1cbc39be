package client

import (
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/record"
)

func TestForeignAndDamagedMessagesDoNotCount(t *testing.T) {
	f := newFixture(t, "clients: 4\nrate: 10\nduration: 1s\n")
	m := f.take(0)[0]
	f.deliver(0, 0, driver.Delivery{Topic: m.Topic, Payload: nil}, driver.Delivery{Topic: m.Topic, Payload: []byte("x")}, driver.Delivery{Topic: m.Topic, Payload: make([]byte, 64)},
		driver.Delivery{Topic: m.Topic, Payload: m.Payload[:63]}, driver.Delivery{Topic: []byte("other"), Payload: m.Payload})
	for i := range m.Payload {
		damaged := slices.Clone(m.Payload)
		damaged[i] ^= 1
		f.deliver(0, 0, driver.Delivery{Topic: m.Topic, Payload: damaged})
	}
	f.deliver(1, 0, m)
	f.checkCounts(t, record.Counts{Published: 1, Expected: 1, Lost: 1, Foreign: 5 + 64, Misrouted: 1})
}

func TestShortPayloadsAreCountedNotTimed(t *testing.T) {
	f := newFixture(t, "publishers: 1\nsubscribers: 2\nrate: 10\nduration: 1s\nsize: 1\n")
	m := f.take(time.Second)
	f.deliver(0, 0, m[:7]...)
	f.deliver(0, 0, driver.Delivery{Topic: m[0].Topic, Payload: []byte("x")})
	f.deliver(1, 0, append(m, m[:2]...)...)
	tally := f.checkCounts(t, record.Counts{Published: 10, Expected: 20, Delivered: 17, Lost: 3, Duplicated: 2, Untimed: 20, Foreign: 1})
	if n := tally.Latency.Count(); n != 0 {
		t.Errorf("%d were timed", n)
	}
}

func TestARetainedLookalikeFromBeforeTheStartIsForeign(t *testing.T) {
	f := newFixture(t, pair+"text: online\n")
	m := f.take(time.Second)
	f.inboxes[0].Receive(origin-1, []driver.Delivery{{Topic: m[0].Topic, Payload: m[0].Payload, Flags: driver.Retained}})
	f.deliver(0, 0, m...)
	f.checkCounts(t, record.Counts{Published: 10, Expected: 10, Delivered: 10, Untimed: 10, Foreign: 1})
}

func TestTheBrokersFlagsReachTheLedger(t *testing.T) {
	f := newFixture(t, pair+"qos: 1\n")
	m := f.take(0)[0]
	f.inboxes[0].account.BeginAbsence().End()
	for _, m.Flags = range []driver.Flags{0, driver.Redelivered, driver.Retained, 0} {
		f.deliver(0, 0, m)
	}
	f.checkCounts(t, record.Counts{Published: 1, Expected: 1, Delivered: 1, Repeated: 2, Duplicated: 1})
}
