package driver

import (
	"crypto/tls"
	"slices"
	"sync"
	"time"

	"mqlab/record"
)

func (d *Dialer) noteHandshake(state tls.ConnectionState) {
	outcome := record.TLS{
		Version: tls.VersionName(state.Version), Cipher: tls.CipherSuiteName(state.CipherSuite),
		KeyExchange: state.CurveID.String(), Unverified: d.tls.InsecureSkipVerify,
	}
	if state.CurveID == 0 { // the only key exchange of crypto/tls that has no group
		outcome.KeyExchange = "RSA"
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !slices.Contains(d.handshakes, outcome) {
		d.handshakes = append(d.handshakes, outcome)
	}
}

// Handshakes returns each different outcome of the TLS handshakes so far.
func (d *Dialer) Handshakes() []record.TLS {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.handshakes)
}

// tlsStream is a TLS connection that sends close_notify only if the socket has room, because waiting for room can take
// seconds. Without that alert a broker sees an error, which on a wss listener makes Mosquitto 2.0.11 drop other TLS clients.
type tlsStream struct {
	*tls.Conn
	socket tcpStream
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
	s.socket.beginClose()
	_ = s.Conn.CloseWrite() // the alert may not fit
	return s.socket.CloseWrite()
}

func (s *tlsStream) Close() error {
	s.socket.beginClose()
	defer s.socket.Close()
	// A broker may close in response to the last write before that write returns, and crypto/tls sends no alert during a write.
	s.interruptWrite.Do(func() { _ = s.socket.SetWriteDeadline(time.Now()) }) // ends a blocked write; the alert sets a new deadline
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.broken {
		return nil
	}
	return s.Conn.Close()
}
