package transport

import (
	"mqlab/internal/wire/layers"
)

const (
	// encodeSize is how much output is encoded for one write. What the socket has no room for must be kept in its encoded form.
	encodeSize = 128 << 10
	// encodedSize has room for the headers and tags too, even of the small records with which crypto/tls begins.
	encodedSize = encodeSize + encodeSize/8
	// maxLayeredWrite ends one connection's turn, however fast its client reads. It is the size to which Linux lets a send buffer grow.
	maxLayeredWrite = 4 << 20
)

// layered is the event loop's part of a connection with TLS or a WebSocket.
type layered struct {
	stack     layers.Stack
	handshake *handshake // nil once it has succeeded
	unsent    *buffer    // encoded output that the socket had no room for
	owed      int32      // the bytes of the handler's output in unsent, which still count as pending
	closeDue  bool       // the handler's output has ended, so the next write is the layers' close
}

// receiveLayered reads once, and passes the decoded input to the handler. It returns the number of bytes read.
func (l *eventLoop) receiveLayered(c *Conn) int {
	front := c.shortUnconsumed()
	n := c.read(l.encoded[:min(len(l.encoded), readSize-front-layers.MaxCarried)])
	if n == 0 {
		return 0
	}
	stack := &c.socket.layered.stack
	in, err := stack.Decode(l.in[:front], l.encoded[:n])
	if len(in) == front {
		in = nil
	} else if front > 0 {
		c.moveUnconsumed(in)
	}
	l.server.decoded(c, stack, in, err)
	return n
}

// writeLayered encodes and writes what the socket will take of s.sending, and returns how many of its bytes that is.
// s.sending stays set for as long as any encoded output is unsent.
func (l *eventLoop) writeLayered(s *socket) (accepted int) {
	x := s.layered
	if x.unsent != nil {
		accepted = x.writeUnsent(s)
	}
	for s.sending != nil && x.unsent == nil && accepted < maxLayeredWrite {
		plain := s.sending.bytes[s.offset:]
		if !s.writeFailed {
			plain = plain[:min(len(plain), encodeSize)]
			out := x.stack.Encode(l.encoded[:0], plain)
			if x.closeDue {
				out, x.closeDue = x.stack.AppendClose(out), false
			}
			if rest := out[s.transmit(out):]; len(rest) > 0 {
				x.unsent, x.owed = newBuffer(len(rest)).with(rest), int32(min(len(rest), len(plain)))
			}
		}
		accepted += len(plain) - int(x.owed)
		if s.offset += len(plain); s.offset == len(s.sending.bytes) && x.unsent == nil {
			s.sending.free()
			s.sending, s.offset = nil, 0
		}
	}
	return accepted
}

// writeUnsent writes what the socket will take of x.unsent, and returns by how much that has lowered x.owed.
func (x *layered) writeUnsent(s *socket) (accepted int) {
	b := x.unsent
	if n := s.transmit(b.bytes); n > 0 {
		b.bytes = b.bytes[:copy(b.bytes, b.bytes[n:])]
	}
	owed := min(int(x.owed), len(b.bytes))
	accepted, x.owed = int(x.owed)-owed, int32(owed)
	if len(b.bytes) == 0 {
		b.free()
		x.unsent = nil
	}
	return accepted
}

// closeLayers writes the layers' close after the last output, and reports whether the socket has taken it. Call it until it has.
func (l *eventLoop) closeLayers(s *socket) (done bool) {
	if s.layered != nil && !s.layersClosed && s.sending == nil {
		s.layersClosed, s.layered.closeDue, s.sending = true, true, newBuffer(0)
		l.writeLayered(s)
	}
	return s.sending == nil
}
