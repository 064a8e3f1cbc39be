package native

import (
	"bytes"
	"slices"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver/mqttclient"
	"mqlab/loadgen/internal/driver/transport"
)

// A readBatch collects the deliveries, acknowledgements and replies that result from one read.
type readBatch struct {
	now     int64
	closing bool
	replies *transport.Buffer
	scratch *transport.Scratch
	arrived int  // deliveries in scratch
	acked   int  // the count to pass to Outbox.Acked
	gotAck  bool // a PUBACK or PUBCOMP has come, so there may be room for more messages in flight

	// These are the last PUBLISH, its first byte, and its body up to the payload.
	publish mqtt.Publish
	header  byte
	head    []byte
}

func (b *readBatch) reply(t mqtt.Type, id uint16) {
	if b.replies == nil {
		b.replies = transport.GetBuffer()
	}
	b.replies.Bytes = mqtt.Ack{Type: t, ID: id}.Append(b.replies.Bytes, mqtt.V311) // a success is the same in MQTT 5
}

// Receive implements transport.Handler. A slow consumer handles one packet at a time, and waits before each PUBLISH.
func (c *conn) Receive(now int64, in []byte) (used int, err error) {
	if c.client.Group.ConsumeDelay == 0 || !c.gotConnack && mqtt.Type(in[0]>>4) != mqtt.CONNACK {
		return c.receive(now, in)
	}
	for {
		packet, size, err := mqtt.Next(in[used:], mqtt.MaxPacketSize)
		if size == 0 {
			return used, mqttclient.ProtocolViolation(err)
		}
		if packet.Type() != mqtt.PUBLISH || c.transport.AwaitDelay() {
			if _, err := c.receive(clock.Now(), in[used:used+size]); err != nil {
				return used, err
			}
		}
		used += size
	}
}

// receive handles the complete packets in the input, which was read just before now, and returns their total length.
// After an error the transport must end the connection.
func (c *conn) receive(now int64, in []byte) (used int, err error) {
	if !c.gotConnack {
		if err := mqttclient.CheckFirstByte(in); err != nil {
			return 0, err
		}
	}
	c.mu.Lock()
	b := readBatch{now: now, closing: c.closing}
	c.receiving, err = !c.closing, c.cause
	c.mu.Unlock()
	c.keepAlive.NoteRead(now)

	for err == nil {
		packet, size, parseErr := mqtt.Next(in[used:], mqtt.MaxPacketSize)
		if size == 0 {
			err = mqttclient.ProtocolViolation(parseErr)
			break
		}
		used += size
		if packet.Type() == mqtt.PUBLISH {
			err = c.deliver(&b, packet)
		} else {
			err = c.handle(&b, packet)
		}
	}
	if b.scratch != nil {
		c.flushDeliveries(&b)
		b.scratch.Release()
	}

	c.mu.Lock()
	flush := b.replies != nil || c.receiving && c.closing || b.gotAck && c.woken
	if c.receiving = false; c.cause == nil {
		c.cause = err
	}
	if b.replies != nil && !c.disconnectQueued {
		if c.control == nil {
			c.control, b.replies = b.replies, nil
		} else {
			c.control.Bytes = append(c.control.Bytes, b.replies.Bytes...)
		}
	}
	c.mu.Unlock()
	b.replies.Release()
	if b.acked > 0 {
		c.session.NoteAcked(b.acked)
		c.client.Outbox.Acked(b.acked)
	}
	if flush && err == nil {
		c.transport.FlushSoon()
	}
	return used, err
}

// parse parses a PUBLISH into b.publish. Consecutive QoS 0 messages usually differ only in their payloads, and then the
// bytes before the payload need not be checked again.
func (b *readBatch) parse(packet mqtt.Packet, v mqtt.Version) error {
	p := &b.publish
	if packet.Header == b.header && p.QoS == 0 && bytes.HasPrefix(packet.Body, b.head) {
		p.Payload = packet.Body[len(b.head):]
		return nil
	}
	if err := p.Parse(packet, v); err != nil {
		return mqttclient.ProtocolViolation(err)
	}
	if len(p.Topic) == 0 {
		return unexpected("a topic alias")
	}
	b.header, b.head = packet.Header, packet.Body[:len(packet.Body)-len(p.Payload)]
	return nil
}

func (c *conn) deliver(b *readBatch, packet mqtt.Packet) error {
	if err := b.parse(packet, c.driver.version); err != nil {
		return err
	}
	p := &b.publish
	if p.QoS > 0 {
		if b.closing {
			return nil // it cannot be acknowledged, so the broker will send it again
		}
		if p.QoS == 1 {
			b.reply(mqtt.PUBACK, p.ID)
		} else if b.reply(mqtt.PUBREC, p.ID); !c.session.MarkReceived(p.ID, p.Dup) {
			return nil
		}
	}
	if b.scratch == nil {
		b.scratch = transport.GetScratch()
	}
	m := &b.scratch.Deliveries[b.arrived]
	m.Topic, m.Payload, m.Flags = p.Topic, p.Payload, mqttclient.Flags(p.Retain, p.Dup)
	if b.arrived++; b.arrived == len(b.scratch.Deliveries) {
		c.flushDeliveries(b)
	}
	return nil
}

func (c *conn) flushDeliveries(b *readBatch) {
	if c.client.Inbox != nil && b.arrived > 0 {
		c.client.Inbox.Receive(b.now, b.scratch.Deliveries[:b.arrived])
	}
	b.arrived = 0
}

func (c *conn) handle(b *readBatch, packet mqtt.Packet) error {
	version := c.driver.version
	switch t := packet.Type(); {
	case t >= mqtt.PUBACK && t <= mqtt.PUBCOMP:
		var ack mqtt.Ack
		if err := ack.Parse(packet, version); err != nil {
			return mqttclient.ProtocolViolation(err)
		}
		return c.acknowledge(b, ack)
	case t == mqtt.CONNACK && !c.gotConnack:
		return c.handleConnack(packet)
	case t == mqtt.SUBACK:
		var ack mqtt.Suback
		if err := ack.Parse(packet, version); err != nil {
			return mqttclient.ProtocolViolation(err)
		}
		ack.Reasons, ack.Properties = slices.Clone(ack.Reasons), slices.Clone(ack.Properties) // they outlive the read buffer
		if ack.ID != connectID && c.complete(ack.ID, reply{suback: &ack}) {
			return nil
		}
	case t == mqtt.PINGRESP:
		return mqttclient.ProtocolViolation(mqtt.ParseEmpty(packet, version))
	case t == mqtt.DISCONNECT && version == mqtt.V5:
		var disconnect mqtt.Disconnect
		if err := disconnect.Parse(packet, version); err != nil {
			return mqttclient.ProtocolViolation(err)
		}
		return mqttclient.Disconnected(c.client, &disconnect)
	}
	return unexpected(packet.Type().String())
}

func (c *conn) handleConnack(packet mqtt.Packet) error {
	var ack mqtt.Connack
	if err := ack.Parse(packet, c.driver.version); err != nil {
		return mqttclient.ProtocolViolation(err)
	}
	negotiated, err := mqttclient.Accept(c.client, c.session, c.driver.version, &ack)
	if err != nil {
		return err
	}
	c.gotConnack = true
	c.mu.Lock()
	c.negotiated = negotiated
	c.mu.Unlock()
	c.keepAlive.Start(c, negotiated.KeepAlive, c.client.Group.ConsumeDelay)
	c.complete(connectID, reply{})
	return nil
}

func (c *conn) acknowledge(b *readBatch, ack mqtt.Ack) error {
	if ack.Type == mqtt.PUBREL {
		c.session.Release(ack.ID)
		b.reply(mqtt.PUBCOMP, ack.ID)
		return nil
	}
	switch qos := c.client.Group.QoS; {
	case c.session.Resends() && mqttclient.EndsResent(&c.driver.config, c.session, ack):
		mqttclient.AnswerResent(c.client, c.session, ack)
		return nil
	case ack.Reason.Failed() && !mqttclient.Tolerated(c.driver.config.Load, ack.Type):
		return mqttclient.RefusedMessage(ack.Reason)
	case qos == 0 || (qos == 1) != (ack.Type == mqtt.PUBACK):
		return unexpected(ack.Type.String())
	case ack.Reason.Failed():
		c.mu.Lock()
		position, awaited := c.inFlight.Position(ack.ID)
		c.mu.Unlock()
		if awaited {
			c.client.Outbox.Refused(b.acked+position, ack.Reason)
		}
	case ack.Type == mqtt.PUBREC:
		c.session.NoteReleased(ack.ID)
		b.reply(mqtt.PUBREL, ack.ID)
		return nil
	}
	c.mu.Lock()
	b.acked += c.inFlight.Ack(ack.ID)
	c.mu.Unlock()
	b.gotAck = true
	return nil
}

func unexpected(what string) error {
	return mqttclient.ProtocolViolation(&mqtt.Error{Reason: mqtt.ProtocolError, Detail: "it sent " + what + ", which the client did not ask for"})
}
