package mqtt

import (
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/shirou/gopsutil/v3/process"

	wire "mqlab/internal/wire/mqtt"
)

const burstMessages = 64

// A relay passes bursts of messages through the server over real sockets. Its own part allocates nothing.
type relay struct {
	pub    *testClient
	subs   []*testClient
	qos    byte
	bursts [][]byte
	next   int
	acks   []byte
}

func (r *relay) addBurst(m wire.Publish, topic func() string) {
	var burst []byte
	for id := range uint16(burstMessages) {
		m.Topic, m.ID = []byte(topic()), id+1
		burst = m.Append(burst, r.pub.v)
	}
	r.bursts = append(r.bursts, burst)
}

// pass sends a burst and completes every acknowledgement exchange.
func (r *relay) pass() error {
	r.next = (r.next + 1) % len(r.bursts)
	if _, err := r.pub.conn.Write(r.bursts[r.next]); err != nil {
		return err
	}
	for _, sub := range r.subs {
		if err := r.answer(sub, int(max(r.qos, 1))); err != nil {
			return err
		}
	}
	return r.answer(r.pub, int(r.qos))
}

var answers = [16]wire.Type{wire.PUBREC: wire.PUBREL, wire.PUBREL: wire.PUBCOMP}

func (r *relay) answer(p *testClient, rounds int) error {
	for range rounds {
		r.acks = r.acks[:0]
		for range burstMessages {
			packet, err := p.read()
			if err != nil {
				return err
			}
			if t := answers[packet.Type()]; t != 0 {
				r.acks = wire.Ack{Type: t, ID: uint16(packet.Body[0])<<8 | uint16(packet.Body[1])}.Append(r.acks, p.v)
			} else if packet.Type() == wire.PUBLISH && r.qos > 0 {
				var m wire.Publish
				if err := m.Parse(packet, p.v); err != nil {
					return err
				}
				r.acks = wire.Ack{Type: wire.PUBACK + wire.Type(r.qos-1), ID: m.ID}.Append(r.acks, p.v)
			}
		}
		if len(r.acks) > 0 {
			if _, err := p.conn.Write(r.acks); err != nil {
				return err
			}
		}
	}
	return nil
}

var shapes = []struct {
	name        string
	v           wire.Version
	qos         byte
	subscribers int
	size        int
	topics      int
	persistent  bool
}{
	{"qos0", wire.V311, 0, 1, 64, 1, false},
	{"qos1", wire.V311, 1, 1, 64, 1, false},
	{"qos1-persistent", wire.V311, 1, 1, 64, 1, true},
	{"qos2-persistent-mqtt5", wire.V5, 2, 1, 64, 1, true},
	{"fanout", wire.V311, 0, 20, 64, 1, false},
	{"many-topics", wire.V311, 0, 1, 64, 64, false},
	{"4KiB", wire.V311, 0, 1, 4096, 1, false},
}

// BenchmarkRelay reports the cost of a delivery to client and server together, and its allocations.
func BenchmarkRelay(b *testing.B) {
	for _, shape := range shapes {
		b.Run(shape.name, func(b *testing.B) {
			server := start(b)
			r := &relay{pub: server.client(shape.v), qos: shape.qos}
			for i := range shape.subscribers {
				request := wire.Connect{Version: shape.v, ClientID: fmt.Sprint("sub", i), CleanStart: !shape.persistent,
					Properties: join(number(wire.SessionExpiry, 60), number(wire.TopicAliasMaximum, 8))}
				r.subs = append(r.subs, server.connect(request).subscribe("bench/+/t", shape.qos))
			}
			n := 0
			r.addBurst(wire.Publish{QoS: shape.qos, Payload: make([]byte, shape.size), Properties: number(wire.MessageExpiry, 60)}, func() string {
				n++
				return fmt.Sprint("bench/", n%shape.topics, "/t")
			})
			r.pub.check(r.pass())
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			for b.Loop() {
				if err := r.pass(); err != nil {
					b.Fatal(err)
				}
			}
			runtime.ReadMemStats(&after)
			deliveries := float64(b.N * burstMessages * shape.subscribers)
			b.ReportMetric(float64(b.Elapsed())/deliveries, "ns/delivery")
			b.ReportMetric(float64(after.Mallocs-before.Mallocs)/deliveries, "allocs/delivery")
		})
	}
}

// relayWithSubscriptions has n subscriptions on distinct topics, a tenth with a wildcard, and publishes to them all in
// random order. That is the worst case: no message finds its route cached.
func relayWithSubscriptions(b *testing.B, n int) *relay {
	server := start(b)
	r := &relay{pub: server.client(wire.V311), subs: []*testClient{server.client(wire.V311)}}
	var batch []wire.Subscription
	for i := range n {
		filter := fmt.Sprint("site/", i, "/sensor/value")
		if i%10 == 0 {
			filter = fmt.Sprint("site/", i, "/+/value")
		}
		if batch = append(batch, wire.Subscription{Filter: filter}); len(batch) == 1000 {
			r.subs[0].sendSubscribe(nil, batch...)
			batch = nil
		}
	}
	server.waitForCounter(server.count.subscriptions, n)
	order, next := rand.New(rand.NewPCG(5, 5)).Perm(n), 0
	for range 100_000 / burstMessages {
		r.addBurst(wire.Publish{Payload: make([]byte, 64)}, func() string {
			next++
			return fmt.Sprint("site/", order[next%n], "/sensor/value")
		})
	}
	return r
}

func cpuTime(b *testing.B) time.Duration {
	times, err := (&process.Process{Pid: int32(os.Getpid())}).Times()
	if err != nil {
		b.Fatal(err)
	}
	return time.Duration((times.User + times.System) * float64(time.Second))
}

// BenchmarkSubscriptions alternates between 10,000 and 100,000 subscriptions, and reports the ratio of their CPU times.
func BenchmarkSubscriptions(b *testing.B) {
	const passes = 10_000
	relays := [2]*relay{relayWithSubscriptions(b, 10_000), relayWithSubscriptions(b, 100_000)}
	var spent [2]time.Duration
	for b.Loop() {
		for i, r := range relays {
			began := cpuTime(b)
			for range passes {
				if err := r.pass(); err != nil {
					b.Fatal(err)
				}
			}
			spent[i] += cpuTime(b) - began
		}
	}
	deliveries := float64(b.N * passes * burstMessages)
	b.ReportMetric(float64(spent[0])/deliveries, "ns/delivery-10k")
	b.ReportMetric(float64(spent[1])/deliveries, "ns/delivery-100k")
	b.ReportMetric(float64(spent[1])/float64(spent[0]), "100k/10k")
}
