package amqp

import (
	"crypto/rand"
	"fmt"
	"log/slog"
	"net"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/broker/internal/counter"
	"mqlab/broker/internal/transport"
	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/amqp"
)

type table = amqp091.Table

// testTimeout only ends a test that has hung.
const testTimeout = 30 * time.Second

func testConfig() Config {
	return Config{
		Counters: new(counter.Set), Log: slog.New(slog.DiscardHandler),
		MaxMessageBytes: 1 << 20, MaxQueuedBytes: 1 << 30, MaxTopologyBytes: 1 << 28,
		MaxConsumers: 1000, MaxPendingBytes: 1 << 20, ConnectTimeout: testTimeout, SlowReaderTimeout: testTimeout,
	}
}

// start serves on a loopback port until the test ends, and then checks that nothing has leaked.
func start(t *testing.T, s *Server) string {
	t.Helper()
	sockets := transport.NewServer(transport.Config{})
	addr, err := sockets.Listen(transport.Endpoint{Addr: "127.0.0.1:0", Protocol: func(c *transport.Conn) transport.Handler { return s.Accept(c) }})
	must(t, err)
	sockets.Start()
	t.Cleanup(func() {
		sockets.Close()
		closeAndCheckLeaks(t, s)
	})
	return addr.String()
}

func closeAndCheckLeaks(t testing.TB, s *Server) {
	t.Helper()
	s.Close()
	s.mu.Lock() // a timer that has already fired may still be running
	defer s.mu.Unlock()
	for name, x := range s.exchanges {
		s.work = 0
		if name != "" && !strings.HasPrefix(name, reservedPrefix) {
			s.deleteExchange(x)
		}
		for b := range x.outgoing {
			s.unbind(b)
		}
	}
	same(t, "holdings", len(s.holdings), 0)
	if s.pool.bytes != 0 || s.topologyBytes != 0 || s.counters.blockedNow.Load() != 0 {
		t.Errorf("an empty server counts %d message bytes, %d topology bytes and %d blocked connections",
			s.pool.bytes, s.topologyBytes, s.counters.blockedNow.Load())
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func next[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case v, ok := <-from:
		if !ok {
			t.Fatal("the channel closed")
		}
		return v
	case <-time.After(testTimeout):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

// client is an amqp091-go channel whose helpers fail the test on any error.
type client struct {
	*amqp091.Channel
	t      *testing.T
	addr   string
	conn   *amqp091.Connection
	socket net.Conn
}

func dial(t *testing.T, addr string) *client {
	t.Helper()
	socket, err := net.Dial("tcp", addr)
	must(t, err)
	t.Cleanup(func() { socket.Close() })
	conn, err := amqp091.DialConfig("amqp://guest:guest@"+addr, amqp091.Config{Dial: func(_, _ string) (net.Conn, error) { return socket, nil }})
	must(t, err)
	return (&client{t: t, addr: addr, conn: conn, socket: socket}).channel()
}

// other returns a new connection to the same broker.
func (c *client) other() *client { return dial(c.t, c.addr) }

// channel returns a new channel on the same connection.
func (c *client) channel() *client {
	c.t.Helper()
	ch, err := c.conn.Channel()
	must(c.t, err)
	return &client{ch, c.t, c.addr, c.conn, c.socket}
}

func (c *client) must(err error) {
	c.t.Helper()
	must(c.t, err)
}

func unique() string { return "t" + rand.Text() }

func (c *client) declare(name string, arguments table) error {
	_, err := c.QueueDeclare(name, false, false, false, false, arguments)
	return err
}

func (c *client) queue(arguments table) string {
	c.t.Helper()
	name := unique()
	c.must(c.declare(name, arguments))
	return name
}

func (c *client) exclusiveQueue() string {
	c.t.Helper()
	q, err := c.QueueDeclare(unique(), false, false, true, false, nil)
	c.must(err)
	return q.Name
}

func (c *client) exchange(kind string, arguments table) string {
	c.t.Helper()
	name := unique()
	c.must(c.ExchangeDeclare(name, kind, false, false, false, false, arguments))
	return name
}

// bound returns a new queue with one binding.
func (c *client) bound(exchange, key string, arguments table) string {
	c.t.Helper()
	q := c.queue(nil)
	c.must(c.QueueBind(q, key, exchange, false, arguments))
	return q
}

// publish waits for the confirm, so that the message is in its queues on any broker, and reports whether it was an ack.
func (c *client) publish(exchange, key string, m amqp091.Publishing) bool {
	c.t.Helper()
	ch := c.channel()
	defer ch.Close()
	c.must(ch.Confirm(false))
	confirms := ch.NotifyPublish(make(chan amqp091.Confirmation, 1))
	c.must(ch.Publish(exchange, key, false, false, m))
	return next(c.t, confirms).Ack
}

func text(body string) amqp091.Publishing { return amqp091.Publishing{Body: []byte(body)} }

// fill publishes each word to a queue.
func (c *client) fill(queue, words string) {
	c.t.Helper()
	for word := range strings.FieldsSeq(words) {
		same(c.t, "confirm of "+word, c.publish("", queue, text(word)), true)
	}
}

func (c *client) consume(queue, tag string) <-chan amqp091.Delivery {
	c.t.Helper()
	deliveries, err := c.Consume(queue, tag, false, false, false, false, nil)
	c.must(err)
	return deliveries
}

// show marks a redelivered body with "!".
func show(d amqp091.Delivery) string {
	if d.Redelivered {
		return string(d.Body) + "!"
	}
	return string(d.Body)
}

// expectDeliveries checks the next deliveries, and returns the last.
func (c *client) expectDeliveries(from <-chan amqp091.Delivery, words string) (last amqp091.Delivery) {
	c.t.Helper()
	for word := range strings.FieldsSeq(words) {
		last = next(c.t, from)
		same(c.t, "delivery", show(last), word)
	}
	return last
}

func (c *client) inspect(queue string) amqp091.Queue {
	c.t.Helper()
	q, err := c.QueueDeclarePassive(queue, false, false, false, false, nil)
	c.must(err)
	return q
}

func (c *client) waitForCount(queue string, n int) {
	c.t.Helper()
	testenv.Eventually(c.t, fmt.Sprintf("the queue holds %d messages", n), func() bool { return c.inspect(queue).Messages == n })
}

// get waits for a message and takes it.
func (c *client) get(queue string, autoAck bool) (d amqp091.Delivery) {
	c.t.Helper()
	testenv.Eventually(c.t, "there is a message to get", func() (ok bool) {
		var err error
		d, ok, err = c.Get(queue, autoAck)
		c.must(err)
		return ok
	})
	return d
}

// expectQueued empties a queue and checks what was in it.
func (c *client) expectQueued(queue, words string) {
	c.t.Helper()
	want := strings.Fields(words)
	c.waitForCount(queue, len(want))
	for _, word := range want {
		same(c.t, "queued message", show(c.get(queue, true)), word)
	}
}

func (c *client) hasQueue(name string) bool {
	ch := c.channel()
	defer ch.Close()
	_, err := ch.QueueDeclarePassive(name, false, false, false, false, nil)
	return err == nil || !strings.Contains(err.Error(), "NOT_FOUND")
}

func (c *client) hasExchange(name string) bool {
	ch := c.channel()
	defer ch.Close()
	return ch.ExchangeDeclarePassive(name, "direct", false, false, false, false, nil) == nil
}

// failsWith checks that an action closes the channel with a code, and the connection too if the code is a hard one.
func (c *client) failsWith(code wire.Code, action func(*client)) (reason string) {
	c.t.Helper()
	channelClosed := c.NotifyClose(make(chan *amqp091.Error, 1))
	connClosed := c.conn.NotifyClose(make(chan *amqp091.Error, 1))
	action(c)
	err := next(c.t, channelClosed)
	same(c.t, err.Reason, err.Code, int(code))
	if code.Hard() {
		same(c.t, "the connection's error", next(c.t, connClosed).Code, int(code))
	} else {
		c.channel().queue(nil)
	}
	return err.Reason
}

// counted returns the value of one of the server's or its store's counters.
func counted(s *Server, name string) int64 {
	all := s.config.Counters.All()
	return all[slices.IndexFunc(all, func(c *counter.Counter) bool { return c.Name == name })].Load()
}
