package amqp

import (
	"bytes"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	wire "mqlab/internal/wire/amqp"
)

// sendAll offers input until the connection has taken all of it, and is ready for more.
func (f *fakeTransport) sendAll(parts ...[]byte) {
	for f.send(parts...); f.waiting() || len(f.unconsumed) > 0; f.send() {
		for f.waiting() {
			select {
			case task := <-f.tasks:
				task()
			case <-time.After(taskDelay):
			}
		}
	}
}

func (f *fakeTransport) waiting() bool {
	f.conn.server.mu.Lock()
	defer f.conn.server.mu.Unlock()
	return f.conn.tasks > 0
}

// takeAll makes the connection hold all of a queue's messages, unacknowledged.
func (f *fakeTransport) takeAll(queue string) {
	for f.consume(queue, false); len(f.unread) > 0; f.conn.Drained() {
		f.unread = nil
	}
	f.call(wire.Method{ID: wire.BasicCancel, ConsumerTag: []byte(queue), NoWait: true})
}

// A longOperation works on n things. They are durable, so they are stored if the server has a store.
type longOperation struct {
	prepare func(f *fakeTransport, n int)
	request wire.Method
	reply   wire.MethodID // or 0
	ready   int           // the share of the n messages that is then in the queue: 0 or 1
}

func fillQueue(arguments wire.Table) func(*fakeTransport, int) {
	return func(f *fakeTransport, n int) {
		f.declareDurable("q", arguments)
		f.sendAll(bytes.Repeat(encodePersistent("", "q", nil), n))
	}
}

func holdQueue(arguments wire.Table) func(*fakeTransport, int) {
	return func(f *fakeTransport, n int) {
		fillQueue(arguments)(f, n)
		f.takeAll("q")
	}
}

func bindQueue(f *fakeTransport, n int) {
	f.declareDurable("q", nil)
	f.call(wire.Method{ID: wire.ExchangeDeclare, Exchange: []byte("x"), Type: []byte("direct"), Durable: true, NoWait: true})
	for i := range n / removalWork {
		f.sendAll(encode(1, wire.Method{ID: wire.QueueBind, Exchange: []byte("x"), RoutingKey: []byte(strconv.Itoa(i)), NoWait: true}))
	}
}

func addConsumers(f *fakeTransport, n int) {
	f.conn.server.config.MaxConsumers = 250_000
	f.declareDurable("q", nil)
	f.sendAll(bytes.Repeat(encode(1, wire.Method{ID: wire.BasicConsume, NoWait: true}), min(n/removalWork, 250_000)))
}

var longOperations = map[string]longOperation{
	"purge":        {prepare: fillQueue(nil), request: wire.Method{ID: wire.QueuePurge}, reply: wire.QueuePurgeOk},
	"delete":       {prepare: fillQueue(nil), request: wire.Method{ID: wire.QueueDelete}, reply: wire.QueueDeleteOk},
	"multiple ack": {prepare: holdQueue(nil), request: wire.Method{ID: wire.BasicAck, Multiple: true}},
	"requeue":      {prepare: holdQueue(nil), request: wire.Method{ID: wire.ChannelClose}, reply: wire.ChannelCloseOk, ready: 1},
	"dead letters": {prepare: holdQueue(wire.Table{}.Add("x-dead-letter-exchange", wire.String(""))), request: wire.Method{ID: wire.BasicNack, Multiple: true}, ready: 1},
	"overflow": {
		prepare: func(f *fakeTransport, n int) {
			f.declareDurable("q", wire.Table{}.Add("x-max-length", wire.Int64(0)))
			f.consume("q", false)
			for range n / 1000 {
				f.sendAll(bytes.Repeat(encodePersistent("", "q", nil), 1000))
				f.unread = nil
				f.conn.Drained()
			}
		},
		request: wire.Method{ID: wire.ChannelClose}, reply: wire.ChannelCloseOk,
	},
	"close with consumers":    {prepare: addConsumers, request: wire.Method{ID: wire.ChannelClose}, reply: wire.ChannelCloseOk},
	"delete with consumers":   {prepare: addConsumers, request: wire.Method{ID: wire.QueueDelete}, reply: wire.QueueDeleteOk},
	"delete a bound queue":    {prepare: bindQueue, request: wire.Method{ID: wire.QueueDelete}, reply: wire.QueueDeleteOk},
	"delete a bound exchange": {prepare: bindQueue, request: wire.Method{ID: wire.ExchangeDelete, Exchange: []byte("x")}, reply: wire.ExchangeDeleteOk},
}

// moreThanABatch is a number of messages that no batch has room for.
const moreThanABatch = 2*workPerBatch + 2000

// finishTasks lets a second pass in a synctest bubble.
func finishTasks(s *Server) {
	s.mu.Lock() // orders what the test has read before what the timers will write
	s.unlock()
	time.Sleep(time.Second)
	synctest.Wait()
}

func TestLongOperationsLeaveRoomForOthersAndFinish(t *testing.T) {
	for name, op := range longOperations {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := NewServer(testConfig())
				f, other := connect(t, s, 0), connect(t, s, 0)
				op.prepare(f, moreThanABatch)
				f.send(encode(1, op.request), encode(2, wire.Method{ID: wire.ChannelOpen}))
				f.expect()
				same(t, "the next frame waits, and a hang-up would not lose it", f.paused && f.heldOpen, true)

				other.declare("other")
				other.consume("other", true)
				other.publish("other", 2, 1)
				other.expect(wire.BasicDeliver, wire.BasicDeliver)

				finishTasks(s)
				f.send()
				f.expect(slices.DeleteFunc([]wire.MethodID{op.reply, wire.ChannelOpenOk}, func(id wire.MethodID) bool { return id == 0 })...)
				same(t, "held open", f.heldOpen, false)
				if q := s.queues["q"]; q != nil {
					same(t, "messages, bindings and consumers", []int{q.ready.len(), len(q.bindings), len(q.consumers)}, []int{op.ready * moreThanABatch, 0, 0})
				}
				same(t, "memory is in use", s.pool.bytes > 0, op.ready == 1)
				f.conn.Closed()
				other.conn.Closed()
				closeAndCheckLeaks(t, s)
			})
		})
	}
}

func TestGetWaitsForAMassExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewServer(testConfig())
		f := connect(t, s, 0)
		fillQueue(wire.Table{}.Add("x-message-ttl", wire.Int64(1000)))(f, 2*moreThanABatch)
		time.Sleep(time.Second)
		synctest.Wait()
		same(t, "expired in one batch", s.counters.expired.Load(), 2*workPerBatch)
		f.call(wire.Method{ID: wire.BasicGet})
		f.expect()
		finishTasks(s)
		f.expect(wire.BasicGetEmpty)
		same(t, "expired", s.counters.expired.Load(), 2*moreThanABatch)
	})
}

func TestAClosedConnectionsConsumersAndQueuesGoInParts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewServer(testConfig())
		f, other := connect(t, s, 0), connect(t, s, 0)
		addConsumers(f, moreThanABatch)
		f.send(bytes.Repeat(encode(1, wire.Method{ID: wire.QueueDeclare, Exclusive: true, NoWait: true}), 10))
		f.conn.Closed()
		same(t, "some are left", len(s.queues) > 1 && f.conn.consumers > 0, true)
		other.publish("q", 1, 1)
		finishTasks(s)
		f.expect()
		same(t, "queues, consumers and messages", []int{len(s.queues), f.conn.consumers, s.queues["q"].ready.len()}, []int{1, 0, 1})
	})
}

func TestAQueueThatIsBeingDeletedGetsNoMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewServer(testConfig())
		f, other := connect(t, s, 0), connect(t, s, 0)
		bindQueue(f, moreThanABatch)
		f.call(wire.Method{ID: wire.QueueDelete})
		for key := range s.exchanges["x"].byKey {
			other.send(encodePersistent("x", key, nil))
		}
		same(t, "some were published, and none was routed", s.counters.unroutable.Load() > 0 && s.pool.bytes == 0, true)
		finishTasks(s)
	})
}

func fanOut(f *fakeTransport, queues int) {
	for i := range queues {
		f.declareDurable(strconv.Itoa(i), nil)
		f.sendAll(encode(1, wire.Method{ID: wire.QueueBind, Exchange: []byte("amq.fanout"), NoWait: true}))
	}
}

func TestAReadThatFansOutIsHandledInParts(t *testing.T) {
	const queues, count = 1024, 100
	s := NewServer(testConfig())
	f := connect(t, s, 0)
	fanOut(f, queues)
	one := encodePersistent("amq.fanout", "", nil)
	in := bytes.Repeat(one, count)
	f.resumed = false
	consumed := f.conn.Data(in)
	same(t, "messages in the first batch", consumed/len(one), workPerBatch/(2*queues)) // a unit each to route and to queue
	same(t, "it asks for the rest", f.resumed && f.heldOpen, true)
	f.send(in[consumed:])
	same(t, "messages in a queue", s.queues["0"].ready.len(), count)
}

// BenchmarkLongestBatch reports the longest that an operation keeps another client from the lock, at about the default limits.
func BenchmarkLongestBatch(b *testing.B) {
	const messages = 3_000_000
	operations := map[string]longOperation{
		"expiry": {prepare: func(f *fakeTransport, n int) {
			holdQueue(nil)(f, n)
			for ch, i := f.conn.channels[1], 0; i < n; i++ {
				ch.unacked.at(i).expires = 1
			}
		}, request: wire.Method{ID: wire.ChannelClose}},
		"commit of publishes": {prepare: func(f *fakeTransport, _ int) {
			f.call(wire.Method{ID: wire.TxSelect})
			fillQueue(nil)(f, 250_000)
		}, request: wire.Method{ID: wire.TxCommit}},
		"commit of acks": {prepare: func(f *fakeTransport, _ int) {
			holdQueue(nil)(f, 1_000_000)
			f.sendAll(encode(1, wire.Method{ID: wire.TxSelect}), encode(1, wire.Method{ID: wire.BasicAck, Multiple: true}))
		}, request: wire.Method{ID: wire.TxCommit}},
		"close with exclusive queues": {prepare: func(f *fakeTransport, _ int) {
			f.sendAll(bytes.Repeat(encode(1, wire.Method{ID: wire.QueueDeclare, Exclusive: true, NoWait: true}), 130_000))
		}, request: wire.Method{ID: wire.ChannelOpen}}, // an error that closes the connection
	}
	for name, op := range longOperations {
		operations[name] = op
	}
	for _, stored := range []bool{false, true} {
		measure := func(name string, prepare func(*fakeTransport, int), request []byte) {
			b.Run(fmt.Sprintf("%s/stored=%v", name, stored), func(b *testing.B) {
				var longest time.Duration
				for b.Loop() {
					longest = max(longest, longestBatch(b, stored, func(f *fakeTransport) { prepare(f, messages) }, request))
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(longest.Seconds()*1000, "ms/batch")
			})
		}
		for name, op := range operations {
			measure(name, op.prepare, encode(1, op.request))
		}
		measure("fill", func(f *fakeTransport, _ int) { f.declareDurable("q", nil) }, bytes.Repeat(encodePersistent("", "q", nil), messages))
		measure("fan out a read", func(f *fakeTransport, _ int) { fanOut(f, 2000) }, bytes.Repeat(encodePersistent("amq.fanout", "", nil), 2000))
		measure("fan out a message", func(f *fakeTransport, _ int) { fanOut(f, 100_000) }, encodePersistent("amq.fanout", "", nil))
	}
}

func longestBatch(b *testing.B, stored bool, prepare func(*fakeTransport), request []byte) (longest time.Duration) {
	config := testConfig()
	s := NewServer(config)
	if stored {
		withStore, st := load(b, b.TempDir(), config)
		must(b, st.Start())
		defer st.Close()
		s = withStore
	}
	defer s.Close()
	f := connect(b, s, 0)
	prepare(f)
	runtime.GC()
	done := make(chan struct{})
	go func() {
		defer close(done)
		f.sendAll(request)
	}()
	for busy := true; busy; time.Sleep(taskDelay / 2) {
		select {
		case <-done:
			busy = false
		default:
		}
		asked := time.Now()
		s.mu.Lock()
		longest, busy = max(longest, time.Since(asked)), busy || s.tasks.n > 0
		s.mu.Unlock()
	}
	return longest
}
