package drivers

import (
	"encoding/binary"
	"errors"
	"io"
	"runtime"
	"slices"
	"testing"
	"time"

	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

func (c *client) wantTexts(want ...string) {
	c.fixture.t.Helper()
	var got []string
	for _, r := range c.awaitReceipts(len(want)) {
		got = append(got, string(r.payload))
	}
	if !slices.Equal(got, want) {
		c.fixture.t.Errorf("received %q, want %q", got, want)
	}
}

func TestConnectPacketAndTraffic(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		pub := r.publisher(spec.Group{Persistent: true, KeepAlive: 89500 * time.Millisecond, Away: 2 * time.Hour}, "a")
		p := broker.connected(pub, wire.Connack{})
		if h := p.connect; h.ClientID != pub.ID || h.CleanStart || h.KeepAlive != 90 || (h.Version == wire.V5) != k.v5() || h.Username != nil {
			t.Errorf("CONNECT is %+v", h)
		}
		if expiry, _ := p.connect.Properties.Uint(wire.SessionExpiry); k.v5() && expiry != 3*3600 {
			t.Errorf("the session expires after %d s, want the two hours away and one more", expiry)
		}
		pub.publish(1)
		p.expectPublish()
		p.disconnectClient()
		if written, read := r.Traffic(); !k.secure && (written != p.read || read != p.written) {
			t.Errorf("traffic is %d and %d bytes, want %d and %d", written, read, p.read, p.written)
		}
	})
}

func TestTLSEndsWithItsClosingAlert(t *testing.T) {
	t.Parallel()
	eachKindThat(t, func(k kind) bool { return k.secure }, func(t *testing.T, k kind) {
		const record = 24 // DISCONNECT and the alert are two bytes each, and TLS 1.3 adds 22
		disconnect := func() uint64 {
			r, broker := k.onFake(t)
			p := broker.connected(r.publisher(spec.Group{}, "a"), wire.Connack{})
			before, _ := r.Traffic()
			p.disconnectClient()
			r.Close()
			after, _ := r.Traffic()
			return after - before
		}
		// A write is counted when it returns, so CONNECT is now and then counted only after its answer has been read.
		if least := min(disconnect(), disconnect(), disconnect()); least != 2*record {
			t.Errorf("disconnecting took %d bytes, want %d", least, 2*record)
		}
	})
}

func TestFlagsAndSplitPackets(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		sub := r.subscriber(spec.Group{QoS: 1}, "a")
		p := broker.subscribed(sub)
		long := string(make([]byte, 200))
		for _, b := range slices.Concat(
			p.message(wire.Publish{}, ""),
			p.message(wire.Publish{Retain: true}, "x"),
			p.message(wire.Publish{QoS: 1, ID: 9, Dup: true}, long),
		) {
			_, before := r.Traffic()
			p.send([]byte{b})
			testenv.Eventually(t, "the client has read the byte", func() bool { _, read := r.Traffic(); return read > before })
		}
		p.expectAck(wire.PUBACK, 9)
		sub.wantTexts("", "x", long)
		for i, want := range []driver.Flags{0, driver.Retained, driver.Redelivered} {
			if got := sub.state().receipts[i].flags; got != want {
				t.Errorf("message %d has flags %b, want %b", i, got, want)
			}
		}
	})
}

func TestQoS2IsDeliveredOnceAcrossConnections(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		sub := r.subscriber(spec.Group{QoS: 2, Persistent: true}, "a")
		p := broker.subscribed(sub)
		p.deliver(2, 7, "first")
		p.expectAck(wire.PUBREC, 7)
		p.Close()
		wantError(t, sub.awaitLoss(), nil, "the broker closed the connection")
		sub.losses = nil

		// The repeat follows the CONNACK at once, as it does from a broker that never saw the PUBREC.
		p, outcome := broker.acceptConnect(sub)
		p.send(append((&wire.Connack{SessionPresent: true}).Append(nil, p.connect.Version), p.message(wire.Publish{QoS: 2, ID: 7, Dup: true}, "first")...))
		check(t, <-outcome)
		check(t, sub.Subscribe(testContext(t))) // sends nothing
		p.expectAck(wire.PUBREC, 7)
		p.ack(wire.PUBREL, 7)
		p.expectAck(wire.PUBCOMP, 7)
		p.deliver(2, 7, "identifier reused")
		p.expectAck(wire.PUBREC, 7)
		p.disconnectClient()

		p = broker.subscribed(sub) // the session is not present
		p.deliver(2, 7, "new session")
		p.expectAck(wire.PUBREC, 7)
		sub.wantTexts("first", "identifier reused", "new session")
	})
}

func TestPublisherLostWithMessagesInFlightStartsANewSession(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		pub := r.publisher(spec.Group{QoS: 2, Persistent: true}, "a")
		p := broker.connected(pub, wire.Connack{})
		pub.publish(1)
		id := p.expectPublish().ID
		p.ack(wire.PUBREC, id)
		p.expectAck(wire.PUBREL, id)
		p.Close()
		wantError(t, pub.awaitLoss(), nil, "closed")
		pub.awaitAcked(0)
		for _, clean := range []bool{true, false} {
			if p = broker.connected(pub, wire.Connack{}); p.connect.CleanStart != clean {
				t.Errorf("clean start is %v, want %v", p.connect.CleanStart, clean)
			}
			p.disconnectClient()
		}
	})
}

func TestOnlyTheOldestCountAsAcknowledged(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		pub := r.publisher(spec.Group{QoS: 1}, "a")
		p := broker.connected(pub, wire.Connack{})
		pub.publish(4)
		ids := []uint16{p.expectPublish().ID, p.expectPublish().ID, p.expectPublish().ID, p.expectPublish().ID}
		for _, id := range []uint16{ids[3], ids[1], ids[1], 999, ids[0], ids[0]} {
			p.ack(wire.PUBACK, id)
		}
		pub.awaitAcked(2)
		p.ack(wire.PUBACK, ids[2])
		pub.awaitAcked(4)
		p.disconnectClient()
		pub.awaitAcked(4)
	})
}

func TestReceiveMaximumHoldsMessagesInTheOutbox(t *testing.T) {
	t.Parallel()
	eachKindThat(t, kind.v5, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		pub := r.publisher(spec.Group{QoS: 1}, "a")
		p := broker.connected(pub, connackWith(wire.ReceiveMaximum, 3))
		pub.publish(10)
		unacked := []uint16{p.expectPublish().ID, p.expectPublish().ID, p.expectPublish().ID}
		for sent := 3; sent < 10; sent++ {
			// This round trip lets the client run. A PUBLISH beyond the limit would arrive in place of the PUBACK.
			p.deliver(1, uint16(sent), "x")
			p.expectAck(wire.PUBACK, uint16(sent))
			if taken := pub.state().taken; taken != sent {
				t.Fatalf("%d are taken, want %d", taken, sent)
			}
			p.ack(wire.PUBACK, unacked[0])
			unacked = append(unacked[1:], p.expectPublish().ID)
		}
		pub.awaitAcked(7)
	})
}

func TestClosingSubscriberAcknowledgesAllThatItDelivers(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		sub := r.subscriber(spec.Group{QoS: 1, Persistent: true}, "a")
		p := broker.subscribed(sub)
		flood := inBackground(func() error {
			for id := uint16(1); id < 3000; id++ {
				if _, err := p.Write(p.message(wire.Publish{QoS: 1, ID: id}, "x")); err != nil {
					return err
				}
			}
			return nil
		})
		p.expectAck(wire.PUBACK, 1)
		ctx := testContext(t)
		closed := inBackground(func() error { return sub.Close(ctx) })
		acks := 1
		for ; ; acks++ {
			packet, err := p.next()
			if check(t, err); packet.Type() == wire.DISCONNECT {
				break
			}
		}
		check(t, <-flood) // the client has kept reading, and so has not reset the connection
		// The broker need not close first.
		if packet, err := p.next(); !errors.Is(err, io.EOF) {
			t.Errorf("after DISCONNECT the client sent %v (%v), want the end", packet.Type(), err)
		}
		p.Close()
		check(t, <-closed)
		if got := len(sub.state().receipts); got != acks {
			t.Errorf("%d were delivered and %d acknowledged", got, acks)
		}
	})
}

func TestMessagesBeforeALostConnectionAreDelivered(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		sub := r.subscriber(spec.Group{}, "a")
		p := broker.subscribed(sub)
		p.send(slices.Repeat(p.message(wire.Publish{}, "x"), 500))
		p.Close()
		wantError(t, sub.awaitLoss(), nil, "the broker closed the connection")
		if got := len(sub.state().receipts); got != 500 {
			t.Errorf("%d receipts, want 500", got)
		}
	})
}

// fillSocket publishes until a write has found the socket full and the driver has stopped taking messages.
func (c *client) fillSocket() {
	const endless = 1 << 30
	t, blockedBefore, taken := c.fixture.t, c.fixture.Blocked(), 0
	t.Helper()
	c.publish(endless)
	c.awaitTaken(1)
	testenv.Eventually(t, "the socket is full", func() bool {
		c.Wake()
		before := taken
		if taken = c.state().taken; taken*c.Group.MaxSize > 200<<20 {
			t.Fatalf("%d messages were taken although the broker reads nothing", taken)
		}
		// A full socket cannot be detected on Windows.
		return taken == before && (c.fixture.Blocked() > blockedBefore || runtime.GOOS == "windows")
	})
}

func TestBrokerThatStopsReading(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		g := spec.Group{MaxSize: 100_000}
		resumed, closed, abandoned := r.publisher(g, "a"), r.publisher(g, "a"), r.publisher(g, "a")

		p := broker.connected(resumed, wire.Connack{})
		if r.Blocked() != 0 {
			t.Error("the handshake counts as blocked")
		}
		resumed.fillSocket()
		ctx := testContext(t)
		left := inBackground(func() error { return resumed.Close(ctx) })
		arrived := 0
		for ; ; arrived++ {
			packet, err := p.next()
			if check(t, err); packet.Type() == wire.DISCONNECT {
				break
			}
			var m wire.Publish
			if check(t, m.Parse(packet, p.connect.Version)); binary.BigEndian.Uint64(m.Payload) != uint64(arrived) || len(m.Payload) != g.MaxSize {
				t.Fatalf("message %d is out of place or damaged", arrived)
			}
		}
		p.Close()
		if check(t, <-left); arrived != resumed.state().taken {
			t.Errorf("%d arrived of %d taken", arrived, resumed.state().taken)
		}

		broker.connected(closed, wire.Connack{})
		closed.fillSocket()
		wantError(t, closed.Close(timeoutContext(t, 50*time.Millisecond)), nil, "did not close")

		broker.connected(abandoned, wire.Connack{})
		abandoned.fillSocket()
		r.Close()
		abandoned.Wake()
		abandoned.disconnect()
		if err := r.publisher(g, "a").tryConnect(timeoutContext(t, time.Second)); err == nil {
			t.Error("a closed driver connected")
		}
	})
}

func TestOverlappingFiltersAreNotMultipliedByTheClient(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		sub := r.subscriber(spec.Group{}, "#", "+", "a")
		p := broker.subscribed(sub)
		p.deliver(0, 0, "first")
		p.deliver(0, 0, "second")
		if got := sub.awaitReceipts(2); string(got[1].payload) != "second" {
			t.Errorf("the second receipt is %q", got[1].payload)
		}
	})
}

func TestSimilarMessagesInOneReadAreParsedSeparately(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		sub := r.subscriber(spec.Group{}, "#")
		p := broker.subscribed(sub)
		messages := []wire.Publish{
			{Topic: []byte("a"), Payload: []byte("b")},
			{Topic: []byte("a"), Payload: []byte("longer")},
			{Topic: []byte("a")},
			{Topic: []byte("a"), Payload: []byte("b"), Retain: true},
			{Topic: []byte("a"), Payload: []byte("b"), Properties: wire.Properties(nil).AppendUint(wire.MessageExpiry, 5)},
			{Topic: []byte("a"), Payload: []byte("c")},
			{Topic: []byte("ac")},
			{Topic: []byte("ad")},
		}
		var all []byte
		for _, m := range messages {
			all = m.Append(all, p.connect.Version)
		}
		p.send(all)
		for i, got := range sub.awaitReceipts(len(messages)) {
			if want := messages[i]; got.topic != string(want.Topic) || string(got.payload) != string(want.Payload) || (got.flags != 0) != want.Retain {
				t.Errorf("receipt %d is %+v, want %+v", i, got, want)
			}
		}
	})
}
