package amqp

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/broker/internal/store"
	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/amqp"
)

// randomSession returns frames that mostly make sense, about a few queues and exchanges.
func randomSession(seed uint64) (stream []byte) {
	random := rand.New(rand.NewPCG(seed, 0))
	name := func() []byte { return []byte{"abc"[random.IntN(3)]} }
	flag := func() bool { return random.IntN(2) == 0 }
	options := map[byte]wire.Table{
		'a': wire.Table{}.Add("x-dead-letter-exchange", wire.String("b")),
		'b': wire.Table{}.Add("x-dead-letter-exchange", wire.String("a")).Add("x-max-length", wire.Int64(2)),
		'c': wire.Table{}.Add("x-max-length", wire.Int64(1)).Add("x-overflow", wire.String("reject-publish")),
	}
	ids := []wire.MethodID{
		wire.QueueDeclare, wire.QueueDeclare, wire.QueueDeclare, wire.ExchangeDeclare, wire.ExchangeDeclare, wire.QueueBind, wire.QueueBind,
		wire.QueueUnbind, wire.ExchangeBind, wire.QueuePurge, wire.QueueDelete, wire.ExchangeDelete, wire.BasicQos, wire.BasicConsume,
		wire.BasicCancel, wire.BasicGet, wire.BasicGet, wire.BasicAck, wire.BasicNack, wire.BasicRecover, wire.TxSelect, wire.TxCommit, wire.TxRollback,
	}
	for i := range 400 {
		channel := uint16(1 + random.IntN(2))
		if i == 0 {
			stream = append(stream, encode(2, wire.Method{ID: wire.ChannelOpen})...)
		}
		switch random.IntN(6) {
		case 0, 1:
			stream = append(stream, encodePublish(channel, string(name()), make([]byte, random.IntN(600)))...)
			continue
		case 2:
			for _, id := range []wire.MethodID{wire.ChannelClose, wire.ChannelCloseOk, wire.ChannelOpen} {
				stream = append(stream, encode(channel, wire.Method{ID: id})...)
			}
		}
		m := wire.Method{
			ID: ids[random.IntN(len(ids))], Queue: name(), Exchange: name(), Destination: name(), RoutingKey: name(),
			ConsumerTag: []byte(strconv.Itoa(i)), PrefetchCount: 1, Global: flag(), NoAck: flag(), Multiple: true,
		}
		m.Requeue = m.ID == wire.BasicRecover || flag()
		m.Type, m.Arguments, m.AutoDelete = []byte(exchangeKinds[m.Exchange[0]-'a']), options[m.Queue[0]], m.Queue[0] == 'c'
		stream = append(stream, encode(channel, m)...)
	}
	return stream
}

// replay feeds a stream in pieces, checks that the server leaks nothing, and returns the methods that it sent.
func replay(t testing.TB, stream []byte, pieceSize func() int) (answers []wire.MethodID) {
	s := NewServer(testConfig())
	f := connect(t, s, 0)
	for len(stream) > 0 {
		n := min(len(stream), pieceSize())
		f.send(stream[:n])
		stream = stream[n:]
	}
	f.conn.Closed()
	closeAndCheckLeaks(t, s)
	for _, m := range f.read() {
		answers = append(answers, m.ID)
	}
	same(t, "what the connection counts", f.conn.unfinishedBytes+int64(f.conn.consumers), 0)
	return answers
}

func TestAnswersDoNotDependOnHowTheStreamIsSplit(t *testing.T) {
	deliveries := 0
	for seed := range uint64(40) {
		stream, random := randomSession(seed), rand.New(rand.NewPCG(seed, 1))
		whole := replay(t, stream, func() int { return len(stream) })
		same(t, fmt.Sprint("answers for seed ", seed), replay(t, stream, func() int { return 1 + random.IntN(100) }), whole)
		same(t, "the session lasted", slices.Contains(whole, wire.ConnectionClose), false)
		deliveries += len(slices.DeleteFunc(whole, func(id wire.MethodID) bool { return id != wire.BasicDeliver }))
	}
	if deliveries < 100 {
		t.Errorf("only %d deliveries: the sessions exercise too little", deliveries)
	}
}

// FuzzConnection sends anything at all after the handshake.
func FuzzConnection(f *testing.F) {
	for seed := range uint64(8) {
		f.Add(randomSession(seed)[:4000])
	}
	f.Fuzz(func(t *testing.T, stream []byte) { replay(t, stream, func() int { return 1000 }) })
}

func TestNothingIsLostWhileConsumersDisconnect(t *testing.T) {
	const publishers, each = 3, 1000
	s := NewServer(testConfig())
	addr := start(t, s)
	c := dial(t, addr)
	q := c.queue(nil)
	var running sync.WaitGroup
	defer running.Wait()
	for p := range publishers {
		publisher := c.other()
		running.Go(func() {
			for i := range each {
				if err := publisher.Publish("", q, false, false, text(fmt.Sprint(p, " ", i))); err != nil {
					t.Error(err)
				}
			}
		})
	}
	var mu sync.Mutex
	firsts := map[string]int{} // deliveries not marked as redelivered
	take := func(d amqp091.Delivery) {
		mu.Lock()
		defer mu.Unlock()
		if firsts[string(d.Body)] += 0; !d.Redelivered {
			firsts[string(d.Body)]++
		}
		_ = d.Ack(false) // this fails once the consumer's socket is closed
	}
	steady := c.other()
	defer steady.socket.Close()
	for i := range 12 {
		consumer := steady
		if i < 11 {
			consumer = c.other()
		}
		c.must(consumer.Qos(20, 0, false))
		deliveries := consumer.consume(q, "")
		running.Go(func() {
			left := 10 * i
			for d := range deliveries {
				if take(d); left == 0 && consumer != steady {
					consumer.socket.Close()
				}
				left--
			}
		})
		defer consumer.socket.Close()
	}
	testenv.Eventually(t, "every message has come and the queue is empty", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return len(firsts) == publishers*each && s.counters.queuedBytes.Load() == 0
	})
	mu.Lock()
	defer mu.Unlock()
	for body, n := range firsts {
		if n > 1 {
			t.Errorf("%s came %d times as a first delivery", body, n)
		}
	}
}

// pipeline returns a function that sends a batch of messages through an exchange to a consumer.
func pipeline(t testing.TB, kind string, size int, acknowledged, stored bool) (run func(), batch int) {
	batch = min(100, 100_000/size)
	s := NewServer(testConfig())
	if stored {
		var st *store.Store
		s, st = openStore(t)
		must(t, st.Start())
	}
	publisher, consumer := connect(t, s, 0), connect(t, s, 0)
	exchange, key := []byte(reservedPrefix+kind), []byte("some.routing.key")
	consumer.declareDurable("q", nil)
	consumer.consume("q", !acknowledged)
	consumer.call(wire.Method{ID: wire.QueueBind, Queue: []byte("q"), Exchange: exchange, RoutingKey: key, NoWait: true})
	if acknowledged {
		publisher.call(wire.Method{ID: wire.ConfirmSelect, NoWait: true})
	}
	properties := wire.Properties{Present: wire.Headers | wire.Expiration, Headers: wire.Table{}.Add("k", wire.True()), Expiration: []byte("60000")}
	if kind != "headers" {
		properties = wire.Properties{}
	}
	if stored {
		properties.Present, properties.DeliveryMode = properties.Present|wire.DeliveryMode, 2
	}
	one := wire.AppendContent(encode(1, wire.Method{ID: wire.BasicPublish, Exchange: exchange, RoutingKey: key}), 1,
		properties.Append(nil), make([]byte, size), wire.MinFrameMax)
	in, ack, sent := bytes.Repeat(one, batch), encode(1, wire.Method{ID: wire.BasicAck, Multiple: true}), int64(0)
	return func() {
		publisher.conn.Data(in)
		publisher.unread, consumer.unread = publisher.unread[:0], consumer.unread[:0]
		consumer.conn.Data(ack)
		if sent += int64(batch); s.counters.delivered.Load() != sent || s.pool.bytes != 0 {
			t.Fatalf("%d of %d messages were delivered", s.counters.delivered.Load(), sent)
		}
	}, batch
}

func eachPipeline(f func(name, kind string, size int, acknowledged, stored bool)) {
	for _, kind := range exchangeKinds {
		f(kind, kind, 64, false, false)
	}
	f("acknowledged", "direct", 64, true, false)
	f("stored", "direct", 64, true, true)
	f("10kB", "direct", 10_000, true, false)
}

func TestNoAllocationPerMessage(t *testing.T) {
	eachPipeline(func(name, kind string, size int, acknowledged, stored bool) {
		run, batch := pipeline(t, kind, size, acknowledged, stored)
		for range 5 {
			run()
		}
		allocations := testing.AllocsPerRun(10, run)
		if stored { // the store allocates a little for each commit
			allocations = math.Floor(allocations / float64(batch/4))
		}
		same(t, "allocations for "+name, allocations, 0)
	})
}

// BenchmarkProtocol leaves out the sockets.
func BenchmarkProtocol(b *testing.B) {
	eachPipeline(func(name, kind string, size int, acknowledged, stored bool) {
		b.Run(name, func(b *testing.B) {
			run, batch := pipeline(b, kind, size, acknowledged, stored)
			for b.Loop() {
				run()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*batch), "ns/message")
		})
	})
}
