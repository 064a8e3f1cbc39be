package transport

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"mqlab/internal/wire/layers"
)

const (
	portableReadSize  = 8 << 10
	portableWriteSize = 64 << 10               // bytes per write, so that Pending follows a slow reader's progress
	closeTimeout      = 250 * time.Millisecond // for the last output at shutdown, and for the close of TLS and WebSocket
)

// A portableLoop serves one connection on any system. One goroutine runs the loop, and two more only block in Read and Write.
type portableLoop struct {
	server   *Server
	endpoint *Endpoint
	conn     *Conn
	wake     chan struct{}

	handshake chan error // nil once it has succeeded, after which the loop owns stack
	stack     layers.Stack

	mayRead chan struct{}
	reads   chan []byte // closed at the end of input
	writes  chan []byte
	wrote   chan error

	isReading   bool
	unoffered   []byte // read, but not yet offered because of a pause
	sending     *buffer
	offset      int     // where in sending the write in progress starts
	chunk       int     // how much of sending is in that write
	encoded     *buffer // the bytes of that write, or nil if there is none
	writeFailed bool
}

func (s *portableLoop) schedule(*Conn) {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// servePortable serves a connection until it closes.
func (server *Server) servePortable(tcp *net.TCPConn, e *Endpoint) {
	s := &portableLoop{
		server: server, endpoint: e, wake: make(chan struct{}, 1),
		mayRead: make(chan struct{}, 1), reads: make(chan []byte, 1),
		writes: make(chan []byte, 1), wrote: make(chan error, 1),
	}
	s.conn = &Conn{loop: s}
	if addr, ok := tcp.RemoteAddr().(*net.TCPAddr); ok {
		s.conn.remote = netip.AddrPortFrom(addr.AddrPort().Addr().Unmap(), addr.AddrPort().Port())
	}
	handshake := make(chan error, 1)
	if e.layered() {
		s.handshake = handshake
	}
	var blocking sync.WaitGroup
	blocking.Go(func() {
		handshake <- e.shakeHands(tcp, &s.stack)
		s.read(tcp)
	})
	blocking.Go(func() {
		for chunk := range s.writes {
			_, err := tcp.Write(chunk)
			s.wrote <- err
		}
	})
	s.conn.handler = e.Protocol(s.conn)
	linger := s.run(server.stopping)
	s.conn.finish()
	if linger {
		s.linger(tcp)
	}
	server.open.Add(-1)
	tcp.Close()
	close(s.mayRead)
	close(s.writes)
	blocking.Wait()
}

// linger ends the output, and drops input until the client closes too or the time is up.
func (s *portableLoop) linger(tcp *net.TCPConn) {
	if s.endpoint.layered() && s.handshake == nil {
		_ = tcp.SetWriteDeadline(time.Now().Add(closeTimeout)) // a failure of these two shows in the next read
		_, _ = tcp.Write(s.stack.AppendClose(nil))
	}
	lingering, cancel := context.WithTimeout(s.server.stopping, lingerTimeout)
	defer cancel()
	defer context.AfterFunc(lingering, func() { _ = tcp.SetReadDeadline(time.Now()) })()
	if tcp.CloseWrite() != nil {
		return
	}
	if !s.isReading {
		s.mayRead <- struct{}{}
	}
	for range s.reads {
		s.mayRead <- struct{}{}
	}
}

func (s *portableLoop) read(from io.Reader) {
	defer close(s.reads)
	in := make([]byte, portableReadSize)
	var err error
	for range s.mayRead {
		n := 0
		for n == 0 && err == nil {
			n, err = from.Read(in)
		}
		if n == 0 {
			break
		}
		s.reads <- in[:n]
	}
}

// run serves the connection, and reports whether the client is to have time to read the last output.
func (s *portableLoop) run(stopping context.Context) (linger bool) {
	c, stop, reads := s.conn, stopping.Done(), s.reads
	timer := time.NewTimer(0)
	defer timer.Stop()
	var armed time.Duration
	var giveUp <-chan time.Time
	for {
		requested := c.serveRequests()
		s.startWrite()
		flushed := c.sent(0) == 0 && requested.closing && !c.Holding() && s.encoded == nil
		if requested.aborted || flushed || requested.paused && s.writeFailed && !requested.heldOpen {
			return !requested.aborted && !s.writeFailed && s.handshake == nil
		}
		if requested.deadline != armed && requested.deadline != 0 {
			timer.Reset(requested.deadline - Now())
		}
		armed = requested.deadline
		if !s.isReading && s.handshake == nil && !requested.inputEnded && c.mayRead() {
			s.startRead()
		}
		select {
		case <-s.wake:
		case err := <-s.handshake:
			if err != nil {
				s.server.reportTransportError(c, err)
				return true
			}
			s.handshake, s.unoffered = nil, []byte{} // the handshake may have read ahead
		case in, ok := <-reads:
			s.isReading, s.unoffered = !ok, in
			if !ok {
				reads = nil
				c.endInput()
			}
		case err := <-s.wrote:
			s.endWrite(err)
		case <-timer.C:
			var unfinished *Endpoint
			if s.handshake != nil {
				unfinished = s.endpoint
			}
			if armed = 0; c.expire(Now()) {
				s.server.timeOut(c, unfinished)
			}
		case <-stop:
			stop, giveUp = nil, time.After(closeTimeout)
			c.handler.Stopping()
			c.Close()
		case <-giveUp:
			return false
		}
	}
}

// startRead offers the result of the last read to the handler, and starts another read if the handler still wants input.
func (s *portableLoop) startRead() {
	if in := s.unoffered; in != nil {
		s.unoffered = nil
		space := newBuffer(len(in) + layers.MaxCarried)
		in, err := s.stack.Decode(space.bytes, in)
		s.server.decoded(s.conn, &s.stack, in, err)
		if space.free(); err != nil || !s.conn.reading() {
			return
		}
	}
	s.isReading = true
	s.mayRead <- struct{}{}
}

func (s *portableLoop) startWrite() {
	if s.encoded != nil || s.handshake != nil {
		return
	}
	if s.sending == nil {
		if s.sending, s.offset = s.conn.takeOutput(), 0; s.sending == nil {
			return
		}
	}
	s.chunk = min(len(s.sending.bytes)-s.offset, portableWriteSize)
	s.encoded = newBuffer(s.chunk + s.chunk/8 + minBuffer/2)
	s.encoded.bytes = s.stack.Encode(s.encoded.bytes, s.sending.bytes[s.offset:][:s.chunk])
	s.writes <- s.encoded.bytes
}

// endWrite counts a failed write as sent, because the client has disconnected but the input that it sent must still be read.
func (s *portableLoop) endWrite(err error) {
	s.encoded.free()
	s.encoded, s.offset, s.writeFailed = nil, s.offset+s.chunk, s.writeFailed || err != nil
	if s.offset == len(s.sending.bytes) {
		s.sending.free()
		s.sending = nil
	}
	s.conn.sent(s.chunk)
}
