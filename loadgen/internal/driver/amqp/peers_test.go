//go:build peers

package amqp

import (
	"testing"

	"github.com/shirou/gopsutil/v3/process"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/spec"
)

func TestOnPeers(t *testing.T) {
	addr, _ := testenv.RabbitMQ(t)
	onAnyBroker(t, addr)
}

// BenchmarkCPUAgainstPeers compares our CPU with RabbitMQ's, per delivered transient message: four pairs of clients,
// 64-byte payloads, automatic acknowledgement, as fast as they go. The brokers take turns within each iteration.
func BenchmarkCPUAgainstPeers(b *testing.B) {
	ours, theirs := &measuredBroker{}, &measuredBroker{}
	ours.addr, ours.pid = bundled(b)
	theirs.addr, theirs.pid = testenv.RabbitMQ(b)
	for _, m := range []*measuredBroker{ours, theirs} {
		m.round(b) // warms it up
		m.seconds, m.delivered = 0, 0
	}
	for b.Loop() {
		ours.round(b)
		theirs.round(b)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ours.perDelivery(), "mqlab-ns/delivery")
	b.ReportMetric(theirs.perDelivery(), "rabbitmq-ns/delivery")
	b.ReportMetric(ours.perDelivery()/theirs.perDelivery(), "mqlab/rabbitmq")
}

type measuredBroker struct {
	addr           string
	pid, delivered int
	seconds        float64
}

func (m *measuredBroker) perDelivery() float64 { return m.seconds * 1e9 / float64(m.delivered) }

func (m *measuredBroker) cpu(b *testing.B) float64 {
	p, err := process.NewProcess(int32(m.pid))
	must(b, err)
	times, err := p.Times()
	must(b, err)
	return times.User + times.System
}

func (m *measuredBroker) round(b *testing.B) {
	const each = 50_000
	r := openOn(b, pairing{m.addr, "amqp091"}, spec.Load{Exchange: "direct"})
	var publishers, subscribers []*client
	for _, key := range []string{"a", "b", "c", "d"} {
		subscribers = append(subscribers, r.subscriber(spec.Group{}, "", key))
		publishers = append(publishers, r.publisher(spec.Group{}, key))
	}
	before := m.cpu(b)
	for _, p := range publishers {
		p.publish(each)
	}
	for _, s := range subscribers {
		s.awaitReceipts(each)
	}
	m.seconds += m.cpu(b) - before
	for i, s := range subscribers {
		publishers[i].disconnect()
		wantEachOnce(b, s.disconnect().receipts, each)
		m.delivered += each
	}
}
