// Package mqtt reads and writes the packets of MQTT 3.1, 3.1.1 and 5, for servers and clients alike.
//
// Next splits a packet off a byte stream. Each kind of packet has a struct, whose Parse checks everything that can be
// checked without knowing the connection's state and whose Append encodes. Parsed slices point into the input.
// PUBLISH and the acknowledgements are parsed and encoded without allocating. Append does not check the standard's size
// limits, which its caller must respect, and omits the fields that the version lacks.
package mqtt

import (
	"encoding/binary"
	"math/bits"
)

// A Version is a protocol level.
type Version byte

// The versions.
const (
	V31  Version = 3
	V311 Version = 4
	V5   Version = 5
)

// A Type is a kind of control packet.
type Type byte

// The packet types.
const (
	CONNECT Type = iota + 1
	CONNACK
	PUBLISH
	PUBACK
	PUBREC
	PUBREL
	PUBCOMP
	SUBSCRIBE
	SUBACK
	UNSUBSCRIBE
	UNSUBACK
	PINGREQ
	PINGRESP
	DISCONNECT
	AUTH
)

var typeNames = [16]string{"reserved packet", "CONNECT", "CONNACK", "PUBLISH", "PUBACK", "PUBREC", "PUBREL", "PUBCOMP",
	"SUBSCRIBE", "SUBACK", "UNSUBSCRIBE", "UNSUBACK", "PINGREQ", "PINGRESP", "DISCONNECT", "AUTH"}

func (t Type) String() string { return typeNames[t&15] }

// header returns the first byte of a packet other than PUBLISH.
func (t Type) header() byte {
	if t == PUBREL || t == SUBSCRIBE || t == UNSUBSCRIBE {
		return byte(t)<<4 | 2
	}
	return byte(t) << 4
}

// MaxPacketSize is the largest packet that can be encoded, header included.
const MaxPacketSize = 5 + maxVarint

const maxVarint = 1<<28 - 1

// A Packet is framed but not yet parsed.
type Packet struct {
	Header byte
	Body   []byte
	// Padded says that the remaining length took more bytes than it needs, which only MQTT 5 forbids.
	Padded bool
}

// Type returns the kind of packet.
func (p Packet) Type() Type { return Type(p.Header >> 4) }

// Next returns the first packet of a stream and its size, or size 0 if it has not all arrived.
// A packet of more than limit bytes is an error as soon as its length is known.
func Next(in []byte, limit int) (p Packet, size int, err error) {
	if len(in) < 2 {
		return Packet{}, 0, nil
	}
	length, width := int(in[1]), 1
	if length >= 0x80 {
		if length, width = varint(in[1:]); width == 0 {
			return Packet{}, 0, nil
		} else if width < 0 {
			return Packet{}, 0, malformed("the remaining length has more than four bytes")
		}
	}
	if size = 1 + width + length; size > limit {
		return Packet{}, 0, &Error{PacketTooLarge, "the packet is larger than the limit"}
	}
	if size > len(in) {
		return Packet{}, 0, nil
	}
	return Packet{in[0], in[1+width : size : size], width > 1 && in[width] == 0}, size, nil
}

// ParseEmpty checks a PINGREQ or PINGRESP.
func ParseEmpty(p Packet, v Version) error {
	r := open(p, v)
	return r.end()
}

// AppendEmpty encodes a PINGREQ or PINGRESP.
func AppendEmpty(to []byte, t Type) []byte { return append(to, t.header(), 0) }

// varint decodes a variable byte integer. Its width is 0 if it is incomplete, and -1 if it is too long.
func varint(in []byte) (value, width int) {
	for i, b := range in {
		value |= int(b&0x7f) << (7 * i)
		if b < 0x80 {
			return value, i + 1
		}
		if i == 3 {
			return 0, -1
		}
	}
	return 0, 0
}

func varintSize(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }

func appendVarint(to []byte, n int) []byte { return binary.AppendUvarint(to, uint64(n)) }

func appendUint16(to []byte, n uint16) []byte { return append(to, byte(n>>8), byte(n)) }

func appendField[T Text](to []byte, field T) []byte {
	return append(appendUint16(to, uint16(len(field))), field...)
}

// frame puts a fixed header before the body that has been appended at to[start:].
func frame(to []byte, start int, t Type) []byte {
	var space [5]byte
	header := appendVarint(append(space[:0], t.header()), len(to)-start)
	to = append(to, header...)
	copy(to[start+len(header):], to[start:])
	copy(to[start:], header)
	return to
}
