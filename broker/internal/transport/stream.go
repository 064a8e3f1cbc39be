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
	streamReadSize  = 8 << 10
	streamWriteSize = 64 << 10               // at a time, so that Pending follows a slow reader's progress
	farewell        = 250 * time.Millisecond // for the last bytes at a stop, and for the closing handshakes of TLS and WebSocket
)

// A stream is the portable carrier. One goroutine is the connection's loop; two more do nothing but block in Read and Write.
type stream struct {
	conn *Conn
	wake chan struct{}

	mayRead chan struct{}
	reads   chan []byte // closed at the end of input
	writes  chan []byte
	wrote   chan error

	isReading bool
	unoffered []byte // read, but not yet offered because of a pause
	sending   *buffer
	offset    int // of the write in progress
	chunk     int // its length, or 0
	broken    bool
}

func (s *stream) schedule(*Conn) {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// serveStream serves a connection to its end. The bytes pass through top, which is base or is layered on it.
// It returns the error that ended the input, if one did.
func serveStream(stopping context.Context, top, base net.Conn, protocol Protocol) (readErr error) {
	s := &stream{
		wake:    make(chan struct{}, 1),
		mayRead: make(chan struct{}, 1), reads: make(chan []byte, 1),
		writes: make(chan []byte, 1), wrote: make(chan error, 1),
	}
	s.conn = &Conn{carrier: s}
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
	flushed := s.loop(stopping)
	s.conn.finish()

	if secure, ok := base.(*tls.Conn); ok {
		base = secure.NetConn()
	}
	if half, ok := top.(interface{ CloseWrite() error }); ok && flushed {
		lingering, cancel := context.WithTimeout(stopping, linger)
		spare := context.AfterFunc(lingering, func() { base.Close() })
		if half.CloseWrite() == nil {
			s.dropInput()
		}
		spare()
		cancel()
	}
	cut := time.AfterFunc(farewell, func() { base.Close() })
	top.Close()
	base.Close()
	cut.Stop()
	close(s.mayRead)
	close(s.writes)
	blocking.Wait()
	return readErr
}

func (s *stream) read(from net.Conn) error {
	defer close(s.reads)
	in := make([]byte, streamReadSize)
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

// dropInput returns at the end of the input.
func (s *stream) dropInput() {
	if !s.isReading {
		s.mayRead <- struct{}{}
	}
	for range s.reads {
		s.mayRead <- struct{}{}
	}
}

// loop reports whether it ended with all output sent.
func (s *stream) loop(stopping context.Context) (flushed bool) {
	c, stop, reads := s.conn, stopping.Done(), s.reads
	timer := time.NewTimer(0)
	defer timer.Stop()
	var armed time.Duration
	var giveUp <-chan time.Time
	for {
		asked := c.serveRequests()
		s.startWrite()
		if pending := c.sent(0); asked.aborted || asked.closing && pending == 0 || asked.paused && s.broken && !asked.holding {
			return !asked.aborted && !s.broken
		}
		if asked.deadline != armed && asked.deadline != 0 {
			timer.Reset(asked.deadline - Now())
		}
		armed = asked.deadline
		if !s.isReading && c.reading() {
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
			stop, giveUp = nil, time.After(farewell)
			c.handler.Stopping()
			c.Close()
		case <-giveUp:
			return false
		}
	}
}

// startRead offers the last read, and asks for another if the handler still wants input.
func (s *stream) startRead() {
	if in := s.unoffered; in != nil {
		s.unoffered = nil
		if s.conn.received(in); !s.conn.reading() {
			return
		}
	}
	s.isReading = true
	s.mayRead <- struct{}{}
}

func (s *stream) startWrite() {
	if s.chunk > 0 {
		return
	}
	if s.sending == nil {
		if s.sending, s.offset = s.conn.takeOutput(), 0; s.sending == nil {
			return
		}
	}
	if s.chunk = min(len(s.sending.bytes)-s.offset, streamWriteSize); s.chunk == 0 {
		s.endWrite(nil)
		return
	}
	s.writes <- s.sending.bytes[s.offset:][:s.chunk]
}

// endWrite counts a failed write as sent: the client is gone, but what it said before going is still to be read.
func (s *stream) endWrite(err error) {
	n := s.chunk
	s.chunk, s.offset, s.broken = 0, s.offset+n, s.broken || err != nil
	if s.offset == len(s.sending.bytes) {
		s.sending.free()
		s.sending = nil
	}
	s.conn.sent(n)
}
