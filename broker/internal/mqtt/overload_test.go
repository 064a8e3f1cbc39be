package mqtt

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"mqlab/broker/internal/counter"
	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
)

func isolate(c *Config) { c.Isolate = true }

type testLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *testLog) use(c *Config) { c.Log = slog.New(slog.NewTextHandler(l, nil)) }

func (l *testLog) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *testLog) expect(t *testing.T, text string) {
	t.Helper()
	testenv.Eventually(t, "the log has "+text, func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		return strings.Contains(l.text.String(), text)
	})
}

func retainedNumber(i int, qos byte) wire.Publish {
	return retain(msg(fmt.Sprintf("dev/%06d", i), "old", qos))
}

// retainMany publishes in an order other than that of the topics.
func (r *testServer) retainMany(count int, qos byte) {
	pub, before := r.client(wire.V311), r.count.received.Load()
	var all []byte
	for i := range count {
		m := retainedNumber(i*7919%count, qos)
		m.ID = uint16(i + 1)
		all = m.Append(all, pub.v)
	}
	pub.send(all)
	r.waitForCounter(r.count.received, int(before)+count)
}

func TestRetainedMessagesAreSentAsTheReaderTakesThem(t *testing.T) {
	onBothTransports(t, func(t *testing.T, r *testServer) {
		const count = 5000
		r.retainMany(count, 1)
		sub := r.client(wire.V5, number(wire.ReceiveMaximum, 1)).subscribe("dev/#", 1)
		id := sub.expectMessage(retainedNumber(0, 1))
		r.mu.Lock()
		s := r.sessions["c2"]
		r.mu.Unlock()
		s.mu.Lock()
		queued := s.outbox.queue.len
		s.mu.Unlock()
		if queued > firstStepNodes {
			t.Errorf("%d messages are queued", queued)
		}
		for i := 1; i < count; i++ {
			sub.ack(wire.PUBACK, id)
			id = sub.expectMessage(retainedNumber(i, 1))
		}
		sub.ack(wire.PUBACK, id)
		sub.expectNothing()

		silent := r.client(wire.V311).subscribe("dev/#", 1)
		for i := range scanWindow {
			silent.expectMessage(retainedNumber(i, 1))
		}
		silent.expectNothing()
		silent.disconnect()

		fast := r.client(wire.V311).subscribe("+/+", 0)
		for i := range count {
			fast.expectMessage(retainedNumber(i, 0))
		}
		r.client(wire.V311).subscribe("+/+/nothing", 0).subscribe("dev/004999", 0).expectMessage(retainedNumber(4999, 0))
		equal(t, "unfinished scans", r.retained.scans.Load(), 0)
	})
}

// A subscriber gets each message that was retained when it subscribed once, and before the messages that follow it on its topic.
func TestRetainedMessagesThatChangeDuringAScan(t *testing.T) {
	const count = 4 * firstStepNodes
	r := start(t)
	r.retainMany(count, 1)
	sub, pub := r.client(wire.V5, number(wire.ReceiveMaximum, 1)).subscribe("dev/#", 1), r.client(wire.V5)
	expect := func(m wire.Publish) { sub.ack(wire.PUBACK, sub.expectMessage(m)) }
	for i := range 100 {
		expect(retainedNumber(i, 1))
	}
	changes := []wire.Publish{msg("dev/000080", "passed", 1), msg("dev/000200", "new", 1), msg("dev/000200", "newer", 1), msg("dev/000201", "", 1), msg("dev/x", "added", 1)}
	between := msg("dev/000200", "not retained", 1)
	pub.publish(between)
	for _, m := range changes {
		pub.publish(retain(m))
	}
	for i := 100; i < count; i++ {
		if i != 200 && i != 201 {
			expect(retainedNumber(i, 1))
		}
	}
	for _, m := range append([]wire.Publish{retainedNumber(200, 1), retainedNumber(201, 1), between}, changes...) {
		expect(m)
	}
	sub.expectNothing()
}

func TestReplacedRetainedMessagesStayWithinTheOfflineLimit(t *testing.T) {
	const count, limit = 1000, 200_000
	for qos := range byte(2) {
		r := start(t, isolate, func(c *Config) { c.MaxOfflineBytes = limit })
		r.retainMany(count, qos)
		sub := r.resume(wire.V311, "away")
		request := wire.Subscribe{ID: 1, Subscriptions: slices.Repeat([]wire.Subscription{{Filter: "dev/#", QoS: qos}}, 10)}
		sub.send((&wire.Disconnect{}).Append(request.Append(nil, sub.v), sub.v))
		r.waitForCounter(r.count.offlineSessions, 1)
		r.retainMany(count, qos)
		if kept := r.count.offlineBytes.Load(); kept > limit {
			t.Errorf("at QoS %d, %d bytes are kept", qos, kept)
		}
		r.connect(wire.Connect{Version: wire.V311, ClientID: "away", CleanStart: true})
		r.waitForCounter(r.count.offlineBytes, 0)
	}
}

func TestTooManyUnfinishedScansAreRefused(t *testing.T) {
	r := start(t)
	r.retainMany(2*firstStepNodes, 1)
	sub := r.client(wire.V5, number(wire.ReceiveMaximum, 1)).subscribe("dev/#", 1)
	sub.expectMessage(retainedNumber(0, 1))
	filters := make([]wire.Subscription, maxScans)
	for i := range filters {
		filters[i].Filter = fmt.Sprint("dev/+/", i)
	}
	equal(t, "the SUBACK", sub.sendSubscribe(nil, filters...), strings.Repeat("00 ", maxScans-1)+"97")
	sub.disconnect()
	testenv.Eventually(t, "the scans end with the session", func() bool { return r.retained.scans.Load() == 0 })
}

func TestExpiredRetainedMessagesMakeRoom(t *testing.T) {
	r, big := start(t, func(c *Config) { c.MaxRetainedBytes = 5000 }), strings.Repeat("x", 1000)
	pub := r.client(wire.V5)
	for i, m := range []wire.Publish{
		msg("a", big, 1, number(wire.MessageExpiry, 1000)), msg("b", big, 1, number(wire.MessageExpiry, 0)), msg("c", big, 1, number(wire.MessageExpiry, 0)),
		msg("c", big, 1), msg("d", big, 1), msg("e", big, 1),
	} {
		equal(t, "refusing "+string(m.Topic), pub.publish(retain(m)).Failed(), i == 5)
	}
}

// afterFirstTurn gives the value of a counter at the end of the first turn of a client's loop in which it is above 0.
func (r *testServer) afterFirstTurn(id string, c *counter.Counter) <-chan int64 {
	seen, conn := make(chan int64, 1), r.connOf(id)
	var watch func()
	watch = func() {
		if n := c.Load(); n > 0 {
			seen <- n
		} else {
			conn.Run(watch)
		}
	}
	conn.Run(watch)
	return seen
}

func TestDroppedMessagesCountAsWork(t *testing.T) {
	const sessions, count = 200, 2 * workPerTurn / 200
	r := start(t, isolate, func(c *Config) { c.MaxOfflineBytes = 1 })
	pub := r.client(wire.V311)
	for i := range sessions {
		r.resume(wire.V311, fmt.Sprint("away", i)).subscribe("a", 1).disconnect()
	}
	seen, m := r.afterFirstTurn("c1", r.count.dropped), msg("a", "", 1)
	m.ID = 1
	pub.send(bytes.Repeat(m.Append(nil, pub.v), count))
	if n := <-seen; n > workPerTurn+sessions {
		t.Errorf("%d messages were dropped in one turn", n)
	}
	r.waitForCounter(r.count.dropped, sessions*count)
}

func TestALongRequestTakesSeveralTurns(t *testing.T) {
	const count = 30_000
	r := start(t)
	filters, names := make([]wire.Subscription, count), make([]string, count)
	for i := range filters {
		names[i] = fmt.Sprint("f/", i)
		filters[i].Filter = names[i]
	}
	p := r.client(wire.V311)
	seen := r.afterFirstTurn("c1", r.count.subscriptions)
	equal(t, "the SUBACK", p.sendSubscribe(nil, filters...), strings.TrimSpace(strings.Repeat("00 ", count)))
	if n := <-seen; n > 2*filterBudget/filterCost {
		t.Errorf("%d subscriptions were made in one turn", n)
	}
	p.unsubscribe(names[count/2:]...)
	r.waitForCounter(r.count.subscriptions, count/2)
	p.disconnect()
	r.waitForCounter(r.count.subscriptions, 0)
}

func TestABurstWithALargeFanOutLosesNothingWhenItsPublisherLeaves(t *testing.T) {
	onBothTransports(t, func(t *testing.T, r *testServer) {
		const sessions, count = 400, 4 * workPerTurn / 400
		for i := range sessions {
			r.resume(wire.V311, fmt.Sprint("away", i)).subscribe("a/#", 0).disconnect()
		}
		sub, pub := r.client(wire.V311).subscribe("a/#", 0), r.client(wire.V311)
		var burst []byte
		for i := range count {
			m := msg(fmt.Sprint("a/", i), "", 0)
			burst = m.Append(burst, pub.v)
		}
		pub.send(burst)
		pub.conn.Close()
		for i := range count {
			sub.expectMessage(msg(fmt.Sprint("a/", i), "", 0))
		}
	})
}

func TestTheLogNamesTheSubscriberThatIsTheCause(t *testing.T) {
	var log testLog
	r := start(t, tinyBacklog, log.use, func(c *Config) { c.MaxOfflineBytes, c.MaxQueuedBytes = 3000, 4000 })
	r.fullSubscriber()
	r.client(wire.V311).sendPublish(largeMessage)
	log.expect(t, `"MQTT publishers wait for a slow subscriber" cause="its backlog is full" client=full`)

	r.resume(wire.V311, "abandoned").subscribe("b", 1).disconnect()
	r.resume(wire.V311, "away").subscribe("c", 1).disconnect()
	pub, payload := r.client(wire.V311), strings.Repeat("x", 2000)
	pub.publish(msg("b", payload, 1))
	pub.sendPublish(msg("b", payload, 1))
	log.expect(t, `the queue of the offline client \"abandoned\" is full`)
	r.client(wire.V5).publish(msg("c", payload, 1))
	log.expect(t, `the largest is that of client \"abandoned\"`)
}

func TestIsolateDropsOnlyForAFullOfflineSession(t *testing.T) {
	for name, limit := range map[string]func(*Config){
		"of one session": func(c *Config) { c.MaxOfflineBytes = 4000 },
		"of all":         func(c *Config) { c.MaxQueuedBytes = 4000 },
	} {
		t.Run(name, func(t *testing.T) {
			var log testLog
			r := start(t, isolate, limit, log.use)
			r.resume(wire.V311, "abandoned").subscribe("#", 1).disconnect()
			r.resume(wire.V311, "away").subscribe("b", 1).disconnect()
			healthy, pub := r.client(wire.V311).subscribe("#", 1), r.client(wire.V311)
			numbered := func(topic string, i int) wire.Publish { return msg(topic, fmt.Sprintf("%01000d", i), 1) }
			for i, topic := range []string{"a", "a", "a", "a", "a", "b"} {
				pub.publish(numbered(topic, i))
				healthy.expectMessage(numbered(topic, i))
			}
			r.waitForCounter(r.count.dropped, 3)
			log.expect(t, "client=abandoned dropped=")
			r.resume(wire.V311, "away").expectMessage(numbered("b", 5))
			back := r.resume(wire.V311, "abandoned")
			for i := range 3 {
				back.expectMessage(numbered("a", i))
			}
			back.expectNothing()
			r.stop()
			log.expect(t, "client=abandoned dropped=3")
		})
	}
}

func TestIsolateDropsOnlyForASlowReader(t *testing.T) {
	for qos := range byte(2) {
		var log testLog
		r := start(t, isolate, smallBacklog, log.use, func(c *Config) { c.MaxOfflineBytes = 1 << 20 })
		slow, healthy, pub := r.client(wire.V311).subscribe("a", qos), r.client(wire.V311).subscribe("a", 0), r.client(wire.V311)
		sent := 0
		for payload := strings.Repeat("x", 32<<10); r.count.dropped.Load() < 100; sent++ {
			pub.publish(msg("a", payload, 1))
			healthy.receive()
		}
		log.expect(t, `cause="it reads too slowly, and its backlog is full" client=c1`)
		equal(t, "publishers made to wait", r.count.pushedBack.Load(), 0)
		for range sent - int(r.count.dropped.Load()) {
			slow.receive()
		}
		slow.expectNothing()
	}
}
