package mqtt

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	wire "mqlab/internal/wire/mqtt"
)

// [MQTT5-4.8.2-1] [MQTT5-4.8.2-2] [MQTT5-4.8.2-3]
func TestSharedSubscriptions(t *testing.T) {
	r := start(t)
	pub := r.client(wire.V5)
	pub.publish(retain(msg("a/b", "never sent to a group", 0)))
	r.resume(wire.V5, "away").subscribe("$share/g/a/+", 1).disconnect()
	members := []*testClient{r.client(wire.V5).subscribe("$share/g/a/+", 0), r.client(wire.V311).subscribe("$share/g/a/+", 1)}
	alone := r.client(wire.V5).subscribe("$share/h/a/+", 0)
	pub.publish(msg("$share/g/a/b", "does not match the shared filter", 0))
	for range 10 {
		pub.publish(msg("a/b", "", 1))
		alone.expectMessage(msg("a/b", "", 0))
	}
	for qos, member := range members {
		for range 5 {
			member.expectMessage(msg("a/b", "", byte(qos)))
		}
		member.unsubscribe("$share/g/a/+")
	}
	pub.publish(msg("a/b", "only the absent member is left", 1))
	r.resume(wire.V5, "away").expectMessage(msg("a/b", "only the absent member is left", 1))
}

// A member's unacknowledged messages stay in its group, except those it was sent at QoS 2 [MQTT5-4.8.2-5] or refused [MQTT5-4.8.2-6].
func TestMessagesOfAnEndedMemberAreReassigned(t *testing.T) {
	for name, expiry := range map[string]uint32{"with its connection": 0, "by expiry": 1, "by a clean start": 600} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, id := start(t), number(wire.SubscriptionID, 7)
			pub, otherGroup := r.client(wire.V5), r.client(wire.V5).subscribe("$share/h/a", 0)
			leaving := r.connect(wire.Connect{
				Version: wire.V5, ClientID: "leaving", Properties: join(number(wire.SessionExpiry, expiry), number(wire.ReceiveMaximum, 2)),
			}).subscribe("$share/g/a", 2).subscribe("own", 1)
			sent := []wire.Publish{msg("a", "taken", 1), msg("a", "refused", 1), msg("a", "sent", 1), msg("a", "begun", 2), retain(msg("a", "queued", 2))}
			for _, m := range sent {
				pub.publish(m)
				otherGroup.receive()
			}
			pub.publish(msg("own", "", 1))
			leaving.ack(wire.PUBACK, leaving.expectMessage(sent[0]))
			leaving.send(wire.Ack{Type: wire.PUBACK, ID: leaving.expectMessage(sent[1]), Reason: wire.UnspecifiedError}.Append(nil, wire.V5))
			leaving.expectMessage(sent[2])
			leaving.expectMessage(sent[3])

			otherMember := r.client(wire.V5)
			otherMember.sendSubscribe(id, wire.Subscription{Filter: "$share/g/a", QoS: 2, RetainAsPublished: true})
			if leaving.disconnect(); expiry == 600 {
				r.connect(wire.Connect{Version: wire.V5, ClientID: "leaving", CleanStart: true})
			}
			otherMember.expectMessage(msg("a", "sent", 1, id))
			otherMember.expectMessage(retain(msg("a", "queued", 2, id)))
			r.waitForCounter(r.count.discarded, 2)
			otherMember.expectNothing()
			otherGroup.expectNothing()
			otherMember.disconnect()
			r.waitForCounter(r.count.discarded, 4)
			r.waitForCounter(r.count.offlineBytes, 0)
		})
	}
}

// Another loop may end a member's session after the member is chosen and before the message is delivered.
func TestMemberEndsAfterItsRouteIsFound(t *testing.T) {
	r := start(t)
	leaving, p := r.client(wire.V5).subscribe("$share/g/a", 1), publisher{}
	p.route.find(&r.router, nil, []byte("a"))
	otherMember := r.client(wire.V5).subscribe("$share/g/a", 1)
	for lost, ending := range []*testClient{leaving, otherMember} {
		ending.disconnect()
		p.message.Publish = msg("a", "x", 1)
		if r.dispatch(&p, new(client)); ending == leaving {
			otherMember.ack(wire.PUBACK, otherMember.expectMessage(msg("a", "x", 1)))
		}
		r.waitForCounter(r.count.discarded, lost)
	}
}

func TestConcurrentLoopsPreferTheOnlineMember(t *testing.T) {
	present, absent := new(session), new(session)
	absent.status.Store(offline)
	r, g := route{members: []target{{session: present}, {session: absent}}}, group{new(subscriberList), 0, 2}
	var loops sync.WaitGroup
	var wrong atomic.Int64
	for range 4 {
		loops.Go(func() {
			for range 50_000 {
				if r.choose(g, new(publication)).session != present {
					wrong.Add(1)
				}
			}
		})
	}
	loops.Wait()
	equal(t, "messages for the absent member", wrong.Load(), 0)
}

// Members connect and disconnect on several loops, and acknowledge nothing. The member that stays gets every message.
func TestMemberChurnLosesNothing(t *testing.T) {
	r := start(t)
	r.fillFirstLoop()
	staying, pub := r.client(wire.V311).subscribe("$share/g/a", 1), r.client(wire.V311)
	const rounds, each = 30, 20
	for round := range rounds {
		leaving := r.client(wire.V311).subscribe("$share/g/a", 1)
		for i := range each {
			if pub.sendPublish(msg("a", fmt.Sprint(round, i), 1)); i == each/2 {
				leaving.conn.Close()
			}
		}
	}
	for seen := map[string]bool{}; len(seen) < rounds*each; {
		payload := string(staying.receive().Payload)
		equal(t, payload+" came before", seen[payload], false)
		seen[payload] = true
	}
	equal(t, "messages discarded", r.count.discarded.Load(), 0)
}

func TestFullOfflineMemberIsSkipped(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxOfflineBytes = 1200 })
	r.resume(wire.V311, "full").subscribe("own", 1).subscribe("$share/g/a", 1).disconnect()
	r.resume(wire.V311, "free").subscribe("$share/g/a", 1).disconnect()
	pub, m := r.client(wire.V5), msg("a", "x", 1)
	pub.publish(msg("own", string(make([]byte, 900)), 1))
	for _, want := range []wire.Reason{0, 0, 0, 0, wire.QuotaExceeded} {
		equal(t, "the PUBACK", pub.publish(m), want)
	}
	r.waitForCounter(r.count.offlineRefused, 1)
	free := r.resume(wire.V311, "free")
	for range 4 {
		free.expectMessage(m)
	}
}
