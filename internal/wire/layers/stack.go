// Package layers puts TLS, a WebSocket or both between a socket and a protocol.
//
// The handshakes block, so they need a goroutine. After them a Stack takes bytes and returns bytes, and does no I/O, so an event
// loop can drive it. Between calls it holds a buffer only while a TLS record has partly arrived.
package layers

import (
	"sync"

	"mqlab/internal/wire/websocket"
)

// MaxCarried is the most by which the result of Decode can be longer than its input, once the input of the handshakes is used up.
const MaxCarried = maxRecordSize

// A Stack is the layers of one connection. It is not safe for concurrent use.
type Stack struct {
	tls *tlsLayer         // nil for none
	ws  *websocket.Framer // nil for none
	// early is what the WebSocket handshake has decrypted and not used.
	early []byte
	err   error // why the input has ended
}

// Decode consumes input from the socket, which may be cut anywhere and which it may overwrite, and appends the protocol's bytes to `to`.
// Call it with no input after the handshakes, since they may have read ahead.
//
// It returns the bytes that precede an error with that error, and the same error from then on. The peer's orderly close
// is io.EOF or a *websocket.CloseError.
func (s *Stack) Decode(to, in []byte) ([]byte, error) {
	start := len(to)
	if s.early != nil {
		to, s.early = append(to, s.early...), nil
	}
	switch {
	case s.err != nil:
	case s.tls != nil:
		to, s.err = s.tls.decrypt(to, in)
	case s.ws != nil && len(to) == start:
		to, s.err = s.ws.Decode(to, in)
		return to, s.err
	default:
		to = append(to, in...)
	}
	if s.ws != nil {
		var err error
		if to, err = s.ws.Decode(to[:start], to[start:]); err != nil {
			s.err = err
		}
	}
	return to, s.err
}

// HasReplies reports whether the layers owe the peer an answer, such as a pong or a new key. Encode writes it, even with no bytes of the protocol.
func (s *Stack) HasReplies() bool {
	return s.tls != nil && len(s.tls.pipe.out) > 0 || s.ws != nil && s.ws.HasPongs()
}

// clientRecordSize limits the TLS records that carry a client's WebSocket frames. With larger ones, the wss listener of
// Mosquitto 2.0.11 leaves a part of a large message unread for seconds.
const clientRecordSize = 4 << 10

// framesPool has the buffers for WebSocket frames that are about to be encrypted.
var framesPool = sync.Pool{New: func() any { return new([]byte) }}

// Encode appends to `to` what must be written to the socket for the protocol's bytes. The results of Encode and AppendClose must be
// written whole and in order. If TLS has failed, the bytes are dropped: Decode has returned the cause.
func (s *Stack) Encode(to, plain []byte) []byte {
	switch {
	case s.tls == nil && s.ws == nil:
		return append(to, plain...)
	case s.tls == nil:
		return s.ws.Encode(to, plain)
	case s.ws == nil:
		return s.tls.encrypt(to, plain)
	}
	frames := framesPool.Get().(*[]byte)
	*frames = s.ws.Encode((*frames)[:0], plain)
	rest := *frames
	for ; s.ws.Client && len(rest) > clientRecordSize; rest = rest[clientRecordSize:] {
		to = s.tls.encrypt(to, rest[:clientRecordSize])
	}
	to = s.tls.encrypt(to, rest)
	framesPool.Put(frames)
	return to
}

// AppendClose appends the layers' last output: the WebSocket's close frame, and TLS's close_notify. Decode may still be called.
// A client sends a close frame only in answer to the server's, or to a fault: it would otherwise have to wait for the answer.
func (s *Stack) AppendClose(to []byte) []byte {
	switch closeFrame := s.ws != nil && (!s.ws.Client || s.err != nil); {
	case s.tls == nil && closeFrame:
		return s.ws.AppendClose(to)
	case s.tls == nil:
		return to
	case closeFrame:
		to = s.tls.encrypt(to, s.ws.AppendClose(nil))
	}
	return s.tls.appendCloseNotify(to)
}
