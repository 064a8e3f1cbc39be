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
	members := []*peer{r.client(wire.V5).subscribe("$share/g/a/+", 0), r.client(wire.V311).subscribe("$share/g/a/+", 1)}
	alone := r.client(wire.V5).subscribe("$share/h/a/+", 0)
	pub.publish(msg("$share/g/a/b", "not a way in", 0))
	for range 10 {
		pub.publish(msg("a/b", "", 1))
		alone.gets(msg("a/b", "", 0))
	}
	for qos, member := range members {
		for range 5 {
			member.gets(msg("a/b", "", byte(qos)))
		}
		member.unsubscribe("$share/g/a/+")
	}
	pub.publish(msg("a/b", "only the absent member is left", 1))
	r.resume(wire.V5, "away").gets(msg("a/b", "only the absent member is left", 1))
}

// What a member had not confirmed stays in its group, save what it was sent at QoS 2 [MQTT5-4.8.2-5] or refused [MQTT5-4.8.2-6].
func TestMemberThatEndsHandsOver(t *testing.T) {
	for name, expiry := range map[string]uint32{"with its connection": 0, "by expiry": 1, "by a clean start": 600} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, id := start(t), number(wire.SubscriptionID, 7)
			pub, otherGroup := r.client(wire.V5), r.client(wire.V5).subscribe("$share/h/a", 0)
			leaver := r.connect(wire.Connect{
				Version: wire.V5, ClientID: "leaver", Properties: join(number(wire.SessionExpiry, expiry), number(wire.ReceiveMaximum, 2)),
			}).subscribe("$share/g/a", 2).subscribe("own", 1)
			sent := []wire.Publish{msg("a", "taken", 1), msg("a", "refused", 1), msg("a", "sent", 1), msg("a", "begun", 2), retain(msg("a", "queued", 2))}
			for _, m := range sent {
				pub.publish(m)
				otherGroup.receive()
			}
			pub.publish(msg("own", "", 1))
			leaver.ack(wire.PUBACK, leaver.gets(sent[0]))
			leaver.send(wire.Ack{Type: wire.PUBACK, ID: leaver.gets(sent[1]), Reason: wire.UnspecifiedError}.Append(nil, wire.V5))
			leaver.gets(sent[2])
			leaver.gets(sent[3])

			heir := r.client(wire.V5)
			heir.request(id, wire.Subscription{Filter: "$share/g/a", QoS: 2, RetainAsPublished: true})
			if leaver.disconnect(); expiry == 600 {
				r.connect(wire.Connect{Version: wire.V5, ClientID: "leaver", CleanStart: true})
			}
			heir.gets(msg("a", "sent", 1, id))
			heir.gets(retain(msg("a", "queued", 2, id)))
			r.reaches(r.count.discarded, 2)
			heir.quiet()
			otherGroup.quiet()
			heir.disconnect()
			r.reaches(r.count.discarded, 4)
			r.reaches(r.count.offlineBytes, 0)
		})
	}
}

// Another loop may end a member between the choice of it and the delivery.
func TestMemberEndsAfterItsRouteIsFound(t *testing.T) {
	r := start(t)
	leaver, p := r.client(wire.V5).subscribe("$share/g/a", 1), publisher{}
	p.route.find(&r.router, nil, []byte("a"))
	heir := r.client(wire.V5).subscribe("$share/g/a", 1)
	for lost, ending := range []*peer{leaver, heir} {
		ending.disconnect()
		p.message.Publish = msg("a", "x", 1)
		if r.dispatch(&p, new(client)); ending == leaver {
			heir.ack(wire.PUBACK, heir.gets(msg("a", "x", 1)))
		}
		r.reaches(r.count.discarded, lost)
	}
}

func TestLoopsNeverChooseTheAbsentOverThePresent(t *testing.T) {
	present, absent := new(session), new(session)
	absent.status.Store(offline)
	r, g := route{members: []target{{session: present}, {session: absent}}}, group{new(list), 0, 2}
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

// Members come and go on several loops, and acknowledge nothing. The one that stays gets every message.
func TestMembersComingAndGoingLoseNothing(t *testing.T) {
	r := start(t)
	r.crowd()
	stayer, pub := r.client(wire.V311).subscribe("$share/g/a", 1), r.client(wire.V311)
	const rounds, each = 30, 20
	for round := range rounds {
		leaver := r.client(wire.V311).subscribe("$share/g/a", 1)
		for i := range each {
			if pub.post(msg("a", fmt.Sprint(round, i), 1)); i == each/2 {
				leaver.conn.Close()
			}
		}
	}
	for seen := map[string]bool{}; len(seen) < rounds*each; {
		payload := string(stayer.receive().Payload)
		equal(t, payload+" came before", seen[payload], false)
		seen[payload] = true
	}
	equal(t, "messages discarded", r.count.discarded.Load(), 0)
}

func TestFullOfflineMemberIsPassedOver(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxOfflineBytes = 1200 })
	r.resume(wire.V311, "full").subscribe("own", 1).subscribe("$share/g/a", 1).disconnect()
	r.resume(wire.V311, "free").subscribe("$share/g/a", 1).disconnect()
	pub, m := r.client(wire.V5), msg("a", "x", 1)
	pub.publish(msg("own", string(make([]byte, 900)), 1))
	for _, want := range []wire.Reason{0, 0, 0, 0, wire.QuotaExceeded} {
		equal(t, "the PUBACK", pub.publish(m), want)
	}
	r.reaches(r.count.offlineRefused, 1)
	free := r.resume(wire.V311, "free")
	for range 4 {
		free.gets(m)
	}
}
