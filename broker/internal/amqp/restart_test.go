package amqp

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/broker/internal/store"
	"mqlab/broker/internal/transport"
	"mqlab/internal/testenv"
)

const dataFile = "mqlab.data"

// load opens a data folder and restores a server from it, as the broker does. It leaves the store to be started.
func load(t testing.TB, folder string, config Config) (*Server, *store.Store) {
	t.Helper()
	st, err := store.Open(store.Config{Folder: folder, Counters: config.Counters, Log: config.Log})
	must(t, err)
	config.Store = st
	s := NewServer(config)
	loader := s.NewLoader()
	must(t, st.Load(loader.Restore))
	loader.Finish()
	return s, st
}

// storedKinds counts the live records of each kind in a folder that is not in use.
func storedKinds(t testing.TB, folder string) map[store.Kind]int {
	t.Helper()
	config, kinds := testConfig(), map[store.Kind]int{}
	st, err := store.Open(store.Config{Folder: folder, Counters: config.Counters, Log: config.Log})
	must(t, err)
	must(t, st.Load(func(r store.Record) error { kinds[r.Kind]++; return nil }))
	must(t, st.Close())
	return kinds
}

func folderWith(t testing.TB, data []byte) string {
	folder := t.TempDir()
	must(t, os.WriteFile(filepath.Join(folder, dataFile), data, 0o600))
	return folder
}

func readData(t testing.TB, folder string) []byte {
	data, err := os.ReadFile(filepath.Join(folder, dataFile))
	must(t, err)
	return data
}

// A durableBroker serves a data folder on a loopback port. Its client is replaced at each start.
type durableBroker struct {
	*client
	folder string
	change func(*Config)
	server *Server
	stop   func()
}

func startDurable(t *testing.T) *durableBroker {
	b := &durableBroker{client: &client{t: t}, folder: t.TempDir(), change: func(*Config) {}}
	b.start()
	return b
}

func (b *durableBroker) start() {
	t, config := b.t, testConfig()
	b.change(&config)
	s, st := load(t, b.folder, config)
	must(t, st.Start())
	sockets := transport.NewServer(transport.Config{})
	addr, err := sockets.Listen(transport.Endpoint{Addr: "127.0.0.1:0", Protocol: func(c *transport.Conn) transport.Handler { return s.Accept(c) }})
	must(t, err)
	sockets.Start()
	stopped := false
	b.server, b.stop = s, func() {
		if !stopped {
			stopped = true
			sockets.Close()
			closeAndCheckLeaks(t, s)
			must(t, st.Close())
		}
	}
	t.Cleanup(b.stop)
	b.client = dial(t, addr.String())
}

func (b *durableBroker) restart() {
	b.stop()
	b.start()
}

// crash goes on from a copy of the data file as it is now, which is what a kill would leave.
func (b *durableBroker) crash() {
	b.folder = folderWith(b.t, readData(b.t, b.folder))
	b.restart()
}

// roundTrip returns once the broker has handled all that was sent on the channel.
func (c *client) roundTrip() { c.must(c.Qos(0, 0, true)) }

func (c *client) durableQueue(arguments table) string {
	c.t.Helper()
	q, err := c.QueueDeclare(unique(), true, false, false, false, arguments)
	c.must(err)
	return q.Name
}

func (c *client) durableExchange(kind string) string {
	c.t.Helper()
	name := unique()
	c.must(c.ExchangeDeclare(name, kind, true, false, false, false, nil))
	return name
}

func persistent(body string) amqp091.Publishing {
	return amqp091.Publishing{Body: []byte(body), DeliveryMode: amqp091.Persistent}
}

// store publishes each word to a queue as a persistent message.
func (c *client) store(queue, words string) {
	c.t.Helper()
	for word := range strings.FieldsSeq(words) {
		same(c.t, "confirm of "+word, c.publish("", queue, persistent(word)), true)
	}
}

var restartTests = map[string]func(*durableBroker){
	"only what is durable is kept": func(b *durableBroker) {
		durable, quorum, transient := b.durableQueue(nil), b.durableQueue(table{"x-queue-type": "quorum"}), b.queue(nil)
		exclusive, err := b.QueueDeclare(unique(), true, false, true, false, nil)
		b.must(err)
		named, err := b.QueueDeclare("", true, false, false, false, nil)
		b.must(err)
		x, transientX := b.durableExchange("direct"), b.exchange("direct", nil)
		for _, q := range []string{durable, quorum, transient, exclusive.Name} {
			b.store(q, "a")
			b.fill(q, "b")
			b.store(q, "c")
		}
		b.restart()
		b.expectQueued(durable, "a c")
		b.expectQueued(quorum, "a b c")
		same(b.t, "what exists", []bool{b.hasQueue(named.Name), b.hasExchange(x), b.hasQueue(transient), b.hasQueue(exclusive.Name), b.hasExchange(transientX)},
			[]bool{true, true, false, false, false})
	},
	"declarations keep their arguments": func(b *durableBroker) {
		dead, alternate := b.durableQueue(nil), b.durableExchange("fanout")
		arguments := table{"x-queue-type": "quorum", "x-max-length": 1, "x-dead-letter-exchange": "", "x-dead-letter-routing-key": dead}
		q, x := b.durableQueue(arguments), unique()
		declareExchange := func() {
			b.must(b.ExchangeDeclare(x, "topic", true, true, true, false, table{"alternate-exchange": alternate}))
		}
		declareExchange()
		b.crash()
		same(b.t, "the exchange exists", b.hasExchange(x), true)
		declareExchange()
		b.store(q, "a b")
		b.expectQueued(dead, "a")
		_, err := b.QueueDeclare(q, true, false, false, false, arguments)
		b.must(err)
	},
	"bindings between durable ends are kept": func(b *durableBroker) {
		q, x, transient := b.durableQueue(nil), b.durableExchange("headers"), b.exchange("fanout", nil)
		b.must(b.ExchangeBind(x, "a.*", "amq.topic", false, nil))
		b.must(b.QueueBind(q, "", x, false, table{"x-match": "any", "k": "v"}))
		b.must(b.QueueBind(q, "", transient, false, nil))
		b.must(b.QueueBind(q, "kept", "amq.direct", false, nil))
		b.must(b.QueueBind(q, "removed", "amq.direct", false, nil))
		b.must(b.QueueUnbind(q, "removed", "amq.direct", nil))
		b.crash()
		b.must(b.ExchangeDeclare(transient, "fanout", false, false, false, false, nil))
		b.publish("amq.topic", "a.b", amqp091.Publishing{Body: []byte("matched"), Headers: table{"k": "v"}})
		b.publish("amq.topic", "a.b", text("unmatched"))
		b.publish(transient, "", text("transient"))
		b.publish("amq.direct", "kept", text("kept"))
		b.publish("amq.direct", "removed", text("removed"))
		b.expectQueued(q, "matched kept")
	},
	"a message keeps its address and properties": func(b *durableBroker) {
		q, m := b.durableQueue(nil), persistent(strings.Repeat("body", 100_000))
		m.Headers, m.MessageId, m.Priority = table{"k": "v"}, "id", 3
		b.must(b.QueueBind(q, "#", "amq.topic", false, nil))
		b.publish("amq.topic", "a.b", m)
		b.crash()
		d := b.get(q, true)
		same(b.t, "message", amqp091.Publishing{Body: d.Body, DeliveryMode: d.DeliveryMode, Headers: d.Headers, MessageId: d.MessageId, Priority: d.Priority}, m)
		same(b.t, "address", d.Exchange+" "+d.RoutingKey, "amq.topic a.b")
	},
	"a restored dead letter follows its CC and BCC keys, and is stored again": func(b *durableBroker) {
		dlx := b.durableExchange("direct")
		q, cc, bcc, m := b.durableQueue(table{"x-dead-letter-exchange": dlx}), b.durableQueue(nil), b.durableQueue(nil), persistent("a")
		b.must(b.QueueBind(cc, "cc", dlx, false, nil))
		b.must(b.QueueBind(bcc, "bcc", dlx, false, nil))
		m.Headers = table{"CC": []any{"cc"}, "BCC": []any{"bcc"}}
		b.publish("", q, m)
		b.restart()
		b.must(b.get(q, false).Reject(false))
		b.roundTrip()
		b.restart()
		b.expectQueued(q, "")
		b.expectQueued(cc, "a")
		b.expectQueued(bcc, "a")
	},
	"a shutdown marks what was delivered, and a crash marks everything": func(b *durableBroker) {
		q := b.durableQueue(nil)
		b.store(q, "a b c d e")
		b.get(q, false)
		b.must(b.get(q, false).Ack(false))
		b.must(b.get(q, false).Reject(true))
		b.roundTrip()
		b.restart()
		b.restart()
		for _, want := range []string{"a!", "c!", "d"} {
			same(b.t, "after a shutdown", show(b.get(q, false)), want)
		}
		b.crash()
		b.store(q, "f")
		b.expectQueued(q, "a! c! d! e! f")
	},
	"a time to live goes on while the broker is stopped": func(b *durableBroker) {
		dead := b.durableQueue(nil)
		q, short, long := b.durableQueue(table{"x-dead-letter-exchange": "", "x-dead-letter-routing-key": dead}), persistent("short"), persistent("long")
		short.Expiration, long.Expiration = "50", "3600000"
		b.store(q, "first") // keeps the others from the head, where they would expire
		b.publish("", q, short)
		b.publish("", q, long)
		b.stop()
		time.Sleep(50 * time.Millisecond)
		b.start()
		same(b.t, "head", show(b.get(q, true)), "first")
		same(b.t, "ready messages", b.inspect(q).Messages, 1)
		b.expectQueued(dead, "short")
	},
	"a shutdown deletes nothing that is auto-delete, and delivers nothing": func(b *durableBroker) {
		q, x := unique(), unique()
		_, err := b.QueueDeclare(q, true, true, false, false, nil)
		b.must(err)
		b.must(b.ExchangeDeclare(x, "fanout", true, true, false, false, nil))
		b.must(b.QueueBind(b.exclusiveQueue(), "", x, false, nil))
		b.store(q, "a")
		b.expectDeliveries(b.consume(q, ""), "a")
		for range 4 {
			_, err = b.other().Consume(q, "", true, false, false, false, nil)
			b.must(err)
		}
		b.restart()
		b.expectQueued(q, "a!")
		same(b.t, "the exchange exists", b.hasExchange(x), true)
	},
	"lower limits lose nothing": func(b *durableBroker) {
		q := b.durableQueue(table{"x-dead-letter-exchange": ""})
		b.store(q, "first second")
		b.change = func(c *Config) { c.MaxMessageBytes, c.MaxQueuedBytes, c.MaxTopologyBytes, c.Isolate = 1, 1, 1, true }
		b.restart()
		b.must(b.get(q, false).Reject(false))
		b.expectQueued(q, "second first")
	},
	"a fanned-out body is stored once, until its last queue is done with it": func(b *durableBroker) {
		const size = 100_000
		var queues []string
		for range 10 {
			queues = append(queues, b.durableQueue(nil))
			b.must(b.QueueBind(queues[len(queues)-1], "", "amq.fanout", false, nil))
		}
		b.publish("amq.fanout", "", persistent(strings.Repeat("x", size)))
		same(b.t, "copies in the file", len(readData(b.t, b.folder))/size, 1)
		for _, q := range queues {
			b.restart()
			same(b.t, "copies in memory", b.server.counters.queuedBytes.Load()/size, 1)
			same(b.t, "body", len(b.get(q, true).Body), size)
		}
		b.stop()
		same(b.t, "records", storedKinds(b.t, b.folder), map[store.Kind]int{kindQueue: 10, kindBinding: 10})
	},
	"every way out of a queue deletes the records": func(b *durableBroker) {
		x := b.durableExchange("fanout")
		filled := func(arguments table) string {
			q := b.durableQueue(arguments)
			b.must(b.QueueBind(q, "", x, false, nil))
			b.store(q, "a")
			return q
		}
		b.must(b.get(filled(nil), false).Ack(false))
		b.must(b.get(filled(nil), false).Reject(false))
		b.must(b.get(filled(table{"x-dead-letter-exchange": "nowhere"}), false).Nack(true, false))
		b.get(filled(nil), true)
		deliveries, err := b.Consume(filled(nil), "", true, false, false, false, nil)
		b.must(err)
		next(b.t, deliveries)
		_, err = b.QueuePurge(filled(nil), false)
		b.must(err)
		b.waitForCount(filled(table{"x-message-ttl": 1}), 0)
		filled(table{"x-max-length": 0})
		deleted := filled(nil)
		b.store(deleted, "b")
		unacknowledged := b.get(deleted, false)
		_, err = b.QueueDelete(deleted, false, false, false)
		b.must(err)
		b.must(unacknowledged.Reject(true))
		b.roundTrip()
		b.stop()
		same(b.t, "records", storedKinds(b.t, b.folder), map[store.Kind]int{kindExchange: 1, kindQueue: 8, kindBinding: 8})

		b.start()
		b.must(b.ExchangeDelete(x, false, false))
		b.server.mu.Lock()
		var names []string
		for name := range b.server.queues {
			names = append(names, name)
		}
		b.server.mu.Unlock()
		same(b.t, "there are live bytes", counted(b.server, "store_live_bytes") > 0, true)
		for _, name := range names {
			_, err = b.QueueDelete(name, false, false, false)
			b.must(err)
		}
		testenv.Eventually(b.t, "no bytes are live", func() bool { return counted(b.server, "store_live_bytes") == 0 })
		b.stop()
		same(b.t, "records", fmt.Sprint(storedKinds(b.t, b.folder)), "map[]")
	},
}

func TestRestarts(t *testing.T) {
	for name, test := range restartTests {
		t.Run(name, func(t *testing.T) { test(startDurable(t)) })
	}
}
