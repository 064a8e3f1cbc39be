package mqttclient

import (
	"encoding/binary"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// AppendPublishHeader encodes a PUBLISH packet up to its payload. The caller can then append a stamp and a body without joining them first.
func AppendPublishHeader(to []byte, v mqtt.Version, g *spec.Group, topic string, id uint16, payload int) []byte {
	first, length := byte(mqtt.PUBLISH)<<4|g.QoS<<1, 2+len(topic)+payload
	if g.Retain {
		first |= 1
	}
	if g.QoS > 0 {
		length += 2
	}
	if v == mqtt.V5 {
		length++
	}
	to = binary.AppendUvarint(append(to, first), uint64(length))
	to = append(binary.BigEndian.AppendUint16(to, uint16(len(topic))), topic...)
	if g.QoS > 0 {
		to = binary.BigEndian.AppendUint16(to, id)
	}
	if v == mqtt.V5 {
		to = append(to, 0) // no properties
	}
	return to
}

// Flags returns a delivery's flags.
func Flags(retained, dup bool) (flags driver.Flags) {
	if retained {
		flags |= driver.Retained
	}
	if dup {
		flags |= driver.Redelivered
	}
	return flags
}

// packetIDs is the number of packet identifiers. 0 is not a valid one.
const packetIDs = 1<<16 - 1

// NextID returns the packet identifier that follows id. The first is NextID(0).
func NextID(id uint16) uint16 { return max(id+1, 1) }

// InFlight tracks a connection's unacknowledged messages, whose identifiers count up from 1 and wrap.
// It needs no memory for them while the broker acknowledges in order. It is not safe for concurrent use.
type InFlight struct {
	lastDone   uint16 // the identifier before that of the oldest message in flight
	span       int    // the number of messages from the oldest in flight to the newest
	ackedEarly map[uint16]struct{}
}

// Empty reports whether every message is acknowledged.
func (f *InFlight) Empty() bool { return f.span == 0 }

// Room returns how many more messages may be sent.
func (f *InFlight) Room(receiveMaximum int) int {
	return min(receiveMaximum-f.span+len(f.ackedEarly), packetIDs-f.span)
}

// NextID returns the identifier of the next message.
func (f *InFlight) NextID() uint16 { return uint16((int(f.lastDone)+f.span)%packetIDs + 1) }

// Add notes that n more messages are in flight.
func (f *InFlight) Add(n int) { f.span += n }

// Skip notes that a library has used the identifiers up to id for other packets, before any message.
func (f *InFlight) Skip(id uint16) {
	if f.span == 0 {
		f.lastDone = max(f.lastDone, id)
	}
}

// Position returns how many messages in flight are older than one, and reports false if that one is not awaiting an acknowledgement.
func (f *InFlight) Position(id uint16) (position int, awaited bool) {
	_, acked := f.ackedEarly[id]
	position = f.position(id)
	return position, id != 0 && position < f.span && !acked
}

func (f *InFlight) position(id uint16) int {
	return (int(id) - int(f.lastDone) - 1 + packetIDs) % packetIDs
}

// Ack notes an acknowledgement, and returns how many of the oldest messages are now acknowledged without a gap. It
// ignores an identifier that is not in flight.
func (f *InFlight) Ack(id uint16) (done int) {
	if position := f.position(id); id == 0 || position >= f.span {
		return 0
	} else if position > 0 {
		if f.ackedEarly == nil {
			f.ackedEarly = map[uint16]struct{}{}
		}
		f.ackedEarly[id] = struct{}{}
		return 0
	}
	for {
		f.lastDone, f.span, done = id, f.span-1, done+1
		if len(f.ackedEarly) == 0 {
			return done
		}
		id = NextID(id)
		if _, ok := f.ackedEarly[id]; !ok {
			return done
		}
		delete(f.ackedEarly, id)
	}
}
