package transport

import (
	"time"

	"golang.org/x/sys/unix"
)

// A socket is the event loop's part of a connection.
type socket struct {
	layered      *layered // nil for plain TCP
	sending      *buffer  // taken from the output, and not all accepted yet
	offset       int
	deadline     time.Duration // the key in the timer heap; 0 if it is not in the heap
	timerIndex   int32
	fd           int32
	interest     uint32
	listener     uint8 // its place among the listeners, from 1; set only until the handler is made
	writeFailed  bool
	layersClosed bool
}

// handshake returns the handshake that has not ended, or nil.
func (s *socket) handshake() *handshake {
	if s.layered == nil {
		return nil
	}
	return s.layered.handshake
}

// handle acts on an event, and returns the number of bytes read.
func (l *eventLoop) handle(c *Conn, events uint32) int {
	if c.handler == nil { // the connection is lingering, so its input is dropped
		n, errno := receive(c.socket.fd, l.in)
		if n == 0 || errno != 0 && errno != unix.EAGAIN {
			l.close(c)
		}
		return max(n, 0)
	}
	if h := c.socket.handshake(); h != nil {
		l.handleHandshake(h, events)
		return 0
	}
	if events&^unix.EPOLLIN != 0 && c.socket.sending != nil {
		c.mu.Lock()
		c.unlockAndSchedule()
	}
	if events == unix.EPOLLOUT || !c.mayRead() {
		return 0
	}
	if c.socket.layered != nil {
		return l.receiveLayered(c)
	}
	front := c.shortUnconsumed()
	n := c.read(l.in[front:])
	if n == 0 {
		return 0
	}
	if front > 0 {
		c.moveUnconsumed(l.in)
	}
	c.received(l.in[:front+n])
	return n
}

// read reads the socket once. It returns 0 if there is no input yet, or if the input has ended.
func (c *Conn) read(into []byte) int {
	n, errno := receive(c.socket.fd, into)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return 0
	case errno != 0 || n == 0:
		c.endInput()
		return 0
	}
	return n
}

// shortUnconsumed returns the length of the unconsumed input if that is short, and otherwise 0. Short unconsumed input
// is moved to the front of the loop's buffer, so that the new input is parsed in place.
func (c *Conn) shortUnconsumed() int {
	if c.unconsumed != nil && len(c.unconsumed.bytes) <= readSize/8 {
		return len(c.unconsumed.bytes)
	}
	return 0
}

func (c *Conn) moveUnconsumed(to []byte) {
	copy(to, c.unconsumed.bytes)
	c.unconsumed.free()
	c.unconsumed = nil
}

// serve carries out a connection's requests, sends its output, and updates its timer and its epoll events.
func (l *eventLoop) serve(c *Conn) {
	s := &c.socket
	if s.listener != 0 {
		l.register(c)
	}
	if c.handler == nil {
		return
	}
	requested := c.serveRequests()
	if !requested.aborted && s.handshake() != nil {
		if !l.serveHandshake(c, &requested) {
			return
		}
		requested = c.serveRequests() // the first input may have changed them
	}
	if requested.aborted {
		l.close(c)
		return
	}
	flushed := l.send(c) == 0 && requested.closing && !c.Holding() && l.closeLayers(s)
	// TLS and WebSocket can end the input while the client is still writing.
	hungUp := requested.inputEnded && s.layered == nil || s.writeFailed
	switch {
	case flushed && hungUp || requested.paused && s.writeFailed && !requested.heldOpen:
		l.close(c)
	case flushed:
		l.linger(c, requested.deadline)
	default:
		l.update(c, requested.deadline, !requested.paused && !requested.closing && !requested.inputEnded, s.sending != nil)
	}
}

// update sets a connection's timer and its epoll events.
func (l *eventLoop) update(c *Conn, deadline time.Duration, read, write bool) {
	s := &c.socket
	if deadline != s.deadline {
		l.timers.set(c, deadline)
	}
	var interest uint32
	if read {
		interest = unix.EPOLLIN
	}
	if write {
		interest |= unix.EPOLLOUT
	}
	if interest != s.interest {
		if err := l.watch(int(s.fd), s.interest, interest); err != nil {
			l.server.acceptFailed(err)
			l.close(c)
		}
		s.interest = interest
	}
}

func (l *eventLoop) register(c *Conn) {
	s := &c.socket
	if missing := int(s.fd) + 1 - len(l.conns); missing > 0 {
		l.conns = append(l.conns, make([]*Conn, missing)...)
	}
	l.conns[s.fd] = c
	endpoint := l.server.loops.all[0].listeners[s.listener-1].endpoint // the list does not change once the loops run
	if s.listener = 0; endpoint.layered() {
		s.layered = &layered{handshake: &handshake{conn: c, endpoint: endpoint, waiting: true}}
	}
	c.handler = endpoint.Protocol(c)
}

// send writes what the socket will take, and returns Pending.
func (l *eventLoop) send(c *Conn) (pending int) {
	s, total := &c.socket, 0
	if s.sending != nil {
		total = l.write(s)
	}
	if s.sending == nil {
		if s.sending = c.takeOutput(); s.sending != nil {
			total += l.write(s)
		}
	}
	return c.sent(total)
}

func (l *eventLoop) write(s *socket) int {
	if s.layered != nil {
		return l.writeLayered(s)
	}
	n := s.transmit(s.sending.bytes[s.offset:])
	if s.offset += n; s.offset == len(s.sending.bytes) {
		s.sending.free()
		s.sending, s.offset = nil, 0
	}
	return n
}

// transmit returns how many bytes the socket has accepted. It counts a failed write as accepted, because
// the client has disconnected but the input that it sent must still be read.
func (s *socket) transmit(b []byte) int {
	if len(b) == 0 {
		return 0
	}
	n, errno := transmit(s.fd, b)
	switch errno {
	case 0:
		return n
	case unix.EAGAIN, unix.EINTR:
		return 0
	}
	s.writeFailed = true
	return len(b)
}

// linger ends the output, and keeps the socket until the client closes too or the deadline passes.
func (l *eventLoop) linger(c *Conn, deadline time.Duration) {
	c.release()
	_ = unix.Shutdown(int(c.socket.fd), unix.SHUT_WR) // a failure shows in the next read
	l.update(c, deadline, true, false)
}

func (l *eventLoop) close(c *Conn) {
	s := &c.socket
	// A child of the embedding program may hold the descriptor between fork and exec, which would keep it in epoll.
	_ = l.watch(int(s.fd), s.interest, 0)
	l.timers.set(c, 0)
	l.conns[s.fd] = nil
	if c.handler != nil {
		c.release()
	}
	l.server.open.Add(-1)
	closeSocket(s.fd)
}

// release frees all of a connection but its descriptor, and calls the handler's Closed.
func (c *Conn) release() {
	s := &c.socket
	if h := s.handshake(); h != nil {
		h.cancel()
	}
	if s.layered != nil {
		s.layered.unsent.free()
	}
	s.sending.free()
	s.sending, s.layered = nil, nil
	c.finish()
}
