// Package websocket is the WebSocket protocol (RFC 6455) as a carrier of a byte stream in binary messages, without extensions.
// It does no I/O of its own after the handshake, so an event loop can drive it.
package websocket

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
)

type opcode byte

const (
	opContinuation opcode = 0
	opText         opcode = 1
	opBinary       opcode = 2
	opClose        opcode = 8
	opPing         opcode = 9
	opPong         opcode = 10
)

func (o opcode) isControl() bool { return o >= opClose }

const (
	finalBit     = 0x80
	reservedBits = 0x70
	opcodeBits   = 0x0f
	maskedBit    = 0x80
	lengthBits   = 0x7f

	// These values of the length field say that the length follows in 16 or in 64 bits.
	length16, length64 = 126, 127

	maxHeaderSize  = 14
	maxControlSize = 125
	// maxWrittenSize is the largest payload of a frame that is written. Some peers buffer a whole frame, or limit its size.
	maxWrittenSize = 64 << 10
)

// headerSize returns the size of a header, given its second byte.
func headerSize(second byte) int {
	size := 2
	switch second & lengthBits {
	case length16:
		size += 2
	case length64:
		size += 8
	}
	if second&maskedBit != 0 {
		size += 4
	}
	return size
}

// appendFrame appends a final frame with a payload of at most maxWrittenSize.
func appendFrame(to []byte, op opcode, payload []byte, masked bool) []byte {
	var flag byte
	if masked {
		flag = maskedBit
	}
	switch n := len(payload); {
	case n < length16:
		to = append(to, finalBit|byte(op), flag|byte(n))
	case n < 1<<16:
		to = binary.BigEndian.AppendUint16(append(to, finalBit|byte(op), flag|length16), uint16(n))
	default:
		to = binary.BigEndian.AppendUint64(append(to, finalBit|byte(op), flag|length64), uint64(n))
	}
	if !masked {
		return append(to, payload...)
	}
	key := rand.Uint32() // section 5.3 asks for an unpredictable key, and this is ChaCha8 seeded by the system
	to = append(binary.LittleEndian.AppendUint32(to, key), payload...)
	applyMask(to[len(to)-len(payload):], key)
	return to
}

// applyMask masks or unmasks b with a key whose first byte is the lowest. It returns the key for the bytes that follow b.
func applyMask(b []byte, key uint32) (next uint32) {
	order, wide := binary.LittleEndian, uint64(key)<<32|uint64(key)
	for ; len(b) >= 32; b = b[32:] {
		order.PutUint64(b, order.Uint64(b)^wide)
		order.PutUint64(b[8:], order.Uint64(b[8:])^wide)
		order.PutUint64(b[16:], order.Uint64(b[16:])^wide)
		order.PutUint64(b[24:], order.Uint64(b[24:])^wide)
	}
	for ; len(b) >= 4; b = b[4:] {
		order.PutUint32(b, order.Uint32(b)^key)
	}
	for i := range b {
		b[i] ^= byte(key)
		key = bits.RotateLeft32(key, -8)
	}
	return key
}
