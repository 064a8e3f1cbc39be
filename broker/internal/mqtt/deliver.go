package mqtt

import wire "mqlab/internal/wire/mqtt"

// sendAheadBytes is how much of a queue is encoded before the socket has accepted it.
const sendAheadBytes = 256 << 10

// deliver sends a message, or queues it behind earlier ones. It reports false if the session has ended. Any loop may call it.
func (s *session) deliver(p *publication, t *target) bool {
	d := delivery{ids: t.ids, group: t.group, qos: min(p.QoS, t.qos), retain: p.Retain && t.keepRetain} // [MQTT-3.8.4-6] [MQTT-3.3.1-9]
	s.mu.Lock()
	var pending int
	o, box := &s.outbound, s.outbox
	switch {
	case o.conn == nil:
		exists := s.status.Load() == offline
		if d.qos > 0 && exists { // [MQTT-3.1.2-5]
			s.enqueue(p, d)
		}
		s.mu.Unlock()
		return exists
	case p.raw != nil && o.acceptsRaw(p) && d.ids == "" && box.canSendNow(0, o.window):
		pending = o.conn.Write(p.raw)
	case p.coalesced > 0:
		pending = s.sendUnbatched(p, d)
	default:
		pending = s.sendOrQueue(p, d)
	}
	if pending+s.outbox.size() > s.server.config.MaxPendingBytes && s.status.Load() == online {
		s.status.Store(congested)
		o.conn.Run(o.client.Drained)
	}
	s.mu.Unlock()
	return true
}

// The caller of the methods below holds s.mu, unless a method's comment says that it takes the lock.

func (s *session) ensureOutbox() *outbox {
	if s.outbox == nil {
		s.outbox = new(outbox)
	}
	return s.outbox
}

func (s *session) enqueue(p *publication, d delivery) {
	s.keepQueued(&d, p)
	s.outbox.push(d)
}

// keepQueued gives a delivery that is not sent yet its message and its record.
func (s *session) keepQueued(d *delivery, p *publication) {
	s.ensureOutbox().keepMessage(d, p)
	if s.stored != nil && d.qos > 0 {
		s.saveDelivery(queuedRecord, d)
	}
	if s.outbound.conn == nil {
		s.server.count.offlineBytes.Add(int64(p.size()))
	}
}

func (s *session) sendOrQueue(p *publication, d delivery) (pending int) {
	if s.outbox.canSendNow(d.qos, s.outbound.window) {
		return s.send(p, &d)
	}
	s.enqueue(p, d)
	return 0
}

// send writes a message for the first time, and returns the connection's pending bytes. It takes over d's record.
func (s *session) send(p *publication, d *delivery) (pending int) {
	var id uint16
	if d.qos > 0 {
		id = s.addInFlight(p, d)
	}
	pending, ok := s.outbound.write(p, d, id, false)
	if !ok {
		s.server.count.tooLargeToSend.Add(1)
		if d.qos > 0 {
			s.takeBackInFlight()
		}
	}
	return pending
}

// addInFlight returns the packet identifier of a message that is about to be written.
func (s *session) addInFlight(p *publication, d *delivery) (id uint16) {
	box := s.ensureOutbox()
	id = box.packetID(box.inFlight.len)
	box.inFlight.push(delivery{})
	sent := box.inFlight.at(box.inFlight.len - 1)
	sent.ids, sent.qos, sent.retain, sent.counted, sent.group = d.ids, d.qos, d.retain, true, d.group
	sent.markSent()
	box.unacked++
	if s.expiry > 0 || sent.group != 0 || s.stored != nil { // otherwise the message is never sent again, and needs no copy
		box.keepMessage(sent, p)
	}
	if s.stored != nil {
		sent.record, d.record = d.record, 0
		s.saveDelivery(sentRecord, sent)
		if s.stored.sent++; d.qos == 2 {
			s.awaitIfStored(s.outbound.conn)
		}
	}
	return id
}

// takeBackInFlight undoes addInFlight.
func (s *session) takeBackInFlight() {
	box := s.outbox
	s.releaseMessage(box, box.inFlight.at(box.inFlight.len-1))
	box.inFlight.len--
	if box.unacked--; s.stored != nil {
		s.stored.sent--
	}
}

// sendQueued sends what the window and the socket have room for, oldest first [MQTT-4.6.0-1], up to the first scan. It returns the pending bytes.
func (s *session) sendQueued() (pending int) {
	o, box := &s.outbound, s.outbox
	pending = o.conn.Pending()
	for box != nil && pending < sendAheadBytes {
		switch {
		case box.mayResend(o.window):
			pending = max(pending, s.sendAgain())
		case box.queue.len > 0 && box.queue.at(0).message != nil && box.hasRoom(box.queue.at(0).qos, o.window):
			if d := box.queue.at(0); d.message.expired() {
				s.server.count.expired.Add(1) // [MQTT5-3.3.2-5]
			} else {
				pending = max(pending, s.send(&d.message.publication, d))
			}
			s.releaseMessage(box, box.queue.at(0))
			box.queue.pop()
		default:
			return pending
		}
	}
	return pending
}

func (s *session) sendAgain() (pending int) {
	o, box := &s.outbound, s.outbox
	index := box.inFlight.len - box.resend
	d, id, ok := box.inFlight.at(index), box.packetID(index), true
	box.resend--
	switch d.awaits {
	case 0:
		return 0
	case wire.PUBCOMP:
		pending = o.conn.Commit(wire.Ack{Type: wire.PUBREL, ID: id}.Append(o.conn.Reserve(wire.MaxAckSize), o.version))
	default:
		pending, ok = o.write(&d.message.publication, d, id, true) // [MQTT-3.3.1-1]
	}
	d.counted = true
	box.unacked++
	if !ok {
		s.server.count.tooLargeToSend.Add(1)
		s.complete(d)
	}
	return pending
}

// acknowledge handles a subscriber's PUBACK, PUBREC or PUBCOMP, and takes the session's lock.
// An unknown packet identifier is not an error, because it may refer to a message sent on an earlier connection.
func (c *client) acknowledge(packet wire.Packet) error {
	var ack wire.Ack
	if err := c.parseAck(&ack, packet); err != nil {
		return err
	}
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	d := s.outbox.find(ack.ID)
	if d != nil && c.stall != nil {
		c.stall.acked = c.stall.acked || ack.Type == d.awaits
	}
	received := ack.Type == wire.PUBREC && !ack.Reason.Failed()
	switch {
	case d == nil && received:
		c.reply(wire.Ack{Type: wire.PUBREL, ID: ack.ID, Reason: wire.PacketIDNotFound})
	case d == nil:
	case received && d.qos == 2:
		if s.stored != nil && d.message != nil {
			s.saveReleased(d, ack.ID)
			s.awaitIfStored(c.conn) // after a PUBREL, the client would take a repeated PUBLISH for a new message
		}
		s.outbox.dropMessage(d)
		if d.awaits = wire.PUBCOMP; d.counted { // otherwise sendAgain sends the PUBREL later
			c.reply(wire.Ack{Type: wire.PUBREL, ID: ack.ID})
		}
	case ack.Type == d.awaits:
		s.complete(d)
	default:
		return violation(ack.Type.String() + " answers a message that awaits " + d.awaits.String())
	}
	return nil
}
