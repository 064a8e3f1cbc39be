//go:build peers && linux

package crashtest

import (
	"context"
	"errors"
	"math"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/internal/wire/mqtt"
)

const (
	// window is the most messages that a publisher has unanswered.
	window = 32
	// A publisher whose slowest sink is more than maxBacklog behind sends one message after each pause. That bounds the live data.
	maxBacklog = 500
	pause      = 5 * time.Millisecond
	noLimit    = math.MaxInt32
)

var (
	qos1V311 = stream{name: "qos1-v311", number: 1, qos: 1}
	qos1V5   = stream{name: "qos1-v5", number: 2, qos: 1}
	qos2V311 = stream{name: "qos2-v311", number: 3, qos: 2}
	qos2V5   = stream{name: "qos2-v5", number: 4, qos: 2}
	retained = stream{name: "retained", number: 5, qos: 1, retained: true}
	amqpOne  = stream{name: "amqp-one", number: 6}
	amqpTwo  = stream{name: "amqp-two", number: 7}

	mqttStreams = []stream{qos1V311, qos1V5, qos2V311, qos2V5, retained}
	amqpStreams = []stream{amqpOne, amqpTwo}
	allStreams  = slices.Concat(mqttStreams, amqpStreams)
	// The clients that go offline get only these, so that the other streams keep their speed meanwhile.
	backlogStreams = []stream{qos1V311, qos2V5, amqpTwo}
)

// A gate tells clients where the broker is, and holds them back while it is closed.
type gate struct{ current atomic.Pointer[opening] }

// An opening lasts until its gate closes, which ends the connections that were made during it.
type opening struct {
	at     addresses
	ctx    context.Context
	cancel context.CancelFunc
}

func (g *gate) open(at addresses) {
	ctx, cancel := context.WithCancel(context.Background())
	g.current.Store(&opening{at, ctx, cancel})
}

func (g *gate) close() {
	if o := g.current.Swap(nil); o != nil {
		o.cancel()
	}
}

// load is the clients of a test. Its methods, but for take, are for the test's own goroutine.
type load struct {
	broker  *broker
	account *account
	// The gate sometimes admits the clients that go offline, and always admits the others.
	always, sometimes gate
	offline           bool
	subscribed        atomic.Int64

	ctx     context.Context
	cancel  context.CancelFunc
	clients sync.WaitGroup
}

// startLoad starts a new broker and its clients. It returns when every subscription and queue is in place. Nothing is published until the account allows it.
func startLoad(b *broker) *load {
	l := &load{broker: b, account: newAccount()}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	b.t.Cleanup(func() {
		l.stop()
		if found := l.account.violations(); b.t.Failed() && found != "" {
			b.t.Log("the violations so far:\n" + found)
		}
	})
	b.start()
	b.awaitServing()

	l.addSubscriber(&l.always, "exact-v311", mqtt.V311, 2, mqttStreams)
	l.addSubscriber(&l.always, "exact-v5", mqtt.V5, 2, []stream{qos1V5, qos2V311, qos2V5})
	l.addSubscriber(&l.always, "at-least-once", mqtt.V5, 1, []stream{qos1V311, qos1V5, qos2V311})
	l.addSubscriber(&l.sometimes, "sometimes-offline", mqtt.V311, 2, []stream{qos1V311, qos2V5})
	const subscribers = 4
	l.addConsumer(&l.always, "all", amqpStreams)
	l.addConsumer(&l.sometimes, "sometimes-unread", []stream{amqpTwo})
	for s, version := range map[stream]mqtt.Version{qos1V311: mqtt.V311, qos1V5: mqtt.V5, qos2V311: mqtt.V311, qos2V5: mqtt.V5, retained: mqtt.V5} {
		l.run(&l.always, mqttAddress, (&mqttPublisher{load: l, session: session{clientID: s.name, version: version}, stream: s}).serve)
	}
	for _, s := range amqpStreams {
		l.run(&l.always, amqpAddress, (&amqpPublisher{load: l, stream: s}).serve)
	}
	l.admit()
	b.await("the subscribers have subscribed", func() bool { return l.subscribed.Load() == subscribers })
	return l
}

func (l *load) addSubscriber(g *gate, name string, version mqtt.Version, qos byte, streams []stream) {
	l.account.addSink(name, qos, streams...)
	l.run(g, mqttAddress, (&mqttSubscriber{load: l, session: session{clientID: name, version: version}, qos: qos, streams: streams}).serve)
}

func (l *load) addConsumer(g *gate, queue string, streams []stream) {
	l.account.addSink(queue, 0, streams...)
	var keys []string
	for _, s := range streams {
		keys = append(keys, s.name)
	}
	l.once(amqpAddress, func(conn net.Conn) error { return declareQueue(conn, queue, keys...) })
	l.run(g, amqpAddress, (&amqpConsumer{load: l, queue: queue}).serve)
}

func mqttAddress(at addresses) string { return at.mqtt }

func amqpAddress(at addresses) string { return at.amqp }

// once uses a connection of its own, and fails the test on an error.
func (l *load) once(address func(addresses) string, use func(net.Conn) error) {
	l.broker.t.Helper()
	conn, err := net.Dial("tcp", address(l.broker.at))
	must(l.broker.t, err)
	defer conn.Close()
	defer time.AfterFunc(hangTimeout, func() { conn.Close() }).Stop() // amqp091 would replace a deadline
	must(l.broker.t, use(conn))
}

// run has a client serve one connection after another, whenever its gate is open.
func (l *load) run(g *gate, address func(addresses) string, serve func(context.Context, net.Conn) error) {
	l.clients.Go(func() {
		for ; l.ctx.Err() == nil; time.Sleep(pause) {
			o := g.current.Load()
			if o == nil {
				continue
			}
			conn, err := new(net.Dialer).DialContext(o.ctx, "tcp", address(o.at))
			if err != nil {
				continue
			}
			release := context.AfterFunc(o.ctx, func() { conn.Close() })
			l.reportFailure(serve(o.ctx, conn))
			release()
			conn.Close()
		}
	})
}

// reportFailure reports the errors that the end of a connection does not explain.
func (l *load) reportFailure(err error) {
	if _, malformed := errors.AsType[*mqtt.Error](err); malformed || errors.Is(err, errProtocol) {
		l.account.report(protocolError, err.Error())
	}
	if refusal, ok := errors.AsType[*amqp091.Error](err); ok && refusal.Code == amqp091.NotFound {
		l.account.report(lostTopology, err.Error())
	}
}

// take returns the sequence number of a publisher's next message, if it may send one. A publisher that is held back, and has no answer to wait for, sleeps here.
func (l *load) take(s stream, unanswered int) (sequence int, ok bool) {
	at := l.account.position(s)
	// A stream whose last acknowledgement is far back is being refused.
	held := at.backlog > maxBacklog || at.sent > at.acknowledgedEnd+window || at.atLimit
	if unanswered >= window || held && unanswered > 0 {
		return 0, false
	}
	if held {
		time.Sleep(pause)
	}
	return l.account.next(s)
}

func (l *load) admit() {
	l.always.open(l.broker.at)
	l.setOffline(l.offline)
}

// setOffline makes one subscriber and one consumer leave without notice, or return.
func (l *load) setOffline(offline bool) {
	l.sometimes.close()
	if l.offline = offline; !offline {
		l.sometimes.open(l.broker.at)
	}
}

// resume waits for a broker that has been started again, checks its retained messages before anything can replace them, and admits the clients.
func (l *load) resume() {
	l.broker.t.Helper()
	l.broker.awaitServing()
	l.once(mqttAddress, func(conn net.Conn) error { return checkRetained(conn, l.account, retained) })
	l.admit()
}

// suspend keeps the clients from a broker that has ended, whose ports another program may take.
func (l *load) suspend() {
	l.always.close()
	l.sometimes.close()
}

func (l *load) stop() {
	l.cancel()
	l.suspend()
	l.clients.Wait()
}

func (l *load) positions() map[stream]position {
	all := map[stream]position{}
	for _, s := range allStreams {
		all[s] = l.account.position(s)
	}
	return all
}

// await waits until a condition holds for each of the streams in turn.
func (l *load) await(what string, streams []stream, holds func(stream, position) bool) {
	l.broker.t.Helper()
	for _, s := range streams {
		l.broker.await(s.name+" "+what, func() bool { return holds(s, l.account.position(s)) })
	}
}

// awaitProgress waits until each stream has had a message acknowledged that is at least count messages from now, or the last that it may have.
func (l *load) awaitProgress(count int) {
	l.broker.t.Helper()
	before := l.positions()
	l.await("has new acknowledgements", allStreams, func(s stream, now position) bool {
		return now.acknowledgedEnd >= before[s].sent+count || now.atLimit && now.acknowledgedEnd == now.sent
	})
}

// awaitBacklog waits until the broker holds at least count messages of each stream for the clients that are offline.
func (l *load) awaitBacklog(count int) {
	l.broker.t.Helper()
	l.await("has a backlog", backlogStreams, func(_ stream, now position) bool { return now.backlog >= count })
}

// drain brings all clients online, and reports whether every sink gets the last acknowledged message of each of its streams.
func (l *load) drain() bool {
	l.setOffline(false)
	return poll(func() bool {
		return !slices.ContainsFunc(allStreams, func(s stream) bool { return l.account.position(s).backlog > 0 })
	})
}

// finish ends the load, and returns its settled account. Each stream first gets further messages, after which no earlier one may arrive.
func (l *load) finish() *account {
	l.broker.t.Helper()
	l.setOffline(false)
	l.awaitProgress(2 * window)
	l.account.allow(0)
	l.await("has its last acknowledgement", allStreams, func(_ stream, now position) bool { return now.acknowledgedEnd == now.sent })
	l.drain() // what does not arrive is lost
	l.stop()
	l.account.settle()
	l.broker.t.Logf("messages: %+v", l.account.totals)
	return l.account
}
