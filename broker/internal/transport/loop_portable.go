package transport

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	portableReadSize  = 8 << 10
	portableWriteSize = 64 << 10               // bytes per write, so that Pending follows a slow reader's progress
	closeTimeout      = 250 * time.Millisecond // for the last output at shutdown, and for the closing handshakes of TLS and WebSocket
)

// A portableLoop serves one connection on any system. One goroutine runs the loop, and two more only block in Read and Write.
type portableLoop struct {
	conn *Conn
	wake chan struct{}

	mayRead chan struct{}
	reads   chan []byte // closed at the end of input
	writes  chan []byte
	wrote   chan error

	isReading   bool
	unoffered   []byte // read, but not yet offered because of a pause
	sending     *buffer
	offset      int // where in sending the write in progress starts
	chunk       int // the length of that write, or 0 if there is none
	writeFailed bool
}

func (s *portableLoop) schedule(*Conn) {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// servePortable serves a connection until it closes. It reads and writes top, which is either base or a layer on top of
// base. It returns the error that ended the input, if there was one.
func servePortable(stopping context.Context, top, base net.Conn, protocol Protocol) (readErr error) {
	s := &portableLoop{
		wake:    make(chan struct{}, 1),
		mayRead: make(chan struct{}, 1), reads: make(chan []byte, 1),
		writes: make(chan []byte, 1), wrote: make(chan error, 1),
	}
	s.conn = &Conn{loop: s}
	if addr, ok := base.RemoteAddr().(*net.TCPAddr); ok {
		s.conn.remote = netip.AddrPortFrom(addr.AddrPort().Addr().Unmap(), addr.AddrPort().Port())
	}
	var blocking sync.WaitGroup
	blocking.Go(func() { readErr = s.read(top) })
	blocking.Go(func() {
		for chunk := range s.writes {
			_, err := top.Write(chunk)
			s.wrote <- err
		}
	})
	s.conn.handler = protocol(s.conn)
	flushed := s.run(stopping)
	s.conn.finish()

	if secure, ok := base.(*tls.Conn); ok {
		base = secure.NetConn()
	}
	if half, ok := top.(interface{ CloseWrite() error }); ok && flushed {
		lingering, cancel := context.WithTimeout(stopping, lingerTimeout)
		cancelClose := context.AfterFunc(lingering, func() { base.Close() })
		if half.CloseWrite() == nil {
			s.dropInput()
		}
		cancelClose()
		cancel()
	}
	forceClose := time.AfterFunc(closeTimeout, func() { base.Close() })
	top.Close()
	base.Close()
	forceClose.Stop()
	close(s.mayRead)
	close(s.writes)
	blocking.Wait()
	return readErr
}

func (s *portableLoop) read(from net.Conn) error {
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
	return err
}

// dropInput reads and discards input until the input ends.
func (s *portableLoop) dropInput() {
	if !s.isReading {
		s.mayRead <- struct{}{}
	}
	for range s.reads {
		s.mayRead <- struct{}{}
	}
}

// run serves the connection, and reports whether all output had been sent when it ended.
func (s *portableLoop) run(stopping context.Context) (flushed bool) {
	c, stop, reads := s.conn, stopping.Done(), s.reads
	timer := time.NewTimer(0)
	defer timer.Stop()
	var armed time.Duration
	var giveUp <-chan time.Time
	for {
		requested := c.serveRequests()
		s.startWrite()
		if pending := c.sent(0); requested.aborted || requested.closing && pending == 0 && !c.Holding() || requested.paused && s.writeFailed && !requested.heldOpen {
			return !requested.aborted && !s.writeFailed
		}
		if requested.deadline != armed && requested.deadline != 0 {
			timer.Reset(requested.deadline - Now())
		}
		armed = requested.deadline
		if !s.isReading && c.mayRead() {
			s.startRead()
		}
		select {
		case <-s.wake:
		case in, ok := <-reads:
			s.isReading, s.unoffered = !ok, in
			if !ok {
				reads = nil
				c.endInput()
			}
		case err := <-s.wrote:
			s.endWrite(err)
		case <-timer.C:
			armed = 0
			c.expire(Now())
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
		if s.conn.received(in); !s.conn.reading() {
			return
		}
	}
	s.isReading = true
	s.mayRead <- struct{}{}
}

func (s *portableLoop) startWrite() {
	if s.chunk > 0 {
		return
	}
	if s.sending == nil {
		if s.sending, s.offset = s.conn.takeOutput(), 0; s.sending == nil {
			return
		}
	}
	if s.chunk = min(len(s.sending.bytes)-s.offset, portableWriteSize); s.chunk == 0 {
		s.endWrite(nil)
		return
	}
	s.writes <- s.sending.bytes[s.offset:][:s.chunk]
}

// endWrite counts a failed write as sent, because the client has disconnected but the input that it sent must still be read.
func (s *portableLoop) endWrite(err error) {
	n := s.chunk
	s.chunk, s.offset, s.writeFailed = 0, s.offset+n, s.writeFailed || err != nil
	if s.offset == len(s.sending.bytes) {
		s.sending.free()
		s.sending = nil
	}
	s.conn.sent(n)
}
