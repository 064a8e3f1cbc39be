package transport

import (
	"time"

	"golang.org/x/sys/unix"
)

// A socket is the event loop's part of a connection.
type socket struct {
	listener    *listener // set only until the handler is made
	sending     *buffer   // taken from the output, and not all accepted yet
	offset      int
	deadline    time.Duration // the key in the timer heap; 0 if it is not in the heap
	timerIndex  int32
	fd          int32
	interest    uint32
	writeFailed bool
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
	if events&^unix.EPOLLIN != 0 && c.socket.sending != nil {
		c.mu.Lock()
		c.unlockAndSchedule()
	}
	if events == unix.EPOLLOUT || !c.mayRead() {
		return 0
	}
	// Short unconsumed input is copied to the front of the loop's buffer, so that the new input is parsed in place.
	front := 0
	if c.unconsumed != nil && len(c.unconsumed.bytes) <= readSize/8 {
		front = len(c.unconsumed.bytes)
	}
	n, errno := receive(c.socket.fd, l.in[front:])
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return 0
	case errno != 0 || n == 0:
		c.endInput()
		return 0
	case front > 0:
		copy(l.in, c.unconsumed.bytes)
		c.unconsumed.free()
		c.unconsumed = nil
	}
	c.received(l.in[:front+n])
	return n
}

// serve carries out a connection's requests, sends its output, and updates its timer and its epoll events.
func (l *eventLoop) serve(c *Conn) {
	s := &c.socket
	if s.listener != nil {
		l.register(c)
	}
	if c.handler == nil {
		return
	}
	requested := c.serveRequests()
	if requested.aborted {
		l.close(c)
		return
	}
	flushed := l.send(c) == 0 && requested.closing && !c.Holding()
	if flushed && (requested.inputEnded || s.writeFailed) || requested.paused && s.writeFailed && !requested.heldOpen {
		l.close(c)
		return
	}
	if flushed { // linger until the client closes too
		c.finish()
		_ = unix.Shutdown(int(s.fd), unix.SHUT_WR) // a failure shows in the next read
	}
	if requested.deadline != s.deadline {
		l.timers.set(c, requested.deadline)
	}
	var interest uint32
	if flushed || !requested.paused && !requested.closing && !requested.inputEnded {
		interest = unix.EPOLLIN
	}
	if s.sending != nil {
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
	if missing := int(c.socket.fd) + 1 - len(l.conns); missing > 0 {
		l.conns = append(l.conns, make([]*Conn, missing)...)
	}
	l.conns[c.socket.fd] = c
	c.handler = c.socket.listener.protocol(c)
	c.socket.listener = nil
}

// send writes what the socket will take, and returns Pending.
func (l *eventLoop) send(c *Conn) (pending int) {
	s, total := &c.socket, 0
	if s.sending != nil {
		total = s.write()
	}
	if s.sending == nil {
		if s.sending = c.takeOutput(); s.sending != nil {
			total += s.write()
		}
	}
	return c.sent(total)
}

// write counts a failed write as sent, because the client has disconnected but the input that it sent must still be read.
func (s *socket) write() int {
	rest := s.sending.bytes[s.offset:]
	n, errno := transmit(s.fd, rest)
	if errno == unix.EAGAIN || errno == unix.EINTR {
		return 0
	}
	if errno != 0 {
		n, s.writeFailed = len(rest), true
	}
	if s.offset += n; n == len(rest) {
		s.sending.free()
		s.sending, s.offset = nil, 0
	}
	return n
}

func (l *eventLoop) close(c *Conn) {
	s := &c.socket
	// A child of the embedding program may hold the descriptor between fork and exec, which would keep it in epoll.
	_ = l.watch(int(s.fd), s.interest, 0)
	l.timers.set(c, 0)
	l.conns[s.fd] = nil
	s.sending.free()
	s.sending = nil
	if c.handler != nil {
		c.finish()
	}
	l.server.open.Add(-1)
	closeSocket(s.fd)
}
