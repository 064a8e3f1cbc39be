package amqp

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"mqlab/broker/internal/store"
	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/amqp"
)

// openStore returns a server on an empty folder. Until the test starts the store, it is like a disk that never finishes a sync.
func openStore(t testing.TB) (*Server, *store.Store) { return openFolder(t, t.TempDir(), testConfig()) }

func openFolder(t testing.TB, folder string, config Config) (*Server, *store.Store) {
	s, st := load(t, folder, config)
	t.Cleanup(func() {
		s.Close()
		st.Close()
	})
	return s, st
}

func (f *fakeTransport) declareDurable(queue string, arguments wire.Table) {
	f.call(wire.Method{ID: wire.QueueDeclare, Queue: []byte(queue), Durable: true, Arguments: arguments, NoWait: true})
}

func encodePersistent(exchange, key string, body []byte) []byte {
	properties := wire.Properties{Present: wire.DeliveryMode, DeliveryMode: 2}
	publish := encode(1, wire.Method{ID: wire.BasicPublish, Exchange: []byte(exchange), RoutingKey: []byte(key)})
	return wire.AppendContent(publish, 1, properties.Append(nil), body, wire.MinFrameMax)
}

func (f *fakeTransport) waitForSync() {
	testenv.Eventually(f.t, "the output is released", func() bool { return !f.conn.held.pending() })
}

// preparedFolder has a durable queue "q" with one message, which is bound to a durable exchange "x".
func preparedFolder(t *testing.T) string {
	folder := t.TempDir()
	s, st := load(t, folder, testConfig())
	must(t, st.Start())
	f := connect(t, s, 0)
	f.declareDurable("q", nil)
	f.call(wire.Method{ID: wire.ExchangeDeclare, Exchange: []byte("x"), Type: []byte("fanout"), Durable: true})
	f.call(wire.Method{ID: wire.QueueBind, Exchange: []byte("x")})
	f.send(encodePersistent("", "q", nil))
	f.call(wire.Method{ID: wire.BasicGet}) // so that the next start has no undelivered record to delete
	f.conn.Closed()
	s.Close()
	must(t, st.Close())
	return folder
}

// durableRequests each change the state of preparedFolder. Those with again succeed once more, without changing anything.
var durableRequests = func() map[string]durableRequest {
	q, x, other := []byte("q"), []byte("x"), []byte("other")
	one := func(m wire.Method, reply wire.MethodID) durableRequest {
		return durableRequest{request: encode(1, m), reply: reply, again: true}
	}
	txSelect, txCommit := encode(1, wire.Method{ID: wire.TxSelect}), encode(1, wire.Method{ID: wire.TxCommit})
	return map[string]durableRequest{
		"queue.declare":    one(wire.Method{ID: wire.QueueDeclare, Queue: other, Durable: true}, wire.QueueDeclareOk),
		"queue.bind":       one(wire.Method{ID: wire.QueueBind, Queue: q, Exchange: x, RoutingKey: other}, wire.QueueBindOk),
		"queue.unbind":     one(wire.Method{ID: wire.QueueUnbind, Queue: q, Exchange: x, RoutingKey: q}, wire.QueueUnbindOk),
		"queue.purge":      one(wire.Method{ID: wire.QueuePurge, Queue: q}, wire.QueuePurgeOk),
		"queue.delete":     one(wire.Method{ID: wire.QueueDelete, Queue: q}, wire.QueueDeleteOk),
		"exchange.declare": one(wire.Method{ID: wire.ExchangeDeclare, Exchange: other, Type: []byte("topic"), Durable: true}, wire.ExchangeDeclareOk),
		"exchange.bind":    one(wire.Method{ID: wire.ExchangeBind, Destination: x, Exchange: []byte("amq.topic")}, wire.ExchangeBindOk),
		"exchange.delete":  one(wire.Method{ID: wire.ExchangeDelete, Exchange: x}, wire.ExchangeDeleteOk),
		"a confirm":        {before: encode(1, wire.Method{ID: wire.ConfirmSelect}), request: encodePersistent("x", "", nil), reply: wire.BasicAck},
		"a commit":         {before: append(bytes.Clone(txSelect), encodePersistent("x", "", nil)...), request: txCommit, reply: wire.TxCommitOk},
		"a commit of an ack": {
			before:  bytes.Join([][]byte{txSelect, encode(1, wire.Method{ID: wire.BasicGet, Queue: q}), encode(1, wire.Method{ID: wire.BasicAck, DeliveryTag: 1})}, nil),
			request: txCommit, reply: wire.TxCommitOk,
		},
	}
}()

type durableRequest struct {
	before, request []byte
	reply           wire.MethodID
	again           bool
}

func TestRepliesWaitForTheSync(t *testing.T) {
	data := readData(t, preparedFolder(t))
	for name, r := range durableRequests {
		t.Run(name, func(t *testing.T) {
			s, st := openFolder(t, folderWith(t, data), testConfig())
			clients := []*fakeTransport{connect(t, s, 0)}
			if r.again {
				clients = append(clients, connect(t, s, 0))
			}
			for _, f := range clients {
				f.send(r.before)
				f.read()
				f.send(r.request)
				f.expect()
			}
			must(t, st.Start())
			for _, f := range clients {
				f.waitForSync()
				f.expect(r.reply)
			}
		})
	}
}

func TestOtherTrafficDoesNotWaitForTheSync(t *testing.T) {
	s, _ := openFolder(t, preparedFolder(t), testConfig())
	publisher := connect(t, s, 0)
	publisher.call(wire.Method{ID: wire.ConfirmSelect, NoWait: true})
	publisher.send(encodePersistent("", "q", nil))
	publisher.expect()

	f := connect(t, s, 0)
	f.call(wire.Method{ID: wire.QueueDeclare, Queue: []byte("q"), Durable: true})
	f.call(wire.Method{ID: wire.QueueDeclare, Queue: []byte("transient")})
	f.call(wire.Method{ID: wire.QueueBind, Exchange: []byte("x")})
	f.call(wire.Method{ID: wire.ConfirmSelect, NoWait: true})
	f.send(encodePersistent("", "transient", nil))
	f.publish("q", 1, 1)
	f.expect(wire.QueueDeclareOk, wire.QueueDeclareOk, wire.QueueBindOk, wire.BasicAck, wire.BasicAck)
	f.consume("q", false)
	f.call(wire.Method{ID: wire.BasicAck, Multiple: true})
	f.call(wire.Method{ID: wire.QueueDelete, Queue: []byte("transient")})
	f.expect(wire.BasicDeliver, wire.BasicDeliver, wire.BasicDeliver, wire.QueueDeleteOk)
}

// If the broker crashed after a delivery but before that sync, the message would come again without the redelivered flag.
func TestNoClientGetsInBeforeTheUndeliveredRecordsAreGone(t *testing.T) {
	b := startDurable(t)
	b.store(b.durableQueue(nil), "a")
	b.stop()
	s, st := openFolder(t, b.folder, testConfig())
	f := accept(t, s, "::1")
	f.send([]byte(wire.ProtocolHeader), startOk("guest", "guest"))
	f.send(tuneAndOpen("/", 0))
	f.expect(wire.ConnectionStart, wire.ConnectionTune)
	must(t, st.Start())
	f.waitForSync()
	f.expect(wire.ConnectionOpenOk)
}

func TestASlowDiskPausesOnlyThoseWhoStore(t *testing.T) {
	s, st := openStore(t)
	publisher, other := connect(t, s, 0), connect(t, s, 0)
	publisher.declareDurable("q", nil)
	publisher.send(bytes.Repeat(encodePersistent("", "q", make([]byte, 1<<20)), 20))
	same(t, "paused", publisher.paused, true)
	same(t, "messages taken", s.counters.published.Load(), 16)
	other.publish("q", 2, 1)
	same(t, "with the transient ones", s.counters.published.Load(), 18)
	must(t, st.Start())
	next(t, publisher.tasks)()
	publisher.send()
	same(t, "once the disk has caught up", s.counters.published.Load(), 22)
}

func TestDeadLettersWaitForASlowDisk(t *testing.T) {
	s, st := openStore(t)
	f := connect(t, s, 0)
	f.declareDurable("dead", nil)
	f.call(wire.Method{ID: wire.QueueDeclare, Queue: []byte("transient"), NoWait: true, Arguments: wire.Table{}.Add("x-max-length", wire.Int64(0)).
		Add("x-dead-letter-exchange", wire.String("")).Add("x-dead-letter-routing-key", wire.String("dead"))})
	f.send(bytes.Repeat(encodePersistent("", "transient", make([]byte, 1<<20)), 20))
	same(t, "dead letters taken", s.counters.deadLettered.Load(), 16)
	must(t, st.Start())
	testenv.Eventually(t, "the rest have followed", func() bool { return s.counters.deadLettered.Load() == 20 })
}

func TestASlowCommitIsNotBlamedOnTheClient(t *testing.T) {
	config := testConfig()
	config.MaxPendingBytes, config.MaxMessageBytes, config.SlowReaderTimeout = 1000, 1000, time.Nanosecond
	s, st := openFolder(t, t.TempDir(), config)
	silent, stalled := connect(t, s, 2), connect(t, s, 2)
	silent.declareDurable("q", nil)
	stalled.declareDurable("q", nil)
	stalled.send(bytes.Repeat(encode(1, wire.Method{ID: wire.BasicQos}), 30_000))
	same(t, "paused for its unread replies", stalled.paused, true)
	closedAfterTicks := func() []bool {
		for range 2 * maxSilentTicks {
			time.Sleep(time.Millisecond)
			silent.conn.Timeout()
			stalled.conn.Timeout()
		}
		return []bool{silent.closed, stalled.closed}
	}
	same(t, "closed during the commit", closedAfterTicks(), []bool{false, false})
	same(t, "what it can read", string(silent.unread[:silent.heldAt]), strings.Repeat(string(heartbeatFrame), 2*maxSilentTicks))
	must(t, st.Start())
	silent.waitForSync()
	stalled.waitForSync()
	same(t, "closed after it", closedAfterTicks(), []bool{true, true})
}
