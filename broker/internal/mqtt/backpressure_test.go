package mqtt

import (
	"strings"
	"testing"
	"time"

	wire "mqlab/internal/wire/mqtt"
)

func tinyBacklog(c *Config) { c.MaxPendingBytes = 16 << 10 }

// largeMessage is larger than any allowance under tinyBacklog, and larger than readAheadBytes.
var largeMessage = msg("a", strings.Repeat("x", readAheadBytes+1), 1)

// fullSubscriber returns a subscriber to "a" that is congested until it acknowledges the message it has read.
func (r *testServer) fullSubscriber() (sub *testClient, id uint16) {
	sub = r.resume(wire.V311, "full").subscribe("a", 1)
	r.client(wire.V311).publish(largeMessage)
	return sub, sub.expectMessage(largeMessage)
}

func TestBlockedPublisherThatHangsUpLosesNothing(t *testing.T) {
	for name, lastPacket := range map[string][]byte{"with DISCONNECT": (&wire.Disconnect{}).Append(nil, wire.V311), "without": nil} {
		t.Run(name, func(t *testing.T) {
			onBothTransports(t, func(t *testing.T, r *testServer) {
				sub, id := r.fullSubscriber()
				will, other := msg("will", "", 0), r.client(wire.V311)
				pub := r.connect(wire.Connect{Version: wire.V311, ClientID: "pub", KeepAlive: 600, Will: &will, CleanStart: true}).subscribe("back", 0)
				watcher := r.client(wire.V311).subscribe("will", 0)
				held, last := msg("a", strings.Repeat("x", 2000), 0), msg("a", "last", 0)
				pub.send(append(last.Append(held.Append(nil, pub.v), pub.v), lastPacket...))
				r.waitForCounter(r.count.pushedBack, 1)
				pub.conn.Close()
				for range 10 { // the server's first write to pub causes a reset, and the later writes fail
					other.publish(msg("back", "", 0))
				}
				sub.ack(wire.PUBACK, id)
				sub.expectMessage(held)
				sub.expectMessage(last)
				r.waitForCounter(r.count.sessions, 4)
				if lastPacket == nil {
					watcher.expectMessage(will)
				}
				watcher.expectNothing()
			}, tinyBacklog)
		})
	}
}

func TestBlockedPublisherGetsPingResponses(t *testing.T) {
	onBothTransports(t, func(t *testing.T, r *testServer) {
		r.fullSubscriber()
		request := wire.Connect{Version: wire.V311, ClientID: "pub", KeepAlive: 600, CleanStart: true}
		pub := r.connect(request)
		pub.sendPublish(largeMessage)
		r.waitForCounter(r.count.pushedBack, 1)
		pub.expectNothing()
		r.connect(request) // takes over the session
		r.waitForCounter(r.count.inputDiscarded, 1)
	}, tinyBacklog)
}

func TestFullSubscriberStaysWhileNobodyWaits(t *testing.T) {
	r := start(t, tinyBacklog, func(c *Config) { c.SlowReaderTimeout = 100 * time.Millisecond })
	sub, _ := r.fullSubscriber()
	pub, light := r.client(wire.V311), msg("a", strings.Repeat("x", 700), 0)
	for range 3 { // each message uses most of a publisher's allowance
		time.Sleep(r.config.SlowReaderTimeout) // this pause is the input: the subscriber acknowledges nothing for a whole timeout
		pub.publish(light)
		sub.expectMessage(light)
	}
	r.waitForCounter(r.count.pushedBack, 0)
	pub.publish(largeMessage)
	r.waitForCounter(r.count.slowReaders, 1)
}

func TestProgressMakesRoomForLightTraffic(t *testing.T) {
	r := start(t, tinyBacklog)
	pub, light := r.client(wire.V311), msg("a", strings.Repeat("x", 700), 0)
	r.resume(wire.V311, "slow").subscribe("a", 1).disconnect()
	for range 4 {
		pub.publish(largeMessage)
	}
	sub := r.resume(wire.V311, "slow")
	for range 4 {
		sub.expectMessage(largeMessage)
	}
	for id := range uint16(3) {
		for range 8 { // together they use up the session's allowance
			r.client(wire.V311).publish(light)
			sub.expectMessage(light)
		}
		sub.ack(wire.PUBACK, id+1)
		sub.expectNothing()
	}
	r.waitForCounter(r.count.pushedBack, 0)
}
