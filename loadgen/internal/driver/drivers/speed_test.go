package drivers

import (
	"fmt"
	"io"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/payload"
	"mqlab/loadgen/internal/plan"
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
	// write and check, if set, are called for each message that is taken and each that is received.
	write func(m *driver.Message, seq int64)
	check func(d *driver.Delivery)
}

func newClosedLoopPair(t testing.TB, k kind, g spec.Group, total int) *closedLoopPair {
	return (&closedLoopPair{total: int64(total), window: 256}).connect(t, k, g)
}

// connect joins the pair. Its total, window and hooks must be set before, since the driver's goroutines read them.
func (c *closedLoopPair) connect(t testing.TB, k kind, g spec.Group) *closedLoopPair {
	r, broker := k.onFake(t)
	g.Rate.Max = true
	pub, sub := r.publisher(g, "a"), r.subscriber(g, "a")
	c.body, c.allReceived, c.allAcked = pub.body, make(chan struct{}), make(chan struct{})
	pub.Outbox, sub.Inbox = c, c
	from, to := broker.connected(pub, wire.Connack{}), broker.subscribed(sub)
	c.conn = pub.Conn
	go io.Copy(to, from) //nolint:errcheck // ends when the test closes them
	go io.Copy(from, to) //nolint:errcheck // likewise
	if g.QoS == 0 {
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
		batch[n].Topic, batch[n].Body = 0, c.body
		if taken := c.taken.Add(1); c.write != nil {
			c.write(&batch[n], taken-1)
		}
	}
	return len(batch)
}

func (c *closedLoopPair) Refused(int, fmt.Stringer) {}

func (c *closedLoopPair) Acked(n int) {
	if c.acked.Add(int64(n)) == c.total {
		close(c.allAcked)
	}
}

func (c *closedLoopPair) Receive(_ int64, batch []driver.Delivery) {
	for i := 0; c.check != nil && i < len(batch); i++ {
		c.check(&batch[i])
	}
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
		newClosedLoopPair(t, k, spec.Group{QoS: 1}, 66_000).run(t)
	})
}

func TestTheNativeDriverSendsAndReceivesATemplateWithoutAllocating(t *testing.T) {
	const window, windows = 16, 500
	g := spec.Group{Role: spec.Publisher, Count: 1, Topics: []string{"a"}, TextStamp: true, MaxSize: 200,
		Payload: `{"dev":"{client-id}","n":{seq},"at":"{time iso}","temp":{random 15..30},"id":"{stamp}"}`}
	p, err := plan.New(&spec.Load{Groups: []spec.Group{g}}, "token")
	check(t, err)
	codec, topic := payload.New(p), []byte("a")
	for g.QoS = range byte(3) {
		c := &closedLoopPair{total: window * windows, window: window}
		c.write = func(m *driver.Message, seq int64) {
			m.Body = codec.Writer(0).Write(&m.Stamp, &m.Buffer, payload.Stamp{Seq: seq})
		}
		// Under the race detector a sync.Pool drops a quarter of what it is given, so only some windows can be free of allocation.
		var stats runtime.MemStats
		var recognised, free int64
		c.check = func(d *driver.Delivery) {
			if s, _, ours := codec.Identify(0, topic, d.Payload); ours && s.Seq == recognised {
				recognised++
			}
			if before := stats.Mallocs; recognised%window == 0 {
				if runtime.ReadMemStats(&stats); stats.Mallocs == before {
					free++
				}
			}
		}
		if c.connect(t, kind{"native", spec.MQTT5, false}, g).run(t); recognised != window*windows || free < windows/50 {
			t.Errorf("QoS %d: %d of %d messages were recognised, and %d of %d windows needed no allocation", g.QoS, recognised, window*windows, free, windows)
		}
	}
}

// BenchmarkMessage is one message sent and received, with its acknowledgements. Run it with -cpu 1.
func BenchmarkMessage(b *testing.B) {
	for _, k := range kinds {
		for qos, name := range []string{",qos0", ",qos1", ",qos2"} {
			b.Run(k.String()+name, func(b *testing.B) {
				c := newClosedLoopPair(b, k, spec.Group{QoS: byte(qos)}, b.N)
				b.ReportAllocs()
				b.ResetTimer()
				c.run(b)
			})
		}
	}
}

// BenchmarkIdleClient is the heap and stack that a driver keeps for a subscribed client. Run it with -benchtime 1x.
func BenchmarkIdleClient(b *testing.B) {
	const clients = 900 // within the usual limit of open files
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
