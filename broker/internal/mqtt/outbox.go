package mqtt

import (
	"math"

	wire "mqlab/internal/wire/mqtt"
)

// A delivery is one message on its way to one session.
type delivery struct {
	message *message // nil once there can be no need to send it again
	ids     string
	qos     byte
	retain  bool
	awaits  wire.Type // the packet that moves it on; 0 when it is complete
	counted bool      // against this connection's window
	group   uint32    // the shared subscription whose other members may have it instead, or 0
}

const packetIDs = math.MaxUint16

// An outbox is a session's messages that are not yet done with. session.mu guards it.
type outbox struct {
	queue ring // not sent yet
	// flight is what has been sent at QoS 1 or 2. Its packet identifiers are consecutive, so that an acknowledgement
	// finds its message by subtraction.
	flight  ring
	first   int // the identifier of flight's head, less one
	resend  int // how many at the end of flight this connection has yet to be sent
	unacked int
	bytes   int // of the messages kept
}

// size returns the bytes kept. Like rewind and discard it accepts a nil outbox.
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
	b.resend, b.unacked = b.flight.len, 0
	for i := range b.flight.len {
		b.flight.at(i).counted = false
	}
}

// discard releases every message. Those above QoS 0 that the client had not confirmed are first offered to rescue,
// oldest first, and it returns how many of them were not taken.
func (b *outbox) discard(rescue func(*delivery) bool) (lost int) {
	if b == nil {
		return 0
	}
	for _, r := range []*ring{&b.flight, &b.queue} {
		for ; r.len > 0; r.pop() {
			d := r.at(0)
			if d.qos > 0 && (r == &b.queue || d.awaits == wire.PUBACK || d.awaits == wire.PUBREC) && !rescue(d) {
				lost++
			}
			b.forget(d)
		}
	}
	return lost
}

func (b *outbox) remember(d *delivery, p *publication) {
	d.message = p.keep()
	b.bytes += p.size()
}

func (b *outbox) forget(d *delivery) {
	if d.message != nil {
		b.bytes -= d.message.size()
		d.message.release()
		d.message = nil
	}
}

func (b *outbox) packetID(index int) uint16 { return uint16((b.first+index)%packetIDs + 1) }

// find returns the incomplete delivery that has a packet identifier, or nil.
func (b *outbox) find(id uint16) *delivery {
	if b == nil {
		return nil
	}
	if index := (int(id) - 1 - b.first + packetIDs) % packetIDs; index < b.flight.len && b.flight.at(index).awaits != 0 {
		return b.flight.at(index)
	}
	return nil
}

// complete ends a delivery in flight, and frees the identifiers that nothing older is holding up.
func (b *outbox) complete(d *delivery) {
	b.forget(d)
	if d.awaits = 0; d.counted {
		b.unacked--
	}
	for b.flight.len > 0 && b.flight.at(0).awaits == 0 {
		b.flight.pop()
		b.first = (b.first + 1) % packetIDs
	}
	b.resend = min(b.resend, b.flight.len)
}

// hasRoom reports whether a new message may be sent at this QoS [MQTT5-3.3.4-9].
func (b *outbox) hasRoom(qos byte, window uint16) bool {
	return b.resend == 0 && (qos == 0 || b.unacked < int(window) && b.flight.len < packetIDs)
}

// mayResend reports whether something is to be sent again now. The window holds back only a PUBLISH [MQTT5-3.3.4-10].
func (b *outbox) mayResend(window uint16) bool {
	return b.resend > 0 && (b.unacked < int(window) || b.flight.at(b.flight.len-b.resend).message == nil)
}

// isClear reports whether a new message may be sent at once, overtaking none. It accepts a nil outbox.
func (b *outbox) isClear(qos byte, window uint16) bool {
	return b == nil || b.queue.len == 0 && b.hasRoom(qos, window)
}
