package mqtt

import (
	"strings"
	"testing"
	"time"

	wire "mqlab/internal/wire/mqtt"
)

func tinyBacklog(c *Config) { c.MaxPendingBytes = 16 << 10 }

// bulky is larger than any allowance of a tiny backlog, and than what is read ahead of a blocked client.
var bulky = msg("a", strings.Repeat("x", skimBytes+1), 1)

// fullSubscriber returns a subscriber to "a" that is congested until it acknowledges the message it has read.
func (r *rig) fullSubscriber() (sub *peer, id uint16) {
	sub = r.resume(wire.V311, "full").subscribe("a", 1)
	r.client(wire.V311).publish(bulky)
	return sub, sub.gets(bulky)
}

func TestBlockedPublisherThatHangsUpLosesNothing(t *testing.T) {
	for name, farewell := range map[string][]byte{"with DISCONNECT": (&wire.Disconnect{}).Append(nil, wire.V311), "without": nil} {
		t.Run(name, func(t *testing.T) {
			onBothTransports(t, func(t *testing.T, r *rig) {
				sub, id := r.fullSubscriber()
				will, other := msg("will", "", 0), r.client(wire.V311)
				pub := r.connect(wire.Connect{Version: wire.V311, ClientID: "pub", KeepAlive: 600, Will: &will, CleanStart: true}).subscribe("back", 0)
				watcher := r.client(wire.V311).subscribe("will", 0)
				held, last := msg("a", strings.Repeat("x", 2000), 0), msg("a", "last", 0)
				pub.send(append(last.Append(held.Append(nil, pub.v), pub.v), farewell...))
				r.reaches(r.count.pushedBack, 1)
				pub.conn.Close()
				for range 10 { // the first write draws a reset, and the others fail
					other.publish(msg("back", "", 0))
				}
				sub.ack(wire.PUBACK, id)
				sub.gets(held)
				sub.gets(last)
				r.reaches(r.count.sessions, 4)
				if farewell == nil {
					watcher.gets(will)
				}
				watcher.quiet()
			}, tinyBacklog)
		})
	}
}

func TestBlockedPublisherIsAnsweredItsPings(t *testing.T) {
	onBothTransports(t, func(t *testing.T, r *rig) {
		r.fullSubscriber()
		request := wire.Connect{Version: wire.V311, ClientID: "pub", KeepAlive: 600, CleanStart: true}
		pub := r.connect(request)
		pub.post(bulky)
		r.reaches(r.count.pushedBack, 1)
		pub.quiet()
		r.connect(request) // takes over
		r.reaches(r.count.inputDiscarded, 1)
	}, tinyBacklog)
}

func TestFullSubscriberStaysWhileNobodyWaits(t *testing.T) {
	r := start(t, tinyBacklog, func(c *Config) { c.SlowReaderTimeout = 100 * time.Millisecond })
	sub, _ := r.fullSubscriber()
	pub, light := r.client(wire.V311), msg("a", strings.Repeat("x", 700), 0)
	for range 3 { // each is most of a publisher's allowance
		time.Sleep(r.config.SlowReaderTimeout)
		pub.publish(light)
		sub.gets(light)
	}
	r.reaches(r.count.pushedBack, 0)
	pub.publish(bulky)
	r.reaches(r.count.slowReaders, 1)
}

func TestProgressMakesRoomForLightTraffic(t *testing.T) {
	r := start(t, tinyBacklog)
	pub, light := r.client(wire.V311), msg("a", strings.Repeat("x", 700), 0)
	r.resume(wire.V311, "slow").subscribe("a", 1).disconnect()
	for range 4 {
		pub.publish(bulky)
	}
	sub := r.resume(wire.V311, "slow")
	for range 4 {
		sub.gets(bulky)
	}
	for id := range uint16(3) {
		for range 8 { // together they use up the session's allowance
			r.client(wire.V311).publish(light)
			sub.gets(light)
		}
		sub.ack(wire.PUBACK, id+1)
		sub.quiet()
	}
	r.reaches(r.count.pushedBack, 0)
}
