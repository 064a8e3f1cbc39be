package driver

import (
	"crypto/tls"
	"sync"
	"time"
)

// tlsStream is TLS that sends its closing alert only if the socket has room, as waiting for that can take seconds.
// Without the alert a broker sees an error, and on a wss listener that makes Mosquitto 2.0.11 drop other TLS clients.
type tlsStream struct {
	*tls.Conn
	socket *socket
	// writing is held for each write, and guards broken.
	writing        sync.Mutex
	broken         bool
	interruptWrite sync.Once
}

func (s *tlsStream) Write(p []byte) (int, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	n, err := s.Conn.Write(p)
	s.broken = s.broken || err != nil
	return n, err
}

func (s *tlsStream) CloseWrite() error {
	s.socket.closing.Store(true)
	_ = s.Conn.CloseWrite() // the alert may not fit
	return s.socket.CloseWrite()
}

func (s *tlsStream) Close() error {
	s.socket.closing.Store(true)
	defer s.socket.Close()
	// A broker may answer the last write by closing before that write has returned, and crypto/tls sends no alert during one.
	s.interruptWrite.Do(func() { _ = s.socket.SetWriteDeadline(time.Now()) }) // cuts short a write that waits; the alert sets its own
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.broken {
		return nil
	}
	return s.Conn.Close()
}
