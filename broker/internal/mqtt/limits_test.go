package mqtt

import (
	"encoding/binary"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"mqlab/broker/internal/transport"
	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
)

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the second collection empties the pools
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestPacketSizeLimit(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxPacketBytes = 100 })
	p := r.client(wire.V5)
	equal(t, "the announced size", announced(p, wire.MaximumPacketSize), 100)
	p.publish(msg("a", strings.Repeat("x", 94), 0))
	p.sendHex("30 63") // declares 101 bytes, and is refused before they arrive
	p.expectDisconnect(wire.PacketTooLarge)
	r.waitForCounter(r.count.packetsTooLarge, 1)
}

func TestDeclaredLengthAllocatesNothing(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxPacketBytes = wire.MaxPacketSize })
	p, before := r.client(wire.V311), liveHeap()
	p.sendHex("c0 00  30 ffffff7f 0001 61")
	p.next(wire.PINGRESP)
	if grown := liveHeap() - before; grown > 1<<20 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
}

func TestConnectTimeout(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, r *testServer) {
		prompt, silent, slow := r.client(wire.V311), r.dial(wire.V311), r.dial(wire.V311)
		slow.sendHex("10 0d 0004")
		silent.expectClosed()
		slow.expectClosed()
		prompt.expectNothing()
		r.waitForCounter(r.count.connectTimeouts, 2)
	}, func(c *Config) { c.ConnectTimeout = time.Second })
}

func TestTopicDepthLimit(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxTopicLevels = 3 })
	p, deep := r.client(wire.V5), msg("///", "", 0)
	equal(t, "the SUBACK", p.sendSubscribe(nil, wire.Subscription{Filter: "$share/g/x/y/z"}, wire.Subscription{Filter: "a/b/c/#"}), "00 8f")
	p.publish(msg("a/b/c", "", 0))
	p.sendPublish(deep)
	p.expectDisconnect(wire.TopicNameInvalid)
	r.expectRefused(wire.Connect{Version: wire.V5, Will: &deep}, wire.TopicNameInvalid)
	older := r.dial(wire.V311) // MQTT 3.1.1 has no return code for this refusal [MQTT-3.2.2-6]
	older.send((&wire.Connect{Version: older.v, CleanStart: true, Will: &deep}).Append(nil))
	older.expectClosed()
	r.waitForCounter(r.count.topicsTooDeep, 4)
}

func TestRetainedLimit(t *testing.T) {
	r, big := start(t, func(c *Config) { c.MaxRetainedBytes = 2000 }), strings.Repeat("x", 1000)
	live, pub, older := r.client(wire.V5).subscribe("b", 0), r.client(wire.V5), r.client(wire.V311)
	for range 2 { // replacing needs no more room
		equal(t, "the PUBACK", pub.publish(retain(msg("a", big, 1))).Failed(), false)
	}
	pub.publish(retain(msg("b", "small", 1)))
	live.expectMessage(msg("b", "small", 0))
	equal(t, "the PUBREC", pub.publish(retain(msg("b", big, 2))), wire.QuotaExceeded)
	older.sendPublish(retain(msg("b", big, 1)))
	older.expectClosed()
	live.subscribe("b", 0).expectMessage(retain(msg("b", "small", 0)))

	pub.publish(retain(msg("b", big, 0))) // the message is delivered, and the older retained message is removed
	live.expectMessage(msg("b", big, 0))
	live.subscribe("b", 0).expectNothing()
	r.waitForCounter(r.count.retainedRefused, 3)
}

func TestRepeatedRequestsForRetainedMessagesAreRefused(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxRetainedBytes, c.MaxOfflineBytes, c.MaxPendingBytes = 2000, 2000, 2000 })
	p := r.client(wire.V5)
	p.publish(retain(msg("a", strings.Repeat("x", 1000), 0)))
	again := wire.Subscription{Filter: "a"}
	equal(t, "the SUBACK", p.sendSubscribe(nil, again, again, again, again, again, again), "00 00 00 00 97 97")
}

func TestOfflineSessionLimit(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxOfflineSessions = 1 })
	r.resume(wire.V311, "first").disconnect()
	r.expectRefused(wire.Connect{Version: wire.V311, ClientID: "second"}, wire.ServerUnavailable)
	r.expectRefused(wire.Connect{Version: wire.V5, ClientID: "second", Properties: number(wire.SessionExpiry, 1)}, wire.QuotaExceeded)
	r.client(wire.V311)
	r.resume(wire.V311, "first")
	r.resume(wire.V311, "second")
	r.waitForCounter(r.count.sessionsRefused, 2)
}

// Whatever was acknowledged is delivered, and whatever was refused goes to nobody.
func TestOfflineQueueLimits(t *testing.T) {
	m := msg("a", strings.Repeat("x", 1000), 1)
	for name, limit := range map[string]func(*Config){
		"of one session": func(c *Config) { c.MaxOfflineBytes = 4000 },
		"of all":         func(c *Config) { c.MaxQueuedBytes = 4000 },
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, limit)
			r.resume(wire.V311, "away").subscribe("a", 1).disconnect()
			present, pub := r.client(wire.V311).subscribe("a", 1), r.client(wire.V5)
			for _, want := range []wire.Reason{0, 0, 0, wire.QuotaExceeded} {
				equal(t, "the PUBACK", pub.publish(m), want)
			}
			older := r.client(wire.V311)
			older.sendPublish(m)
			older.expectClosed()
			r.waitForCounter(r.count.offlineRefused, 2)
			for _, sub := range []*testClient{present, r.resume(wire.V311, "away")} {
				for range 3 {
					sub.expectMessage(m)
				}
				sub.expectNothing()
			}
			r.waitForCounter(r.count.offlineBytes, 0)
		})
	}
}

func TestExpiredMessagesOfOthersMakeRoom(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxQueuedBytes = 2000 })
	r.resume(wire.V311, "abandoned").subscribe("a", 1).disconnect()
	r.resume(wire.V311, "away").subscribe("b", 1).disconnect()
	pub, first, last := r.client(wire.V5), msg("a", "first", 1), msg("a", "last", 1)
	for _, m := range []wire.Publish{first, msg("a", strings.Repeat("x", 1000), 1, number(wire.MessageExpiry, 0)), last, msg("b", strings.Repeat("x", 1000), 1)} {
		equal(t, "the PUBACK", pub.publish(m), wire.Success)
	}
	r.waitForCounter(r.count.expired, 1)
	back := r.resume(wire.V311, "abandoned")
	back.expectMessage(first)
	back.expectMessage(last)
	back.expectNothing()
	r.resume(wire.V311, "away")
	r.waitForCounter(r.count.offlineBytes, 0)
}

// [MQTT5-3.1.2-24]
func TestAnswerOverTheClientsPacketSize(t *testing.T) {
	r := start(t)
	request := func(limit uint32) wire.Connect {
		return wire.Connect{Version: wire.V5, ClientID: "a", Properties: number(wire.MaximumPacketSize, limit)}
	}
	p := r.connect(request(16))
	r.expectRefused(request(15), wire.PacketTooLarge)
	unanswered, tiny := r.dial(wire.V5), request(4)
	unanswered.send(tiny.Append(nil))
	unanswered.expectClosed()
	filters := slices.Repeat([]string{"a"}, 12)
	p.unsubscribe(filters[1:]...)
	p.send((&wire.Unsubscribe{ID: 1, Filters: filters}).Append(nil, p.v))
	p.expectDisconnect(wire.PacketTooLarge)
}

// A flood is far more than the socket buffers between a publisher and a subscriber hold.
const floodMessages, floodPayload = 2000, 16 << 10

// flood publishes numbered messages in the background as fast as they are taken, and reads nothing.
func (p *testClient) flood(topic string, qos byte, last []byte) *sync.WaitGroup {
	var done sync.WaitGroup
	done.Go(func() {
		m, out := wire.Publish{Topic: []byte(topic), QoS: qos, Payload: make([]byte, floodPayload)}, []byte(nil)
		for i := range uint16(floodMessages) {
			binary.BigEndian.PutUint16(m.Payload, i)
			m.ID = i + 1
			out = m.Append(out[:0], p.v)
			if _, err := p.conn.Write(out); err != nil {
				p.t.Errorf("message %d: %v", i, err)
				return
			}
		}
		_, _ = p.conn.Write(last) // if this fails, a test that needs the packet fails later
	})
	return &done
}

// drain reads a whole flood, in order, and passes each message's identifier on.
func (p *testClient) drain(each func(id uint16)) {
	p.t.Helper()
	for i := uint16(0); i < floodMessages; {
		packet, err := p.read()
		p.check(err)
		var m wire.Publish
		if p.check(m.Parse(packet, p.v)); string(m.Topic) == "flood" {
			equal(p.t, "the message's number", binary.BigEndian.Uint16(m.Payload), i)
			each(m.ID)
			i++
		}
	}
}

func (r *testServer) connOf(id string) *transport.Conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sessions[id].outbound.conn
}

func smallBacklog(c *Config) { c.MaxPendingBytes = 256 << 10 }

func TestSlowReaderPushesBackAndLosesNothing(t *testing.T) {
	onBothTransports(t, func(t *testing.T, r *testServer) {
		slow, pub := r.client(wire.V311).subscribe("flood/#", 0), r.client(wire.V311)
		other, otherPub := r.client(wire.V311).subscribe("flood/other", 0), r.client(wire.V311)
		flooding := pub.flood("flood", 0, (&wire.Disconnect{}).Append(nil, pub.v))
		testenv.Eventually(t, "the publisher waits", func() bool { return r.count.pushedBack.Load() > 0 })
		for range 50 { // light traffic continues, although the slow reader subscribes to it too
			otherPub.publish(msg("flood/other", "", 0))
			other.expectMessage(msg("flood/other", "", 0))
		}
		if pending := r.connOf("c1").Pending(); pending > r.config.MaxPendingBytes*3/2+2*floodPayload {
			t.Errorf("%d bytes wait for the slow reader", pending)
		}
		slow.drain(func(uint16) {})
		flooding.Wait()
	}, smallBacklog)
}

func TestStalledReaderIsDisconnected(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, r *testServer) {
		r.resume(wire.V311, "stalled").subscribe("flood", 1)
		pub := r.client(wire.V311)
		flooding := pub.flood("flood", 1, nil)
		for id := range uint16(floodMessages) {
			pub.expectAck(wire.PUBACK, id+1)
		}
		flooding.Wait()
		r.waitForCounter(r.count.slowReaders, 1)
		back := r.resume(wire.V311, "stalled")
		back.drain(func(id uint16) { back.ack(wire.PUBACK, id) })
	}, smallBacklog, func(c *Config) { c.SlowReaderTimeout = time.Second })
}

// A publisher waits for each of two subscribers. One acknowledges slowly, and stays connected. The other reads and pings
// but never acknowledges, and is disconnected.
func TestOnlyProgressKeepsAFullSubscriber(t *testing.T) {
	t.Parallel()
	r := start(t, func(c *Config) { c.MaxPendingBytes, c.SlowReaderTimeout = 1000, time.Second })
	pub := r.client(wire.V5)
	for i := range 1000 {
		pub.sendPublish(retain(msg(fmt.Sprint("kept/", i), "x", 1)))
	}
	r.waitForCounter(r.count.received, 1000)
	window := number(wire.ReceiveMaximum, 1)
	slow, idle := r.client(wire.V5, window).subscribe("slow", 1), r.client(wire.V5, window).subscribe("idle", 1)
	for topic, sub := range map[string]*testClient{"slow": slow, "idle": idle} {
		sub.subscribe("kept/#", 1)
		r.client(wire.V5).sendPublish(msg(topic, strings.Repeat("x", 1000), 1))
	}
	r.waitForCounter(r.count.pushedBack, 2)
	for afterwards := 10; afterwards > 0; afterwards -= int(r.count.slowReaders.Load()) {
		slow.ack(wire.PUBACK, slow.receive().ID)
		_, _ = idle.conn.Write(wire.AppendEmpty(nil, wire.PINGREQ)) // this fails once the server has closed the connection
		// This pause is the input: it makes the first subscriber slow.
		time.Sleep(30 * time.Millisecond)
	}
	slow.receive()
	r.waitForCounter(r.count.slowReaders, 1)
}

// The client's acknowledgements arrive behind its own blocked messages.
func TestClientFloodsItsOwnSubscription(t *testing.T) {
	onBothTransports(t, func(t *testing.T, r *testServer) {
		p, m := r.client(wire.V5, number(wire.ReceiveMaximum, 4)).subscribe("a", 1), msg("a", strings.Repeat("x", 1000), 1)
		const messages = 600
		for range messages {
			p.sendPublish(m)
		}
		for got := 0; got < messages; {
			packet, err := p.read()
			if p.check(err); packet.Type() == wire.PUBLISH {
				p.check(m.Parse(packet, p.v))
				p.ack(wire.PUBACK, m.ID)
				got++
			}
		}
		if r.count.pushedBack.Load() == 0 {
			t.Error("it was never blocked")
		}
	}, func(c *Config) { c.MaxPendingBytes = 16 << 10 })
}

func TestClientThatNeverReadsItsReplies(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, r *testServer) {
		p, m := r.client(wire.V5), msg("a", strings.Repeat("x", floodPayload), 1)
		r.connOf("c1").Write(make([]byte, 12<<20)) // simulates replies that the client has not read
		m.ID = 1
		requests := m.Append(nil, p.v)
		p.check(p.conn.SetWriteDeadline(time.Now().Add(testTimeout)))
		for err := error(nil); err == nil; {
			_, err = p.conn.Write(requests)
		}
		r.waitForCounter(r.count.slowReaders, 1)
		if read := r.count.received.Load(); read > 20 {
			t.Errorf("%d more messages were read", read)
		}
	}, smallBacklog, func(c *Config) { c.SlowReaderTimeout = 200 * time.Millisecond })
}

func TestPacketIdentifiersRunOutAndWrap(t *testing.T) {
	r := start(t)
	sub, pub := r.client(wire.V311).subscribe("a", 1), r.client(wire.V311)
	var stream []byte
	for i := range packetIDs + 2 {
		stream = (&wire.Publish{Topic: []byte("a"), QoS: 1, ID: 1, Payload: fmt.Append(nil, i)}).Append(stream, pub.v)
	}
	go func() { _, _ = io.Copy(io.Discard, pub.conn) }()
	pub.send(stream)
	for i := range packetIDs {
		if packet, err := sub.read(); err != nil || int(binary.BigEndian.Uint16(packet.Body[3:])) != i+1 {
			t.Fatalf("message %d: % x, %v", i, packet.Body, err)
		}
	}
	r.waitForCounter(r.count.received, packetIDs+2)
	sub.expectNothing()
	for id := range uint16(2) {
		sub.ack(wire.PUBACK, id+1)
		equal(t, "the identifier", sub.expectMessage(msg("a", fmt.Sprint(packetIDs+int(id)), 1)), id+1)
	}
}

// A publisher that waits for a session that is ending must not find it offline with a full queue.
func TestEndingSessionRefusesNothing(t *testing.T) {
	r := startOn(t, true, func(c *Config) { c.MaxPendingBytes, c.MaxOfflineBytes = 1000, 1000 })
	sub, pub := r.client(wire.V5, number(wire.ReceiveMaximum, 1)).subscribe("a", 1), r.client(wire.V5)
	m := msg("a", strings.Repeat("x", 800), 1)
	pub.publish(m)
	sub.expectMessage(m)
	pub.publish(m)
	id := pub.sendPublish(m)
	r.waitForCounter(r.count.pushedBack, 1)
	r.mu.Lock()
	ending, lock := r.sessions["c1"], r.router.mu.shardFor(nil)
	r.mu.Unlock()
	lock.RLock() // keeps the session from ending at once
	sub.conn.Close()
	testenv.Eventually(t, "the session waits for the router's lock", func() bool {
		free := lock.TryRLock() // fails once a writer waits
		if free {
			lock.RUnlock()
		}
		return !free
	})
	status := ending.status.Load()
	lock.RUnlock()
	equal(t, "the status while it still has subscriptions", status, ended)
	equal(t, "refused", pub.expectAck(wire.PUBACK, id).Failed(), false)
	r.waitForCounter(r.count.offlineBytes, 0)
}

func TestWillsQueuedForASlowReaderAreBounded(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxPendingBytes, c.MaxOfflineBytes = 1000, 2500 })
	sub := r.client(wire.V5, number(wire.ReceiveMaximum, 1)).subscribe("a", 1)
	will := msg("a", strings.Repeat("x", 800), 1)
	for i := range 6 { // one is sent, one fills the backlog, and two more fit
		r.connect(wire.Connect{Version: wire.V5, Will: &will}).conn.Close()
		r.waitForCounter(r.count.received, i+1)
	}
	r.waitForCounter(r.count.offlineRefused, 2)
	for range 4 {
		sub.ack(wire.PUBACK, sub.expectMessage(will))
	}
	sub.expectNothing()
}
