package mqtt

import (
	"math"
	"time"

	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/mqtt"
)

// A delivery is one message on its way to one session.
type delivery struct {
	message *message // in flight, nil once there can be no need to send it again; in the queue, nil for a scan
	record  store.Ref
	ids     string
	qos     byte
	retain  bool
	awaits  wire.Type // the acknowledgement expected next; 0 when the delivery is complete
	counted bool      // it is included in outbox.unacked, which this connection's window limits
	group   uint32    // the shared subscription whose other members may have it instead, or 0
}

// markSent makes d await its first acknowledgement.
func (d *delivery) markSent() {
	if d.awaits = wire.PUBACK; d.qos == 2 {
		d.awaits, d.group = wire.PUBREC, 0 // no other member may have it now [MQTT5-4.8.2-5]
	}
}

const packetIDs = math.MaxUint16

// An outbox holds a session's queued and unacknowledged messages. session.mu guards it.
type outbox struct {
	queue ring // not sent yet
	// inFlight holds what has been sent at QoS 1 or 2. Its packet identifiers are consecutive, so a subtraction gives a message's index.
	inFlight   ring
	first      int // the packet identifier of inFlight's head, minus one
	resend     int // how many deliveries at the end of inFlight have yet to be resent on this connection
	unacked    int
	bytes      int           // the total size of the messages kept
	scans      []*scan       // those in the queue, in the same order
	nextExpiry time.Duration // no queued message expires before this; 0 if none expires
}

// size returns the bytes kept. Like rewind it accepts a nil outbox.
func (b *outbox) size() int {
	if b == nil {
		return 0
	}
	return b.bytes
}

// rewind prepares to send everything in flight again, on a new connection [MQTT-4.4.0-1].
func (b *outbox) rewind() {
	if b == nil {
		return
	}
	b.resend, b.unacked = b.inFlight.len, 0
	for i := range b.inFlight.len {
		b.inFlight.at(i).counted = false
	}
}

// discard releases every message of an outbox that has been taken from the session. Those above QoS 0 that the client had not
// acknowledged are first offered to reassign, oldest first. It returns how many of those reassign did not take.
func (s *session) discard(b *outbox, reassign func(*delivery) bool) (lost int) {
	if b == nil {
		return 0
	}
	for len(b.scans) > 0 {
		s.endScan(b)
	}
	for _, r := range []*ring{&b.inFlight, &b.queue} {
		for ; r.len > 0; r.pop() {
			d := r.at(0)
			if d.qos > 0 && (r == &b.queue || d.awaits == wire.PUBACK || d.awaits == wire.PUBREC) && !reassign(d) {
				lost++
			}
			s.releaseMessage(b, d)
		}
	}
	return lost
}

func (b *outbox) keepMessage(d *delivery, p *publication) {
	d.message = p.keep()
	b.bytes += p.size()
}

// push queues a delivery that has its message.
func (b *outbox) push(d delivery) {
	b.queue.push(d)
	b.noteExpiry(d.message.expires)
}

func (b *outbox) noteExpiry(expires time.Duration) {
	if expires != 0 && (b.nextExpiry == 0 || expires < b.nextExpiry) {
		b.nextExpiry = expires
	}
}

// releaseMessage gives up the message and the record of a delivery in b, if it has them.
func (s *session) releaseMessage(b *outbox, d *delivery) {
	if d.record != 0 {
		s.deleteDelivery(d)
	}
	b.dropMessage(d)
}

func (b *outbox) dropMessage(d *delivery) {
	if d.message != nil {
		b.bytes -= d.message.size()
		d.message.release()
		d.message = nil
	}
}

func (b *outbox) packetID(index int) uint16 { return uint16((b.first+index)%packetIDs + 1) }

// index is the inverse of packetID.
func (b *outbox) index(id uint16) int { return (int(id) - 1 - b.first + packetIDs) % packetIDs }

// find returns the incomplete delivery that has a packet identifier, or nil.
func (b *outbox) find(id uint16) *delivery {
	if b == nil {
		return nil
	}
	if index := b.index(id); index < b.inFlight.len && b.inFlight.at(index).awaits != 0 {
		return b.inFlight.at(index)
	}
	return nil
}

// complete ends a delivery in flight, and frees the packet identifiers up to the oldest delivery that is still incomplete.
func (s *session) complete(d *delivery) {
	b := s.outbox
	if d.message != nil || d.record != 0 {
		s.releaseMessage(b, d)
	}
	if d.awaits = 0; d.counted {
		b.unacked--
	}
	for b.inFlight.len > 0 && b.inFlight.at(0).awaits == 0 {
		b.inFlight.pop()
		b.first = (b.first + 1) % packetIDs
	}
	b.resend = min(b.resend, b.inFlight.len)
}

// hasRoom reports whether a new message may be sent at this QoS [MQTT5-3.3.4-9].
func (b *outbox) hasRoom(qos byte, window uint16) bool {
	return b.resend == 0 && (qos == 0 || b.unacked < int(window) && b.inFlight.len < packetIDs)
}

// mayResend reports whether something is to be sent again now. The window holds back only a PUBLISH [MQTT5-3.3.4-10].
func (b *outbox) mayResend(window uint16) bool {
	return b.resend > 0 && (b.unacked < int(window) || b.inFlight.at(b.inFlight.len-b.resend).message == nil)
}

// canSendNow reports whether a new message may be sent at once without overtaking another. It accepts a nil outbox.
func (b *outbox) canSendNow(qos byte, window uint16) bool {
	return b == nil || b.queue.len == 0 && b.hasRoom(qos, window)
}
