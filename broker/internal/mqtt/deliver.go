package mqtt

import (
	wire "mqlab/internal/wire/mqtt"
)

// pumpBytes is how much of a queue is encoded ahead of the socket.
const pumpBytes = 256 << 10

// deliver sends a message, or queues it behind those that wait. It reports false if the session has ended.
// Any loop may call it.
func (s *session) deliver(p *publication, t *target) bool {
	d := delivery{ids: t.ids, group: t.group, qos: min(p.QoS, t.qos), retain: p.Retain && t.keepRetain} // [MQTT-3.8.4-6] [MQTT-3.3.1-9]
	s.mu.Lock()
	var pending int
	l, box := &s.link, s.box
	switch {
	case l.conn == nil:
		lives := s.status.Load() == offline
		if d.qos > 0 && lives { // [MQTT-3.1.2-5]
			s.enqueue(p, d)
			s.server.count.offlineBytes.Add(int64(p.size()))
		}
		s.mu.Unlock()
		return lives
	case p.plain != nil && l.takesAsIs(p) && d.ids == "" && box.isClear(0, l.window):
		pending = l.conn.Write(p.plain)
	case p.followers > 0:
		pending = s.sendSingly(p, d)
	default:
		pending = s.sendOrQueue(p, d)
	}
	if pending+s.box.size() > s.server.config.MaxPendingBytes && s.status.Load() == online {
		s.status.Store(congested)
		l.conn.Run(l.client.Drained)
	}
	s.mu.Unlock()
	return true
}

// The caller of the methods below holds s.mu, unless they say that they take it.

func (s *session) outbox() *outbox {
	if s.box == nil {
		s.box = new(outbox)
	}
	return s.box
}

func (s *session) enqueue(p *publication, d delivery) {
	s.outbox().remember(&d, p)
	s.box.queue.push(d)
}

func (s *session) sendOrQueue(p *publication, d delivery) (pending int) {
	if s.box.isClear(d.qos, s.link.window) {
		return s.send(p, &d)
	}
	s.enqueue(p, d)
	return 0
}

// send writes a message for the first time, and returns the connection's pending bytes.
func (s *session) send(p *publication, d *delivery) (pending int) {
	var id uint16
	if d.qos > 0 {
		id = s.outbox().packetID(s.box.flight.len)
	}
	pending, ok := s.link.write(p, d, id, false)
	if !ok {
		s.server.count.tooLargeToSend.Add(1)
	} else if d.qos > 0 {
		sent := delivery{ids: d.ids, qos: d.qos, retain: d.retain, awaits: wire.PUBACK, counted: true, group: d.group}
		if d.qos == 2 {
			sent.awaits, sent.group = wire.PUBREC, 0 // no other member may have it now [MQTT5-4.8.2-5]
		}
		if s.expiry > 0 || sent.group != 0 { // or else it is never sent again
			s.box.remember(&sent, p)
		}
		s.box.flight.push(sent)
		s.box.unacked++
	}
	return pending
}

// pump sends what the window and the socket have room for, oldest first [MQTT-4.6.0-1]. It returns the pending bytes.
func (s *session) pump() (pending int) {
	l, box := &s.link, s.box
	pending = l.conn.Pending()
	for box != nil && pending < pumpBytes {
		switch {
		case box.mayResend(l.window):
			pending = max(pending, s.sendAgain())
		case box.queue.len > 0 && box.hasRoom(box.queue.at(0).qos, l.window):
			if d := box.queue.at(0); d.message.expired() {
				s.server.count.expired.Add(1) // [MQTT5-3.3.2-5]
			} else {
				pending = max(pending, s.send(&d.message.publication, d))
			}
			box.forget(box.queue.at(0))
			box.queue.pop()
		default:
			return pending
		}
	}
	return pending
}

func (s *session) sendAgain() (pending int) {
	l, box := &s.link, s.box
	index := box.flight.len - box.resend
	d, id, ok := box.flight.at(index), box.packetID(index), true
	box.resend--
	switch d.awaits {
	case 0:
		return 0
	case wire.PUBCOMP:
		pending = l.conn.Commit(wire.Ack{Type: wire.PUBREL, ID: id}.Append(l.conn.Reserve(wire.MaxAckSize), l.version))
	default:
		pending, ok = l.write(&d.message.publication, d, id, true) // [MQTT-3.3.1-1]
	}
	d.counted = true
	box.unacked++
	if !ok {
		s.server.count.tooLargeToSend.Add(1)
		box.complete(d)
	}
	return pending
}

// acknowledge handles a subscriber's PUBACK, PUBREC or PUBCOMP, and takes the session's lock.
// An unknown identifier is no error: it may answer what an earlier connection was sent.
func (c *client) acknowledge(packet wire.Packet) error {
	var ack wire.Ack
	if err := c.parseAck(&ack, packet); err != nil {
		return err
	}
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	d := s.box.find(ack.ID)
	if d != nil && c.stall != nil {
		c.stall.acked = c.stall.acked || ack.Type == d.awaits
	}
	received := ack.Type == wire.PUBREC && !ack.Reason.Failed()
	switch {
	case d == nil && received:
		c.reply(wire.Ack{Type: wire.PUBREL, ID: ack.ID, Reason: wire.PacketIDNotFound})
	case d == nil:
	case received && d.qos == 2:
		s.box.forget(d)
		if d.awaits = wire.PUBCOMP; d.counted { // or else sendAgain will come to it
			c.reply(wire.Ack{Type: wire.PUBREL, ID: ack.ID})
		}
	case ack.Type == d.awaits:
		s.box.complete(d)
	default:
		return violation(ack.Type.String() + " answers a message that awaits " + d.awaits.String())
	}
	return nil
}

// keptBytes takes the session's lock.
func (s *session) keptBytes() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.box.size()
}
