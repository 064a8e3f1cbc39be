package driver

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/internal/wire/layers"
)

const (
	// A layeredStream's read buffer doubles, between these sizes, whenever a read fills it.
	minEncodedRead, maxEncodedRead = 512, 64 << 10
	// maxPlainWrite limits how much of a write is held in its encoded form.
	maxPlainWrite = 64 << 10
)

var encodedPool = sync.Pool{New: func() any { return new([]byte) }}

// layeredStream is a Stream with TLS, a WebSocket or both. It closes them only if the socket has room, and does not wait for the answer,
// because either can take seconds. Without TLS's close_notify a broker sees an error, which on a wss listener makes Mosquitto 2.0.11 drop other TLS clients.
type layeredStream struct {
	tcpStream
	mu    sync.Mutex // guards stack, and is not held for I/O
	stack *layers.Stack

	// Only Read uses these.
	encoded, plain []byte
	used           int   // how much of plain has been returned
	decodeErr      error // follows plain

	// writing is held for each write, and guards writesEnded. Lock order: writing, then mu.
	writing        sync.Mutex
	writesEnded    bool
	replying       atomic.Bool
	interruptWrite sync.Once
}

func (s *layeredStream) Read(p []byte) (int, error) {
	for s.used == len(s.plain) && s.decodeErr == nil {
		if s.encoded == nil { // the handshakes may have read ahead
			s.encoded = make([]byte, minEncodedRead)
			s.decode(nil)
			continue
		}
		n, err := s.tcpStream.Read(s.encoded)
		if n == 0 {
			return 0, err
		}
		if s.decode(s.encoded[:n]); n == len(s.encoded) && n < min(len(p), maxEncodedRead) {
			s.encoded = make([]byte, 2*n)
		}
	}
	if s.used == len(s.plain) {
		return 0, s.decodeErr
	}
	n := copy(p, s.plain[s.used:])
	s.used += n
	return n, nil
}

func (s *layeredStream) decode(in []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used = 0
	s.plain, s.decodeErr = s.stack.Decode(s.plain[:0], in)
	if s.decodeErr == nil && s.stack.HasReplies() && !s.replying.Swap(true) {
		go s.reply() // reading must go on while the socket is full
	}
}

func (s *layeredStream) reply() {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.replying.Store(false)
	_ = s.write(func(to []byte) []byte { return s.stack.Encode(to, nil) }) // reading will fail too
}

func (s *layeredStream) Write(p []byte) (n int, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	for n < len(p) {
		part := p[n:min(len(p), n+maxPlainWrite)]
		if err := s.write(func(to []byte) []byte { return s.stack.Encode(to, part) }); err != nil {
			return n, err
		}
		n += len(part)
	}
	return n, nil
}

// write writes what appendOutput takes from the stack. The caller holds s.writing.
func (s *layeredStream) write(appendOutput func(to []byte) []byte) (err error) {
	if s.writesEnded {
		return net.ErrClosed
	}
	out := encodedPool.Get().(*[]byte)
	defer encodedPool.Put(out)
	s.mu.Lock()
	*out = appendOutput((*out)[:0])
	s.mu.Unlock()
	if len(*out) > 0 {
		_, err = s.tcpStream.Write(*out)
	}
	s.writesEnded = err != nil // a part of a record or frame may have been written
	return err
}

// closeLayers unlocks s.writing, which the caller has locked.
func (s *layeredStream) closeLayers() {
	defer s.writing.Unlock()
	_ = s.SetWriteDeadline(time.Time{}) // it fails only if the connection is over
	_ = s.write(s.stack.AppendClose)    // it may not fit
	s.writesEnded = true
}

func (s *layeredStream) CloseWrite() error {
	if s.beginClose(); s.writing.TryLock() { // a reply may be waiting for room
		s.closeLayers()
	}
	return s.tcpStream.CloseWrite()
}

func (s *layeredStream) Close() error {
	s.beginClose()
	s.interruptWrite.Do(func() { _ = s.SetWriteDeadline(time.Now()) }) // ends a blocked write
	s.writing.Lock()
	s.closeLayers()
	return s.tcpStream.Close()
}
