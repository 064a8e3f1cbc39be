package drivers

import (
	"io"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// A closedLoopPair is a closed loop of one publisher and one subscriber. Their sockets are joined end to end, which
// makes a broker that allocates nothing: a PUBLISH and its acknowledgements look the same on both sides.
type closedLoopPair struct {
	conn                   driver.Conn
	body                   []byte
	total, window          int64
	taken, received, acked atomic.Int64
	asleep                 atomic.Bool
	allReceived, allAcked  chan struct{}
}

func newClosedLoopPair(t testing.TB, k kind, qos byte, total int) *closedLoopPair {
	r, broker := k.onFake(t)
	g := spec.Group{QoS: qos, Rate: spec.Rate{Max: true}}
	pub, sub := r.publisher(g, "a"), r.subscriber(g, "a")
	c := &closedLoopPair{body: pub.body, total: int64(total), window: 256, allReceived: make(chan struct{}), allAcked: make(chan struct{})}
	pub.Outbox, sub.Inbox = c, c
	from, to := broker.connected(pub, wire.Connack{}), broker.subscribed(sub)
	c.conn = pub.Conn
	go io.Copy(to, from) //nolint:errcheck // ends when the test closes them
	go io.Copy(from, to) //nolint:errcheck // likewise
	if qos == 0 {
		close(c.allAcked)
	}
	return c
}

func (c *closedLoopPair) run(t testing.TB) {
	c.conn.Wake()
	for _, done := range []chan struct{}{c.allReceived, c.allAcked} {
		select {
		case <-done:
		case <-testContext(t).Done():
			t.Fatalf("stuck with %d taken, %d received and %d acknowledged", c.taken.Load(), c.received.Load(), c.acked.Load())
		}
	}
}

func (c *closedLoopPair) Take(_ int64, batch []driver.Message) int {
	due := func() bool { return c.taken.Load() < min(c.total, c.received.Load()+c.window) }
	for n := range batch {
		if !due() {
			if c.asleep.Store(true); !due() {
				return n
			}
		}
		c.taken.Add(1)
		batch[n].Topic, batch[n].Body = 0, c.body
	}
	return len(batch)
}

func (c *closedLoopPair) Refused(int) {}

func (c *closedLoopPair) Acked(n int) {
	if c.acked.Add(int64(n)) == c.total {
		close(c.allAcked)
	}
}

func (c *closedLoopPair) Receive(_ int64, batch []driver.Delivery) {
	if c.received.Add(int64(len(batch))) == c.total {
		close(c.allReceived)
	}
	if c.asleep.Load() && c.asleep.Swap(false) {
		c.conn.Wake()
	}
}

func TestPacketIdentifiersWrap(t *testing.T) {
	t.Parallel()
	eachKindThat(t, func(k kind) bool { return k.driver == "native" && k.v5() && !k.secure }, func(t *testing.T, k kind) {
		newClosedLoopPair(t, k, 1, 66_000).run(t)
	})
}

// BenchmarkMessage is one message sent and received, with its acknowledgements. Run it with -cpu 1.
func BenchmarkMessage(b *testing.B) {
	for _, k := range kinds {
		for qos, name := range []string{",qos0", ",qos1", ",qos2"} {
			b.Run(k.String()+name, func(b *testing.B) {
				c := newClosedLoopPair(b, k, byte(qos), b.N)
				b.ReportAllocs()
				b.ResetTimer()
				c.run(b)
			})
		}
	}
}

// BenchmarkIdleClient is the heap and stack that a driver keeps for a subscribed client. Run it with -benchtime 1x.
func BenchmarkIdleClient(b *testing.B) {
	const clients = 900 // timeoutContext the usual limit of open files
	inUse := func() float64 {
		runtime.GC()
		runtime.GC() // the second empties the pools
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc + stats.StackInuse)
	}
	for _, k := range kinds {
		b.Run(k.String(), func(b *testing.B) {
			r := k.onMosquitto(b, testenv.StartMosquitto(b, testenv.MosquittoOptions{}))
			var all []*client
			for range clients {
				all = append(all, r.subscriber(spec.Group{KeepAlive: time.Minute}, "a"))
			}
			ctx, before := testContext(b), inUse()
			for _, c := range all {
				check(b, c.tryConnect(ctx))
				check(b, c.Subscribe(ctx))
			}
			b.ReportMetric((inUse()-before)/clients, "B/client")
			b.ReportMetric(0, "ns/op")
			runtime.KeepAlive(all)
		})
	}
}
