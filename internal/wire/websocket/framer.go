package websocket

import (
	"encoding/binary"
	"fmt"
	"io"
	"unicode/utf8"
)

// The status codes of section 7.4.1 that this package uses.
const (
	statusNormal          = 1000
	statusGoingAway       = 1001
	statusProtocolError   = 1002
	statusUnsupportedData = 1003
	statusInvalidText     = 1007
)

// maxPongBytes limits the pongs that wait to be written. Section 5.5.3 allows answering only the latest ping.
const maxPongBytes = 64 << 10

// A CloseError is the peer's close frame. It matches io.EOF unless its status names a fault.
type CloseError struct {
	Status uint16 // 0 if the peer gave none
	Reason string
}

func (e *CloseError) Error() string {
	return fmt.Sprintf("the WebSocket was closed with status %d and reason %q", e.Status, e.Reason)
}

func (e *CloseError) Is(target error) bool { return target == io.EOF && e.Status <= statusGoingAway }

// A Framer is one end of an open WebSocket. It keeps no payload of a data frame, so a frame may have any size.
// The zero value is the server's end.
type Framer struct {
	remaining uint64 // the bytes of the current frame's payload that are still to come
	control   []byte // the payload so far, if the current frame is a control frame
	pongs     []byte // frames that wait to be written
	reason    string // for the close frame
	key       uint32
	status    uint16 // what the close frame will say; 0 for statusNormal
	header    [maxHeaderSize]byte
	headerLen uint8
	op        opcode // of the current frame
	inMessage bool   // a continuation frame is due

	// Client makes this the client's end, which masks what it writes.
	Client bool
}

// Decode appends the payload of the binary frames in `in` to `to`. The input may be cut anywhere, and may lie in the
// spare capacity of `to`. The payload that precedes an error is returned with it, and Decode must not be called after that.
func (f *Framer) Decode(to, in []byte) ([]byte, error) {
	for len(in) > 0 {
		if f.remaining == 0 {
			var header []byte
			if header, in = f.takeHeader(in); header == nil {
				break
			}
			if err := f.beginFrame(header); err != nil {
				return to, err
			}
		}
		n := int(min(f.remaining, uint64(len(in))))
		f.remaining -= uint64(n)
		if !f.op.isControl() {
			to = f.appendPayload(to, in[:n])
		} else if f.control = f.appendPayload(f.control, in[:n]); f.remaining == 0 {
			if err := f.endControlFrame(); err != nil {
				return to, err
			}
		}
		in = in[n:]
	}
	return to, nil
}

// takeHeader returns a whole header and the input after it. If the input ends first, it keeps the part and returns nil.
func (f *Framer) takeHeader(in []byte) (header, rest []byte) {
	if f.headerLen == 0 && len(in) >= 2 {
		if size := headerSize(in[1]); len(in) >= size {
			return in[:size], in[size:]
		}
	}
	for i, b := range in {
		f.header[f.headerLen] = b
		if f.headerLen++; f.headerLen >= 2 && int(f.headerLen) == headerSize(f.header[1]) {
			header, f.headerLen = f.header[:f.headerLen], 0
			return header, in[i+1:]
		}
	}
	return nil, nil
}

func (f *Framer) beginFrame(header []byte) error {
	op, final, masked := opcode(header[0]&opcodeBits), header[0]&finalBit != 0, header[1]&maskedBit != 0
	size := uint64(header[1] & lengthBits)
	switch size {
	case length16:
		size = uint64(binary.BigEndian.Uint16(header[2:]))
	case length64:
		size = binary.BigEndian.Uint64(header[2:])
	}
	switch {
	case header[0]&reservedBits != 0:
		return f.fail(statusProtocolError, "a frame with a reserved bit set")
	case masked && f.Client:
		return f.fail(statusProtocolError, "a masked frame from the server")
	case !masked && !f.Client:
		return f.fail(statusProtocolError, "an unmasked frame from the client")
	case size>>63 != 0:
		return f.fail(statusProtocolError, "a frame whose length has its top bit set")
	case op > opPong || op > opBinary && op < opClose:
		return f.fail(statusProtocolError, fmt.Sprintf("a frame with the unknown opcode %d", op))
	case op.isControl() && (!final || size > maxControlSize):
		return f.fail(statusProtocolError, "a control frame that is fragmented or longer than 125 bytes")
	case op.isControl():
	case f.inMessage != (op == opContinuation):
		return f.fail(statusProtocolError, "the fragments of a message out of order")
	case op == opText:
		return f.fail(statusUnsupportedData, "a text message, where only binary messages are allowed")
	default:
		f.inMessage = !final
	}
	if f.op, f.remaining = op, size; masked {
		f.key = binary.LittleEndian.Uint32(header[len(header)-4:])
	}
	return nil
}

func (f *Framer) appendPayload(to, part []byte) []byte {
	if to = append(to, part...); !f.Client {
		f.key = applyMask(to[len(to)-len(part):], f.key)
	}
	return to
}

func (f *Framer) endControlFrame() error {
	payload := f.control
	f.control = nil
	switch f.op {
	case opPing:
		if len(f.pongs) > maxPongBytes {
			f.pongs = f.pongs[:0]
		}
		f.pongs = appendFrame(f.pongs, opPong, payload, f.Client)
	case opClose:
		return f.closedByPeer(payload)
	}
	return nil
}

func (f *Framer) closedByPeer(payload []byte) error {
	switch {
	case len(payload) == 0:
		return &CloseError{}
	case len(payload) == 1 || !validStatus(binary.BigEndian.Uint16(payload)):
		return f.fail(statusProtocolError, "a close frame with no valid status")
	case !utf8.Valid(payload[2:]):
		return f.fail(statusInvalidText, "a close frame whose reason is not UTF-8")
	}
	f.status = binary.BigEndian.Uint16(payload) // section 5.5.1: the answer repeats the status
	return &CloseError{f.status, string(payload[2:])}
}

// validStatus reports whether a status may be sent, by section 7.4 and IANA's registry.
func validStatus(s uint16) bool {
	return s >= 1000 && s <= 1003 || s >= 1007 && s <= 1014 || s >= 3000 && s <= 4999
}

func (f *Framer) fail(status uint16, what string) error {
	f.status, f.reason = status, what
	return fmt.Errorf("WebSocket protocol violation: %s", what)
}

// HasPongs reports whether Encode has frames to write even for an empty payload.
func (f *Framer) HasPongs() bool { return len(f.pongs) > 0 }

// Encode appends the pongs that are due, and then the payload in binary frames.
func (f *Framer) Encode(to, payload []byte) []byte {
	if f.pongs != nil {
		to, f.pongs = append(to, f.pongs...), nil
	}
	for len(payload) > 0 {
		n := min(len(payload), maxWrittenSize)
		to, payload = appendFrame(to, opBinary, payload[:n], f.Client), payload[n:]
	}
	return to
}

// AppendClose appends the pongs that are due and the close frame, which says why Decode failed if it did.
func (f *Framer) AppendClose(to []byte) []byte {
	payload := append(binary.BigEndian.AppendUint16(nil, max(f.status, statusNormal)), f.reason...)
	return appendFrame(f.Encode(to, nil), opClose, payload, f.Client)
}
