package layers

import (
	"net"
	"time"
)

// A pipe is the connection that crypto/tls sees. It passes the handshake to the socket, and after that reads and writes memory.
type pipe struct {
	socket  net.Conn // nil after the handshake
	in, out []byte
}

// errNoInput is temporary, so crypto/tls keeps its state and can be asked again. It would be final during the handshake.
var errNoInput net.Error = noInputError{}

type noInputError struct{}

func (noInputError) Error() string   { return "no input is waiting" }
func (noInputError) Timeout() bool   { return true }
func (noInputError) Temporary() bool { return true }

func (p *pipe) Read(into []byte) (int, error) {
	switch {
	case p.socket != nil:
		return p.socket.Read(into)
	case len(p.in) == 0:
		return 0, errNoInput
	}
	n := copy(into, p.in)
	p.in = p.in[n:]
	return n, nil
}

func (p *pipe) Write(b []byte) (int, error) {
	if p.socket != nil {
		return p.socket.Write(b)
	}
	p.out = append(p.out, b...)
	return len(b), nil
}

func (p *pipe) takeOutput() (out []byte) {
	out, p.out = p.out, nil
	return out
}

// The callbacks of a tls.Config may ask for the addresses, or close the socket, during the handshake.

func (p *pipe) Close() error {
	if p.socket == nil {
		return nil
	}
	return p.socket.Close()
}

func (p *pipe) LocalAddr() net.Addr  { return p.addr(net.Conn.LocalAddr) }
func (p *pipe) RemoteAddr() net.Addr { return p.addr(net.Conn.RemoteAddr) }

func (p *pipe) addr(of func(net.Conn) net.Addr) net.Addr {
	if p.socket == nil {
		return &net.TCPAddr{}
	}
	return of(p.socket)
}

// The socket's owner keeps its time.

func (*pipe) SetDeadline(time.Time) error      { return nil }
func (*pipe) SetReadDeadline(time.Time) error  { return nil }
func (*pipe) SetWriteDeadline(time.Time) error { return nil }
