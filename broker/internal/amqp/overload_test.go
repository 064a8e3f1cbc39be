package amqp

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	wire "mqlab/internal/wire/amqp"
)

// costOf1000 is the memory of a queued message with a body of 1000 bytes.
const costOf1000 = 1024 + messageOverhead + entryOverhead

// overloadedServer has room for 100 such messages.
func overloadedServer(isolate bool) (*Server, *strings.Builder) {
	log := new(strings.Builder)
	return serverWith(func(c *Config) {
		c.MaxQueuedBytes, c.Isolate, c.Log = 100*costOf1000, isolate, slog.New(slog.NewTextHandler(log, nil))
	}), log
}

func expectLogged(t *testing.T, log *strings.Builder, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(log.String(), phrase) {
			t.Errorf("the log lacks %q:\n%s", phrase, log)
		}
	}
}

func TestBlockingLogsItsCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, log := overloadedServer(false)
		publisher, holder := connect(t, s, 0), connect(t, s, 0)
		holder.remote = netip.MustParseAddrPort("127.0.0.9:9")
		publisher.declare("large")
		publisher.declare("small")
		publisher.publish("large", 90, 1000)
		publisher.publish("small", 11, 1000)
		expectLogged(t, log, "blocking AMQP publishers", "largest_queue=large ready_bytes=106560 consumers=0")

		holder.consume("large", false)
		for range blockedLogPeriod / time.Second {
			same(t, "lines", strings.Count(log.String(), "\n"), 1)
			time.Sleep(time.Second)
			publisher.conn.Timeout()
		}
		expectLogged(t, log, "largest_queue=large ready_bytes=0 consumers=1 unacknowledged_bytes=106560 most_held_by=guest from=127.0.0.9:9")
	})
}

func TestIsolateDropsTheOldestOfTheLargestQueues(t *testing.T) {
	s, log := overloadedServer(true)
	f := connect(t, s, 0)
	for _, q := range []string{"a", "b", "small"} {
		f.declare(q)
		f.call(wire.Method{ID: wire.QueueBind, Exchange: []byte("amq.direct"), RoutingKey: []byte(q[:1]), NoWait: true})
	}
	f.call(wire.Method{ID: wire.QueueBind, Queue: []byte("b"), Exchange: []byte("amq.direct"), RoutingKey: []byte("a"), NoWait: true})
	f.publish("small", 10, 1000)
	const count = 500
	for range count { // a and b share these, so dropping from only one of them would free next to nothing
		f.send(encodePersistent("amq.direct", "a", make([]byte, 1000)))
		same(t, "within the limit", s.pool.bytes < s.config.MaxQueuedBytes+2*costOf1000, true)
	}
	f.expect()
	a, b := s.queues["a"].ready, s.queues["b"].ready
	same(t, "messages of the small queue", s.queues["small"].ready.len(), 10)
	same(t, "the newest are kept", a.len() > 70 && a.first().position == uint64(count-a.len()+1), true)
	same(t, "counted", s.counters.overloadDropped.Load(), int64(2*count-a.len()-b.len()))
	expectLogged(t, log, "dropping the oldest messages", "queue=a", "queue=b")
}

func TestIsolateClosesTheConnectionThatHoldsTheMemory(t *testing.T) {
	for _, deleted := range []bool{false, true} {
		s, log := overloadedServer(true)
		publisher, holder, modest := connect(t, s, 0), connect(t, s, 0), connect(t, s, 0)
		publisher.declare("q")
		publisher.declare("small")
		publisher.publish("q", 90, 1000)
		modest.call(wire.Method{ID: wire.BasicGet, Queue: []byte("q")})
		holder.takeAll("q")
		if deleted {
			publisher.call(wire.Method{ID: wire.QueueDelete, Queue: []byte("q"), NoWait: true})
		}
		publisher.publish("small", 20, 1000)
		publisher.expect()
		modest.expect(wire.BasicGetOk)
		same(t, "code", holder.expect(wire.ConnectionClose).Code, 506)
		same(t, "messages of the small queue", s.queues["small"].ready.len(), 20)
		same(t, "closed", s.counters.overloadClosed.Load(), 1)
		same(t, "some were dropped", s.counters.overloadDropped.Load() > 0, !deleted)
		expectLogged(t, log, "too much is unacknowledged", "bytes of queue 'q'", "user=guest")
	}
}

func TestIsolateDropsNothingForMemoryThatIsAboutToBeFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := serverWith(func(c *Config) { c.Isolate = true })
		f, publisher := connect(t, s, 0), connect(t, s, 0)
		publisher.declare("small")
		publisher.publish("small", 1, 1)
		fillQueue(nil)(f, moreThanABatch)
		f.call(wire.Method{ID: wire.QueuePurge})
		s.config.MaxQueuedBytes = s.pool.bytes
		publisher.publish("small", 1, 1)
		finishTasks(s)
		publisher.send()
		publisher.expect()
		same(t, "messages", s.queues["small"].ready.len(), 2)
	})
}
