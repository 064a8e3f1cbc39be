package mqtt

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"mqlab/broker/internal/transport"
	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
)

func announced(p *testClient, id wire.Property) uint32 {
	value, _ := p.connack.Properties.Uint(id)
	return value
}

// [MQTT5-3.2.2-16] [MQTT5-3.1.3-7]
func TestAssignedClientID(t *testing.T) {
	r := start(t)
	first := r.connect(wire.Connect{Version: wire.V5, Properties: number(wire.SessionExpiry, 60)})
	id, _ := first.connack.Properties.Bytes(wire.AssignedClientID)
	r.connect(wire.Connect{Version: wire.V5})
	first.expectNothing()
	equal(t, "session present", r.resume(wire.V5, string(id)).connack.SessionPresent, true)
}

// [MQTT5-3.2.2-21] [MQTT5-3.2.2-22]
func TestServerKeepAlive(t *testing.T) {
	t.Parallel()
	r := start(t, func(c *Config) { c.MaxKeepAlive = time.Second })
	older := r.client(wire.V311)
	var p *testClient
	for _, c := range []struct{ asked, told uint16 }{{1, 0}, {0, 1}, {600, 1}} {
		p = r.connect(wire.Connect{Version: wire.V5, KeepAlive: c.asked})
		equal(t, "the server keep-alive", announced(p, wire.ServerKeepAlive), uint32(c.told))
	}
	p.expectDisconnect(wire.KeepAliveTimeout)
	older.expectNothing()
}

// [MQTT5-3.4.2-1] [MQTT5-3.11.3-1] [MQTT5-4.12.0-1] [MQTT5-4.13.1-1]
func TestReasonCodes(t *testing.T) {
	r := start(t)
	p := r.client(wire.V5).subscribe("a", 0)
	equal(t, "the PUBACK", p.publish(msg("nobody", "", 1)), wire.NoMatchingSubscribers)
	equal(t, "the UNSUBACK", p.unsubscribe("b", "a"), "11 00")
	equal(t, "the SUBACK", p.sendSubscribe(nil, wire.Subscription{Filter: "$share/g"}), "8f")
	r.expectRefused(wire.Connect{Version: wire.V5, Properties: wire.Properties{}.AppendString(wire.AuthenticationMethod, "SCRAM")}, wire.BadAuthenticationMethod)
	r.expectRefused(wire.Connect{Version: wire.V5, Properties: number(wire.ReceiveMaximum, 0)}, wire.ProtocolError)
	for packet, want := range map[string]wire.Reason{
		"36 06 0001 61 0001 00":                      wire.MalformedPacket,
		"30 04 0001 23 00":                           wire.TopicNameInvalid,
		"30 06 0001 61 02 0b 01":                     wire.ProtocolError,     // a subscription identifier [MQTT5-3.3.4-6]
		"30 07 0001 61 03 23 0000":                   wire.TopicAliasInvalid, // [MQTT5-3.3.2-8]
		"30 07 0001 61 03 23 0041":                   wire.TopicAliasInvalid, // [MQTT5-3.3.2-9]
		"30 06 0000 03 23 0001":                      wire.ProtocolError,     // an alias never set
		"82 10 0001 00 000a 2473686172652f672f61 04": wire.ProtocolError,     // shared and No Local [MQTT5-3.8.3-4]
		"e0 07 00 05 11 00000001":                    wire.ProtocolError,     // an expiry for a session that had none
		"f0 00":                                      wire.ProtocolError,
		"30 ffff7f":                                  wire.PacketTooLarge,
	} {
		t.Log(packet)
		p := r.client(wire.V5)
		p.sendHex(packet)
		p.expectDisconnect(want)
	}
}

// A refusal in PUBREC ends the exchange [MQTT5-4.4.0-2].
func TestSubscriberRefusesQoS2(t *testing.T) {
	r := start(t)
	sub := r.resume(wire.V5, "s").subscribe("a", 2)
	r.client(wire.V5).publish(msg("a", "", 2))
	sub.send(wire.Ack{Type: wire.PUBREC, ID: sub.receive().ID, Reason: wire.UnspecifiedError}.Append(nil, wire.V5))
	sub.expectNothing()
	r.resume(wire.V5, "s").expectNothing()
}

// [MQTT5-3.3.2-4] [MQTT5-3.3.2-15] [MQTT5-3.3.2-16] [MQTT5-3.3.2-17] [MQTT5-3.3.2-18] [MQTT5-3.3.2-20] [MQTT5-3.1.3-10]
func TestPropertiesArePassedOn(t *testing.T) {
	user := func(key, value byte) wire.Properties {
		return wire.Properties{byte(wire.UserProperty), 0, 1, key, 0, 1, value}
	}
	all := join(user('k', '2'), number(wire.PayloadFormat, 1), user('k', '1')).
		AppendString(wire.ContentType, "text/plain").AppendString(wire.ResponseTopic, "reply").AppendString(wire.CorrelationData, "\x00\xff")
	r := start(t)
	sub, older := r.client(wire.V5).subscribe("a", 0), r.client(wire.V311).subscribe("a", 0)
	will := retain(msg("a", "x", 0, number(wire.WillDelay, 0), all))
	pub := r.connect(wire.Connect{Version: wire.V5, Will: &will})
	pub.publish(msg("a", "x", 0, all))
	pub.publish(msg("a", "x", 1, number(wire.TopicAlias, 1), all))
	pub.send((&wire.Disconnect{Reason: wire.DisconnectWithWill}).Append(nil, wire.V5))
	for range 3 {
		sub.expectMessage(msg("a", "x", 0, all))
		older.expectMessage(msg("a", "x", 0))
	}
	sub.subscribe("a", 0).expectMessage(retain(msg("a", "x", 0, all)))
}

// [MQTT5-3.1.2-23] [MQTT5-4.1.0-2]
func TestSessionExpiry(t *testing.T) {
	t.Parallel()
	r := start(t)
	with := func(id string, seconds uint32) *testClient {
		return r.connect(wire.Connect{Version: wire.V5, ClientID: id, Properties: number(wire.SessionExpiry, seconds)})
	}
	with("none", 0).disconnect()
	with("cancelled", 600).disconnect(number(wire.SessionExpiry, 0))
	with("extended", 1).disconnect(number(wire.SessionExpiry, 600))
	with("returns", 1).disconnect()
	returned := with("returns", 1).subscribe("kept", 0)
	brief := with("brief", 1).subscribe("a", 0)
	left := time.Now()
	brief.disconnect()
	r.waitForCounter(r.count.subscriptions, 1)
	if time.Since(left) < time.Second {
		t.Error("the session ended early")
	}
	returned.expectNothing()
	for id, want := range map[string]bool{"none": false, "cancelled": false, "extended": true, "returns": true, "brief": false} {
		equal(t, id, with(id, 0).connack.SessionPresent, want)
	}
}

// [MQTT5-3.3.2-5] [MQTT5-3.3.2-6]
func TestMessageExpiry(t *testing.T) {
	t.Parallel()
	r := start(t, func(c *Config) { c.MaxRetainedBytes = 1000 })
	r.resume(wire.V5, "s").subscribe("#", 1).disconnect()
	pub, began := r.client(wire.V5), transport.Now()
	pub.publish(retain(msg("long", "x", 1, number(wire.MessageExpiry, 100))))
	pub.publish(retain(msg("brief", "x", 1, number(wire.MessageExpiry, 1))))
	published := transport.Now()
	testenv.Eventually(t, "the brief message's second has passed", func() bool { return transport.Now() > published+time.Second })
	for _, sub := range []*testClient{r.resume(wire.V5, "s"), r.client(wire.V5).subscribe("#", 0)} {
		m := sub.receive()
		// The message has waited at least one second, and at most since began. The bounds are equal unless the test ran slowly.
		least := 100 - uint32((transport.Now()-began)/time.Second)
		if left, _ := m.Properties.Uint(wire.MessageExpiry); string(m.Topic) != "long" || left > 99 || left < least {
			t.Errorf("got %s with %d s left, want long with %d to 99", m.Topic, left, least)
		}
		sub.expectNothing()
	}
	r.waitForCounter(r.count.expired, 1)
	equal(t, "retaining in the expired message's room", pub.publish(retain(msg("third", "x", 1))), wire.Success)
}

// [MQTT5-3.1.2-8] [MQTT5-3.1.3-9]
func TestWillDelay(t *testing.T) {
	t.Parallel()
	r := start(t)
	watcher := r.client(wire.V5).subscribe("#", 0)
	drop := func(id string, delay, expiry uint32) {
		will := msg(id, "", 0, number(wire.WillDelay, delay))
		p := r.connect(wire.Connect{Version: wire.V5, ClientID: id, Will: &will, Properties: number(wire.SessionExpiry, expiry)})
		p.send((&wire.Disconnect{Reason: wire.DisconnectWithWill}).Append(nil, wire.V5))
		p.expectClosed()
	}
	drop("no session", 600, 0)
	watcher.expectMessage(msg("no session", "", 0))
	drop("starts afresh", 600, 600)
	watcher.expectNothing()
	r.connect(wire.Connect{Version: wire.V5, ClientID: "starts afresh", CleanStart: true})
	watcher.expectMessage(msg("starts afresh", "", 0))
	drop("returns", 1, 600)
	r.resume(wire.V5, "returns")

	left := time.Now()
	drop("delayed", 1, 600)
	drop("expires first", 600, 1)
	first, second := string(watcher.receive().Topic), string(watcher.receive().Topic)
	equal(t, "the wills", min(first, second)+", "+max(first, second), "delayed, expires first")
	if time.Since(left) < time.Second {
		t.Error("the wills came early")
	}
	watcher.expectNothing()
}

// [MQTT5-3.3.2-7] [MQTT5-3.3.2-11] [MQTT5-3.3.2-12] [MQTT5-3.1.2-26] [MQTT5-3.1.2-27]
func TestTopicAliases(t *testing.T) {
	r, one := start(t), number(wire.TopicAlias, 1)
	plain, aliasing := r.client(wire.V5).subscribe("#", 0), r.resume(wire.V5, "s", number(wire.TopicAliasMaximum, 1)).subscribe("#", 1)
	pub := r.resume(wire.V5, "pub")
	highest := number(wire.TopicAlias, announced(pub, wire.TopicAliasMaximum))
	for _, topic := range []string{"first", "", "second", ""} {
		pub.publish(msg(topic, "", 1, highest))
	}
	for _, topic := range []string{"first", "first", "second", "second"} {
		plain.expectMessage(msg(topic, "", 0))
	}
	aliasing.ack(wire.PUBACK, aliasing.expectMessage(msg("first", "", 1, one)))
	aliasing.expectMessage(msg("", "", 1, one))
	aliasing.expectMessage(msg("second", "", 1))
	aliasing.expectMessage(msg("second", "", 1))
	aliasing.expectNothing()

	// No alias outlives its connection, in either direction.
	r.resume(wire.V5, "s").expectMessage(wire.Publish{Topic: []byte("first"), QoS: 1, Dup: true})
	pub = r.resume(wire.V5, "pub")
	pub.sendPublish(msg("", "", 0, highest))
	pub.expectDisconnect(wire.ProtocolError)
}

// [MQTT5-3.3.4-9] [MQTT5-4.9.0-2]
func TestClientsReceiveMaximum(t *testing.T) {
	r := start(t)
	sub, pub := r.resume(wire.V5, "s", number(wire.ReceiveMaximum, 2)).subscribe("a", 2), r.client(wire.V5)
	for i, qos := range []byte{2, 1, 1, 1} {
		pub.publish(msg("a", fmt.Sprint(i), qos))
	}
	first, second := sub.expectMessage(msg("a", "0", 2)), sub.expectMessage(msg("a", "1", 1))
	sub.ack(wire.PUBREC, first)
	sub.expectAck(wire.PUBREL, first)
	sub.expectNothing()
	sub.ack(wire.PUBCOMP, first)
	sub.expectMessage(msg("a", "2", 1))
	sub.expectNothing()

	// A smaller window holds for what is sent again, too.
	sub = r.resume(wire.V5, "s", number(wire.ReceiveMaximum, 1))
	for i := range uint16(3) {
		m := sub.receive()
		equal(t, "the message", fmt.Sprint(string(m.Payload), m.ID, m.Dup), fmt.Sprint(fmt.Sprint(i+1), second+i, i < 2))
		sub.expectNothing()
		sub.ack(wire.PUBACK, m.ID)
	}
}

// [MQTT5-3.3.4-7]
func TestServersReceiveMaximum(t *testing.T) {
	p := start(t).client(wire.V5)
	for range announced(p, wire.ReceiveMaximum) {
		p.expectAck(wire.PUBREC, p.sendPublish(msg("a", "", 2)))
	}
	p.sendPublish(msg("a", "", 2))
	p.expectDisconnect(wire.ReceiveMaximumExceeded)
}

// [MQTT5-3.1.2-24] [MQTT5-3.1.2-25]
func TestClientsMaximumPacketSize(t *testing.T) {
	r := start(t)
	sub := r.client(wire.V5, number(wire.MaximumPacketSize, 40), number(wire.ReceiveMaximum, 1), number(wire.TopicAliasMaximum, 1)).subscribe("topic", 1)
	plain, pub := r.client(wire.V5, number(wire.MaximumPacketSize, 40)).subscribe("topic", 0), r.client(wire.V5)
	fits := msg("topic", strings.Repeat("x", 28), 1) // it fits exactly, which leaves no room to set an alias
	pub.publish(msg("topic", strings.Repeat("x", 31), 0))
	pub.publish(msg("topic", strings.Repeat("x", 29), 1))
	pub.publish(fits)
	sub.expectMessage(fits)
	equal(t, "the payload", len(plain.receive().Payload), 29)
	r.waitForCounter(r.count.tooLargeToSend, 3)
}

// [MQTT5-3.8.3-3] [MQTT5-3.3.1-9] [MQTT5-3.3.1-10] [MQTT5-3.3.1-11] [MQTT5-3.3.1-12] [MQTT5-3.3.1-13]
func TestSubscriptionOptions(t *testing.T) {
	r := start(t)
	p, other := r.client(wire.V5), r.client(wire.V5)
	p.sendSubscribe(nil, wire.Subscription{Filter: "a", NoLocal: true, RetainAsPublished: true})
	p.publish(msg("a", "own", 0))
	for _, m := range []wire.Publish{msg("a", "x", 0), retain(msg("a", "x", 0))} {
		other.publish(m)
		p.expectMessage(m)
	}
	for handling, want := range map[wire.RetainHandling][]bool{
		wire.SendRetained: {true, true}, wire.SendRetainedIfNew: {true, false}, wire.SendNoRetained: {false, false},
	} {
		p := r.client(wire.V5)
		for _, sent := range want {
			if p.sendSubscribe(nil, wire.Subscription{Filter: "a", RetainHandling: handling}); sent {
				p.expectMessage(retain(msg("a", "x", 0)))
			}
			p.expectNothing()
		}
	}
}

// [MQTT5-3.3.4-3] [MQTT5-3.3.4-4]
func TestSubscriptionIdentifiers(t *testing.T) {
	r, id := start(t), func(n uint32) wire.Properties { return number(wire.SubscriptionID, n) }
	sub, pub := r.client(wire.V5), r.client(wire.V5)
	pub.publish(retain(msg("a/b", "x", 0)))
	sub.sendSubscribe(id(268435455), wire.Subscription{Filter: "a/b"})
	sub.expectMessage(retain(msg("a/b", "x", 0, id(268435455))))
	sub.sendSubscribe(id(2), wire.Subscription{Filter: "a/+", RetainHandling: wire.SendNoRetained})
	pub.publish(msg("a/b", "", 0))
	sub.expectMessage(msg("a/b", "", 0, id(268435455), id(2)))
	sub.sendSubscribe(nil, wire.Subscription{Filter: "a/b", RetainHandling: wire.SendNoRetained})
	pub.publish(msg("a/b", "", 0))
	sub.expectMessage(msg("a/b", "", 0, id(2)))
}
