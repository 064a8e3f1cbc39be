package transport

import (
	"mqlab/internal/wire/layers"
)

// layered is the part of a socket with TLS or a WebSocket. The socket's mu guards it.
type layered struct {
	stack   *layers.Stack
	encoded *Buffer // a part of the socket's unsent batch, in the form in which it is written; nil for none
	offset  int     // how many bytes of encoded are written
	closed  bool    // the layers' close has been written, or must not be
}

// decode appends what the input holds for the handler.
func (s *socket) decode(to, in []byte) ([]byte, error) {
	s.mu.Lock()
	to, err := s.layered.stack.Decode(to, in)
	reply := err == nil && s.layered.stack.HasReplies()
	s.mu.Unlock()
	if reply {
		s.FlushSoon()
	}
	return to, err
}

// sendLayered is send for a socket with layers. It writes their replies even if the batch is empty.
func (s *socket) sendLayered(batch []byte) (done bool) {
	x := s.layered
	for !s.writesStopped && (x.encoded != nil || s.offset < len(batch) || x.stack.HasReplies()) {
		if x.encoded == nil {
			part := batch[s.offset:min(len(batch), s.offset+2*BatchSize)]
			x.encoded, x.offset, s.offset = GetBuffer(), 0, s.offset+len(part)
			x.encoded.Bytes = x.stack.Encode(x.encoded.Bytes, part)
		}
		if !s.send(x.encoded.Bytes, &x.offset) {
			return false
		}
		x.encoded.Release()
		x.encoded = nil
	}
	return true
}

// closeLayers writes the layers' close if it fits, unless a record or a frame is partly written. The caller holds mu.
// Without TLS's close_notify a broker sees an error, which on a wss listener makes Mosquitto 2.0.11 drop other TLS clients.
func (s *socket) closeLayers() {
	if x := s.layered; x != nil && !x.closed && x.encoded == nil {
		x.closed = true
		if last := x.stack.AppendClose(nil); len(last) > 0 {
			s.send(last, new(int))
		}
	}
}
