package ledger

import (
	"slices"
	"testing"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

var (
	_ driver.BatchOutbox = (*Outbox)(nil)
	_ driver.BatchInbox  = (*Inbox)(nil)
)

func takeBatch(o *Outbox) (batch []driver.Delivery) {
	var messages [64]driver.Message
	for _, m := range messages[:o.TakeBatch(origin, messages[:])] {
		payload := m.Body
		if o.client.Group.Stamped() {
			payload = slices.Concat(m.Stamp[:], m.Body)
		}
		batch = append(batch, driver.Delivery{Topic: []byte(o.client.Topics[m.Topic]), Payload: payload})
	}
	return batch
}

func TestBatchRepaysEachPublisherItsOwn(t *testing.T) {
	const fanIn = "rate: max\nwindow: 8\ngroups:\n- {role: subscriber, count: 1, topics: a}\n- {role: publisher, count: 2, topics: a}\n"
	for _, c := range []struct {
		size string
		room [2]int
		want record.Counts
	}{
		{"size: 64\n", [2]int{5, 1}, record.Counts{Published: 22, Expected: 22, Delivered: 6, Lost: 16, Foreign: 1}},
		// Without stamps a receipt does not say whose it is.
		{"size: 4\n", [2]int{3, 3}, record.Counts{Published: 22, Expected: 22, Delivered: 6, Lost: 16, Foreign: 1, Untimed: 22}},
	} {
		b := newBench(t, c.size+fanIn)
		one, other := takeBatch(b.outboxes[0]), takeBatch(b.outboxes[1])
		if len(one) != 8 || len(other) != 8 {
			t.Fatalf("%d and %d were taken, want a window each", len(one), len(other))
		}
		b.inboxes[0].ReceiveBatch(origin, slices.Concat(one[:3], other[:1], []driver.Delivery{{Topic: one[0].Topic}}, one[3:5]))
		if room := [2]int{len(takeBatch(b.outboxes[0])), len(takeBatch(b.outboxes[1]))}; room != c.room {
			t.Errorf("%sroom for %v, want %v", c.size, room, c.room)
		}
		b.settles(t, c.want)
	}
}

// BenchmarkBatch is what a message costs the ledger under the native driver.
func BenchmarkBatch(b *testing.B) {
	l := newBench(b, "clients: 2\nrate: max\nduration: 1s\n")
	var messages [64]driver.Message
	batch := takeBatch(l.outboxes[0])
	b.ReportAllocs()
	b.ResetTimer()
	for done := 0; done < b.N; done += len(batch) {
		l.inboxes[0].ReceiveBatch(origin+1000, batch)
		batch = batch[:l.outboxes[0].TakeBatch(origin, messages[:])]
		for i := range batch {
			*(*[spec.StampSize]byte)(batch[i].Payload) = messages[i].Stamp
		}
	}
}
