// Package amqp encodes and decodes AMQP 0-9-1 as RabbitMQ and its clients speak it.
//
// Decoding is in place: every byte slice in a result points into the input, and nothing is allocated.
// Encoding appends to the caller's buffer.
package amqp

import (
	"encoding/binary"
	"slices"
)

// ProtocolHeader opens every connection.
const ProtocolHeader = "AMQP\x00\x00\x09\x01"

// FrameType says what a frame carries.
type FrameType uint8

// The frame types.
const (
	FrameMethod    FrameType = 1
	FrameHeader    FrameType = 2
	FrameBody      FrameType = 3
	FrameHeartbeat FrameType = 8
)

const (
	// FrameOverhead is the size of a frame beyond its payload.
	FrameOverhead = 8
	// MinFrameMax is the frame size that every peer must accept.
	MinFrameMax = 4096

	payloadOffset = 7
	frameEnd      = 0xCE
)

// Frame is one frame of the stream.
type Frame struct {
	Type    FrameType
	Channel uint16
	Payload []byte
}

// ParseFrame returns the frame at the start of in and its size on the wire, which is 0 until all of it has arrived.
// An unknown type or a payload above maxPayload is reported as soon as the first seven bytes show it.
func ParseFrame(in []byte, maxPayload int) (Frame, int, *Error) {
	if len(in) < payloadOffset {
		return Frame{}, 0, nil
	}
	kind, size := FrameType(in[0]), binary.BigEndian.Uint32(in[3:])
	if (kind < FrameMethod || kind > FrameBody) && kind != FrameHeartbeat {
		return Frame{}, 0, Errorf(FrameError, "unknown frame type %d", kind)
	}
	if int64(size) > int64(maxPayload) {
		return Frame{}, 0, Errorf(FrameError, "a frame of %d bytes is larger than the agreed %d", size, maxPayload)
	}
	end := payloadOffset + int(size)
	if len(in) <= end {
		return Frame{}, 0, nil
	}
	if in[end] != frameEnd {
		return Frame{}, 0, Errorf(FrameError, "invalid frame end marker %#x", in[end])
	}
	return Frame{kind, binary.BigEndian.Uint16(in[1:]), in[payloadOffset:end:end]}, end + 1, nil
}

// AppendFrame appends a frame.
func AppendFrame(out []byte, f Frame) []byte {
	out = beginFrame(out, f.Type, f.Channel, len(f.Payload))
	return append(append(out, f.Payload...), frameEnd)
}

// AppendContent appends the frames that follow a method with content: the header, then the body in frames of at
// most frameMax bytes. properties are encoded, as in [Header].
func AppendContent(out []byte, channel uint16, properties, body []byte, frameMax int) []byte {
	return AppendBody(AppendHeader(out, channel, len(body), properties), channel, nil, body, frameMax)
}

// AppendHeader appends a content header frame.
func AppendHeader(out []byte, channel uint16, bodySize int, properties []byte) []byte {
	out = beginFrame(out, FrameHeader, channel, headerPrefix+len(properties))
	out = append(out, 0, classBasic, 0, 0)
	out = binary.BigEndian.AppendUint64(out, uint64(bodySize))
	return append(append(out, properties...), frameEnd)
}

// AppendBody appends the frames of a body that is prefix and then rest. The prefix must fit in one frame.
func AppendBody(out []byte, channel uint16, prefix, rest []byte, frameMax int) []byte {
	step, size := frameMax-FrameOverhead, len(prefix)+len(rest)
	if size > step {
		out = slices.Grow(out, size+(size/step+1)*FrameOverhead)
	}
	for len(prefix)+len(rest) > 0 {
		n := min(len(rest), step-len(prefix))
		if out = beginFrame(out, FrameBody, channel, len(prefix)+n); len(prefix) > 0 {
			out = append(out, prefix...)
		}
		out = append(append(out, rest[:n]...), frameEnd)
		prefix, rest = nil, rest[n:]
	}
	return out
}

func beginFrame(out []byte, kind FrameType, channel uint16, size int) []byte {
	return append(out, byte(kind), byte(channel>>8), byte(channel),
		byte(size>>24), byte(size>>16), byte(size>>8), byte(size))
}

// Is reports whether the frame carries that method, without decoding the rest.
func (f Frame) Is(id MethodID) bool {
	return f.Type == FrameMethod && len(f.Payload) >= 4 && MethodID(binary.BigEndian.Uint32(f.Payload)) == id
}
