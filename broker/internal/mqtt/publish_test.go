package mqtt

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"mqlab/broker/internal/auth"
	wire "mqlab/internal/wire/mqtt"
)

// [MQTT-1.5.3-3] [MQTT-3.3.2-3] [MQTT-3.8.3-2] [MQTT-4.5.0-1] [MQTT-4.7.2-1] [MQTT-4.7.3-4]
func TestMatching(t *testing.T) {
	for _, c := range []struct {
		filter, topic string
		matches       bool
	}{
		{"a/#", "a", true}, {"a/#", "a/", true}, {"a/#", "ab", false}, {"a/b", "a/b/c", false}, {"a/b/c", "a/b", false},
		{"#", "a/b/c", true}, {"+/#", "a", true}, {"a/+", "a", false}, {"a/+", "a/", true}, {"a/+", "a/b/c", false},
		{"a/+/#", "a", false}, {"+", "/a", false}, {"+/+", "/", true}, {"a", "a/", false}, {"a", "A", false}, {"a//b", "a/b", false},
		{"#", "$SYS/a", false}, {"+/a", "$SYS/a", false}, {"$SYS/#", "$SYS/a", true}, {"a/+", "a/$b", true}, {"#", "a/$b", true},
		{"a", "\ufeffa", false}, {"\ufeffa", "\ufeffa", true}, {"\u00e9", "e\u0301", false}, {"../+", "../..", true},
	} {
		t.Run(c.filter+" and "+c.topic, func(t *testing.T) {
			r, m := start(t), msg(c.topic, "x", 0)
			before := r.client(wire.V311).subscribe(c.filter, 0)
			r.client(wire.V311).publish(retain(m))
			after := r.client(wire.V311).subscribe(c.filter, 0)
			if c.matches {
				before.expectMessage(m)        // [MQTT-3.3.1-9]
				after.expectMessage(retain(m)) // [MQTT-3.3.1-8]
			}
			before.expectNothing()
			after.expectNothing()
		})
	}
}

// Messages that arrive together are coalesced where possible, which must make no difference to any subscriber.
func TestCoalescedBatches(t *testing.T) {
	for _, v := range []wire.Version{wire.V311, wire.V5} {
		r := start(t, func(c *Config) { c.MaxPacketBytes = 1000 })
		subs := []*testClient{r.client(wire.V311).subscribe("+", 0), r.client(wire.V5).subscribe("+", 1), r.client(wire.V5).subscribe("$share/g/b", 0)}
		pub, random := r.client(v), rand.New(rand.NewPCG(6, 6))
		var sent []wire.Publish
		var stream []byte
		for i := range 300 {
			m := msg("a", fmt.Sprint(i, strings.Repeat(".", random.IntN(200))), 0)
			switch random.IntN(20) {
			case 0:
				m.Topic = []byte("b")
			case 1:
				m.Topic = []byte("aa")
			case 2:
				m.Properties = number(wire.PayloadFormat, 1)
			case 3:
				m.Retain = true
			}
			sent, stream = append(sent, m), m.Append(stream, v)
		}
		tooLarge := msg("a", strings.Repeat(".", 1000), 0)
		pub.send(tooLarge.Append(stream, v))
		pub.expectDisconnect(wire.PacketTooLarge)
		for i, sub := range subs {
			for _, m := range sent {
				if m.Retain = false; v < wire.V5 || sub.v < wire.V5 {
					m.Properties = nil
				}
				if i < 2 || string(m.Topic) == "b" {
					sub.expectMessage(m)
				}
			}
			sub.expectNothing()
		}
		r.waitForCounter(r.count.received, len(sent))
	}
}

// [MQTT-4.7.3-3]
func TestLongestTopic(t *testing.T) {
	r, topic := start(t), strings.Repeat("x", 65535)
	sub := r.client(wire.V311).subscribe(topic, 0)
	sub.in = bufio.NewReaderSize(sub.conn, 1<<17)
	r.client(wire.V311).publish(msg(topic, "", 0))
	sub.expectMessage(msg(topic, "", 0))
}

// [MQTT-2.3.1-5] [MQTT-2.3.1-6] [MQTT-3.3.4-1] [MQTT-3.8.4-6] [MQTT-4.3.1-1] [MQTT-4.3.2-1] [MQTT-4.3.3-1]
func TestEveryQoSBetweenEveryVersion(t *testing.T) {
	versions := []wire.Version{wire.V31, wire.V311, wire.V5}
	onBothTransports(t, func(t *testing.T, r *testServer) {
		var subs []*testClient
		for i := range 9 {
			subs = append(subs, r.client(versions[i/3]).subscribe("a", byte(i%3)))
		}
		for i := range 9 {
			r.client(versions[i/3]).publish(msg("a", "x", byte(i%3)))
			for j, sub := range subs {
				qos := byte(min(i%3, j%3))
				switch id := sub.expectMessage(msg("a", "x", qos)); qos {
				case 1:
					sub.ack(wire.PUBACK, id)
				case 2:
					sub.ack(wire.PUBREC, id)
					sub.expectAck(wire.PUBREL, id)
					sub.ack(wire.PUBCOMP, id)
				}
				sub.expectNothing()
			}
		}
	})
}

// A QoS 1 identifier may be used again at once, and DUP is not passed on [MQTT-4.3.2-2] [MQTT-3.3.1-3].
func TestRepeatedQoS1(t *testing.T) {
	r := start(t)
	sub, pub := r.client(wire.V311).subscribe("a", 1), r.client(wire.V311)
	pub.sendHex("32 05 0001 61 0007  3a 05 0001 61 0007")
	if first := sub.expectMessage(msg("a", "", 1)); sub.expectMessage(msg("a", "", 1)) == first {
		t.Error("two messages in flight have one identifier [MQTT-2.3.1-4]")
	}
}

// [MQTT-4.3.3-2]
func TestRepeatedQoS2(t *testing.T) {
	r := start(t)
	sub := r.client(wire.V311).subscribe("a", 0)
	for _, packet := range []string{"34 06 0001 61 0007 31", "3c 06 0001 61 0007 31"} {
		pub := r.resume(wire.V311, "pub")
		pub.sendHex(packet)
		pub.expectAck(wire.PUBREC, 7)
	}
	pub := r.resume(wire.V5, "pub")
	for _, want := range []wire.Reason{wire.Success, wire.PacketIDNotFound} {
		pub.ack(wire.PUBREL, 7)
		equal(t, "PUBCOMP", pub.expectAck(wire.PUBCOMP, 7), want)
	}
	pub.lastID = 6
	pub.publish(msg("a", "2", 2))
	sub.expectMessage(msg("a", "1", 0))
	sub.expectMessage(msg("a", "2", 0))
	sub.expectNothing()
}

// [MQTT-2.3.1-3] [MQTT-3.1.2-5] [MQTT-3.3.1-1] [MQTT-4.4.0-1] [MQTT-4.6.0-1] [MQTT-4.6.0-5] [MQTT-4.6.0-6]
func TestResumingSendsWhatWasLeft(t *testing.T) {
	r := start(t)
	sub, pub := r.resume(wire.V311, "s").subscribe("a", 2), r.client(wire.V311)
	var ids []uint16
	for i, qos := range []byte{1, 1, 2, 2} {
		pub.publish(msg("a", fmt.Sprint(i), qos))
		ids = append(ids, sub.expectMessage(msg("a", fmt.Sprint(i), qos)))
	}
	sub.ack(wire.PUBACK, ids[1])
	sub.ack(wire.PUBREC, ids[2])
	sub.expectAck(wire.PUBREL, ids[2])
	sub.disconnect()
	for qos := range byte(3) {
		pub.publish(msg("a", "offline", qos))
	}
	sub = r.resume(wire.V311, "s")
	equal(t, "the identifier", sub.expectMessage(wire.Publish{Topic: []byte("a"), Payload: []byte("0"), QoS: 1, Dup: true}), ids[0])
	sub.expectAck(wire.PUBREL, ids[2])
	equal(t, "the identifier", sub.expectMessage(wire.Publish{Topic: []byte("a"), Payload: []byte("3"), QoS: 2, Dup: true}), ids[3])
	sub.expectMessage(msg("a", "offline", 1))
	sub.expectMessage(msg("a", "offline", 2))
	sub.expectNothing()

	r.connect(wire.Connect{Version: wire.V311, ClientID: "s", CleanStart: true}).expectNothing()
	r.waitForCounter(r.count.discarded, 4)
}

// [MQTT-4.6.0-2] [MQTT-4.6.0-3] [MQTT-4.6.0-4], which bind a server through [MQTT-4.6.0-6]
func TestAnswersKeepTheirOrder(t *testing.T) {
	r := start(t)
	sub, pub := r.client(wire.V311).subscribe("a", 2), r.client(wire.V311)
	pub.sendHex("32 05 0001 62 0009  32 05 0001 62 0003  34 05 0001 61 0008  34 05 0001 61 0002")
	pub.expectAck(wire.PUBACK, 9)
	pub.expectAck(wire.PUBACK, 3)
	pub.expectAck(wire.PUBREC, 8)
	pub.expectAck(wire.PUBREC, 2)
	first, second := sub.receive().ID, sub.receive().ID
	sub.ack(wire.PUBREC, first)
	sub.ack(wire.PUBREC, second)
	sub.expectAck(wire.PUBREL, first)
	sub.expectAck(wire.PUBREL, second)
}

func TestUnexpectedAcknowledgements(t *testing.T) {
	r := start(t)
	pub := r.client(wire.V5)
	for _, c := range []struct {
		qos    byte
		answer wire.Type
	}{{1, wire.PUBREC}, {1, wire.PUBCOMP}, {2, wire.PUBACK}, {2, wire.PUBCOMP}} {
		sub := r.client(wire.V5).subscribe("a", 2)
		sub.ack(wire.PUBACK, 99) // an unknown identifier is ignored
		sub.ack(wire.PUBREC, 99)
		equal(t, "PUBREL", sub.expectAck(wire.PUBREL, 99), wire.PacketIDNotFound)
		pub.publish(msg("a", "", c.qos))
		sub.ack(c.answer, sub.receive().ID)
		sub.expectDisconnect(wire.ProtocolError)
	}
}

// [MQTT-3.1.2-7] [MQTT-3.3.1-5] [MQTT-3.3.1-6] [MQTT-3.3.1-7] [MQTT-3.3.1-10] [MQTT-3.3.1-11] [MQTT-3.3.1-12]
func TestRetained(t *testing.T) {
	r := start(t)
	live := r.client(wire.V311).subscribe("#", 0)
	for _, step := range []struct{ publish, kept wire.Publish }{
		{retain(msg("a/b/c", "1", 2)), msg("a/b/c", "1", 1)},
		{msg("a/b/c", "not retained", 1), msg("a/b/c", "1", 1)},
		{msg("a/b/c", "", 0), msg("a/b/c", "1", 1)},
		{retain(msg("a/b", "", 0)), msg("a/b/c", "1", 1)},
		{retain(msg("a/b/c", "2", 0)), msg("a/b/c", "2", 0)},
		{retain(msg("a/b/c", "", 1)), wire.Publish{}},
	} {
		pub := r.client(wire.V311)
		pub.publish(step.publish)
		pub.disconnect()
		live.expectMessage(wire.Publish{Topic: step.publish.Topic, Payload: step.publish.Payload})
		late := r.client(wire.V311).subscribe("#", 1)
		if step.kept.Topic != nil {
			late.expectMessage(retain(step.kept))
		}
		late.expectNothing()
	}
	r.waitForCounter(r.count.retainedBytes, 0)
}

// Subscribing again replaces the subscription, and sends the retained message once more [MQTT-3.8.4-3].
func TestResumeAndSubscribeAgain(t *testing.T) {
	r := start(t)
	pub := r.client(wire.V311)
	pub.publish(retain(msg("a", "kept", 0)))
	for qos := range byte(2) {
		sub := r.resume(wire.V311, "s")
		sub.expectNothing()
		sub.subscribe("a", qos).expectMessage(retain(msg("a", "kept", 0)))
		pub.publish(msg("a", "live", 2))
		sub.expectMessage(msg("a", "live", qos))
		sub.expectNothing()
	}
}

// [MQTT-2.3.1-7] [MQTT-3.3.5-1] [MQTT-3.8.4-1] [MQTT-3.8.4-2] [MQTT-3.8.4-4] [MQTT-3.8.4-5] [MQTT-3.9.3-1] [MQTT-3.9.3-2]
func TestOverlappingSubscriptions(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxSubscriptions = 3 })
	sub := r.client(wire.V311)
	codes := sub.sendSubscribe(nil, wire.Subscription{Filter: "a/b", QoS: 1}, wire.Subscription{Filter: "a/+", QoS: 2},
		wire.Subscription{Filter: "#"}, wire.Subscription{Filter: "one too many"}, wire.Subscription{Filter: "a/b"})
	equal(t, "the SUBACK", codes, "01 02 00 80 00")
	r.client(wire.V311).publish(msg("a/b", "", 2))
	sub.expectMessage(msg("a/b", "", 2))
	sub.expectNothing()
	r.waitForCounter(r.count.subscriptionsRefused, 1)
}

// [MQTT-3.10.4-1] [MQTT-3.10.4-2] [MQTT-3.10.4-3] [MQTT-3.10.4-4] [MQTT-3.10.4-5] [MQTT-3.10.4-6]
func TestUnsubscribe(t *testing.T) {
	r := start(t)
	sub, pub := r.client(wire.V311).subscribe("a/b", 2).subscribe("c", 0), r.client(wire.V311)
	sub.unsubscribe("a/+", "A/b")
	pub.publish(msg("a/b", "", 2))
	id := sub.expectMessage(msg("a/b", "", 2))
	sub.unsubscribe("a/b", "c")
	sub.ack(wire.PUBREC, id)
	sub.expectAck(wire.PUBREL, id)
	pub.publish(msg("a/b", "", 0))
	pub.publish(msg("c", "", 0))
	sub.expectNothing()
}

// [MQTT-3.3.5-2]
func TestACL(t *testing.T) {
	acl := load(t, auth.LoadACL, "topic a/#\ntopic deny a/secret/#\nuser root\ntopic #\n")
	r := start(t, func(c *Config) { c.ACL = acl })
	as := func(user, id string) *testClient {
		return r.connect(wire.Connect{Version: wire.V311, ClientID: id, Username: []byte(user)})
	}
	root := as("root", "root")
	root.publish(retain(msg("a/secret/x", "hidden", 0)))
	for v, want := range map[wire.Version]string{wire.V311: "80", wire.V5: "87"} {
		p := r.client(v)
		for _, filter := range []string{"a/secret/x", "a/secret/+", "a/secret", "$share/g/a/secret/#", "b"} {
			equal(t, filter, p.sendSubscribe(nil, wire.Subscription{Filter: filter}), want)
		}
		p.expectNothing()
	}
	wide := r.client(wire.V5).subscribe("#", 0).subscribe("$share/g/a/+/x", 0)
	root.publish(msg("a/secret/x", "hidden", 0))
	root.publish(msg("b", "hidden", 0))
	root.publish(msg("a/open", "seen", 0))
	wide.expectMessage(msg("a/open", "seen", 0))
	wide.expectNothing()

	root.subscribe("b", 1)
	r.client(wire.V311).publish(retain(msg("b", "forged", 2)))
	equal(t, "the PUBACK", wide.publish(msg("b", "forged", 1)), wire.NotAuthorized)
	will := msg("b", "forged", 0)
	r.expectRefused(wire.Connect{Version: wire.V5, Will: &will}, wire.NotAuthorized)
	root.subscribe("b", 1).expectNothing()
	r.waitForCounter(r.count.denied, 13)

	root.disconnect()
	as("root", "other").publish(msg("b", "queued for root", 1))
	otherUser := as("", "root")
	equal(t, "session present", otherUser.connack.SessionPresent, false)
	otherUser.expectNothing()
}
