package client

import (
	"fmt"
	"slices"
	"testing"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// The open loop has a message due every microsecond.
var messagePaths = []struct{ name, scenario string }{
	{"closed", "rate: max\n"},
	{"closed-qos1", "rate: max\nqos: 1\n"},
	{"open", "rate: 1000000\n"},
	{"open-qos1", "rate: 1000000\nqos: 1\n"},
	{"template", "rate: max\npayload: '" + `{"dev":"{client-id}","temp":{random 15..30},"id":"{stamp}"}'`},
	{"template-all-fields", "rate: max\npayload: '{i} {seq} {time} {time iso} {random -9.9..9.9} {stamp}'"},
	{"template-rewrites", "rate: max\ntolerate-rewrites: true\npayload: '{time} {stamp}'"},
	{"template-unstamped", "rate: max\npayload: '{client-id} {seq} {time iso} {random 0..99}'"},
}

// relay returns a function that does what a driver does: it takes up to size messages from a publisher, hands them to
// a subscriber, acknowledges them, and returns their number. A size of 1 is what paho uses.
func relay(tb testing.TB, scenario string, size int) (*fixture, func() int) {
	f := newFixture(tb, "clients: 2\nduration: 1h\nwindow: 128\n"+scenario)
	publisher := f.outboxes[0].plan
	var out driver.Outbox = f.outboxes[0]
	var in driver.Inbox = f.inboxes[0]
	messages, deliveries, now := make([]driver.Message, size), make([]driver.Delivery, size), origin
	return f, func() (n int) {
		now += int64(size) * 1000
		n = out.Take(now, messages)
		for i := range n {
			m, d := &messages[i], &deliveries[i]
			if d.Topic == nil { // without a template, only the stamps differ from one message to the next
				d.Topic, d.Payload = []byte(publisher.Topics[0]), slices.Concat(m.Stamp[:], m.Body)
			}
			if publisher.Group.Payload == "" {
				*(*[spec.StampSize]byte)(d.Payload) = m.Stamp
			} else {
				d.Payload = m.Body
			}
		}
		in.Receive(now+1000, deliveries[:n])
		if n > 0 && publisher.Group.Acknowledged() {
			out.Acked(n)
		}
		return n
	}
}

func TestAMessageNeedsNoAllocation(t *testing.T) {
	for _, path := range messagePaths {
		for _, size := range []int{1, 64} {
			f, step := relay(t, path.scenario, size)
			// AllocsPerRun rounds its average down, so each run has several steps.
			allocations := testing.AllocsPerRun(50, func() {
				for range 20 {
					step()
				}
			})
			if delivered := f.Progress().Delivered; allocations != 0 || delivered < int64(500*size) {
				t.Errorf("%s, batches of %d: %v allocations, with %d messages delivered", path.name, size, allocations, delivered)
			}
		}
	}
}

// BenchmarkTakeAndReceive measures what one message costs the generator, apart from its driver.
func BenchmarkTakeAndReceive(b *testing.B) {
	for _, path := range messagePaths {
		for _, size := range []int{1, 64} {
			b.Run(fmt.Sprintf("%s/batch-%d", path.name, size), func(b *testing.B) {
				f, step := relay(b, path.scenario, size)
				b.ReportAllocs()
				b.ResetTimer()
				done := 0
				for done < b.N {
					done += step()
				}
				if got := f.Progress().Delivered; got != int64(done) {
					b.Fatalf("%d of %d messages were delivered", got, done)
				}
			})
		}
	}
}
