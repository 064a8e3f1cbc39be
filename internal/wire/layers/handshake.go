package layers

import (
	"crypto/tls"
	"io"
	"net"
	"net/url"

	"mqlab/internal/wire/websocket"
)

// The methods in this file add a layer to a Stack, whose zero value has none. TLS comes first. They block in the Read and Write
// of conn and do not keep it, so closing conn or setting its deadline is the way to end them.

// AcceptTLS performs the server's side of a TLS handshake.
func (s *Stack) AcceptTLS(conn net.Conn, config *tls.Config) (err error) {
	s.tls, err = shakeHands(conn, config, tls.Server)
	return err
}

// RequestTLS performs the client's side of a TLS handshake, and returns its outcome.
func (s *Stack) RequestTLS(conn net.Conn, config *tls.Config) (_ tls.ConnectionState, err error) {
	if s.tls, err = shakeHands(conn, config, tls.Client); err != nil {
		return tls.ConnectionState{}, err
	}
	return s.tls.conn.ConnectionState(), nil
}

// AcceptWebSocket performs the server's side of a WebSocket handshake, as websocket.Accept does.
func (s *Stack) AcceptWebSocket(conn net.Conn, subprotocols []string) error {
	rest, err := websocket.Accept(decoded{s, conn}, subprotocols)
	return s.addWebSocket(&websocket.Framer{}, rest, err)
}

// RequestWebSocket performs the client's side of a WebSocket handshake, as websocket.Request does.
func (s *Stack) RequestWebSocket(conn net.Conn, u *url.URL, subprotocol string) error {
	rest, err := websocket.Request(decoded{s, conn}, u, subprotocol)
	return s.addWebSocket(&websocket.Framer{Client: true}, rest, err)
}

func (s *Stack) addWebSocket(framer *websocket.Framer, rest []byte, err error) error {
	if err == nil {
		s.ws, s.early = framer, append(rest[:len(rest):len(rest)], s.early...)
	}
	return err
}

// decoded reads and writes a connection through the layers that a stack has so far.
type decoded struct {
	stack *Stack
	conn  io.ReadWriter
}

func (d decoded) Read(p []byte) (int, error) {
	s := d.stack
	if len(s.early) == 0 {
		s.early, _ = s.Decode(nil, nil) // s.err keeps the error
	}
	for len(s.early) == 0 && s.err == nil {
		n, err := d.conn.Read(p)
		if s.early, _ = s.Decode(nil, p[:n]); s.err == nil {
			s.err = err
		}
	}
	if len(s.early) == 0 {
		return 0, s.err
	}
	n := copy(p, s.early)
	s.early = s.early[n:]
	return n, nil
}

func (d decoded) Write(p []byte) (int, error) {
	if _, err := d.conn.Write(d.stack.Encode(nil, p)); err != nil {
		return 0, err
	}
	return len(p), nil
}
