package transport

import (
	"time"

	"golang.org/x/sys/unix"
)

// A socket is the event loop's part of a connection.
type socket struct {
	origin   *listener // until the handler is made
	sending  *buffer   // taken from the output, and not all accepted yet
	offset   int
	deadline time.Duration // as the timers have it
	timer    int32         // its place among them
	fd       int32
	interest uint32
	broken   bool // a write has failed
}

// handle acts on an event, and returns the number of bytes read.
func (l *loop) handle(c *Conn, events uint32) int {
	if c.handler == nil { // it lingers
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
	if events == unix.EPOLLOUT || !c.reading() {
		return 0
	}
	// A short remainder moves to the front of the loop's buffer, so that what follows it is parsed in place.
	front := 0
	if c.held != nil && len(c.held.bytes) <= readSize/8 {
		front = len(c.held.bytes)
	}
	n, errno := receive(c.socket.fd, l.in[front:])
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return 0
	case errno != 0 || n == 0:
		c.endInput()
		return 0
	case front > 0:
		copy(l.in, c.held.bytes)
		c.held.free()
		c.held = nil
	}
	c.received(l.in[:front+n])
	return n
}

// serve does what has been asked of a connection.
func (l *loop) serve(c *Conn) {
	s := &c.socket
	if s.origin != nil {
		l.adopt(c)
	}
	if c.handler == nil {
		return
	}
	asked := c.serveRequests()
	if asked.aborted {
		l.close(c)
		return
	}
	flushed := l.send(c) == 0 && asked.closing
	if flushed && (asked.ended || s.broken) || asked.paused && s.broken && !asked.holding {
		l.close(c)
		return
	}
	if flushed { // linger until the client closes too
		c.finish()
		_ = unix.Shutdown(int(s.fd), unix.SHUT_WR) // a failure shows in the next read
	}
	if asked.deadline != s.deadline {
		l.timers.set(c, asked.deadline)
	}
	var interest uint32
	if flushed || !asked.paused && !asked.closing && !asked.ended {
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

func (l *loop) adopt(c *Conn) {
	if missing := int(c.socket.fd) + 1 - len(l.conns); missing > 0 {
		l.conns = append(l.conns, make([]*Conn, missing)...)
	}
	l.conns[c.socket.fd] = c
	c.handler = c.socket.origin.protocol(c)
	c.socket.origin = nil
}

// send writes what the socket will take, and returns Pending.
func (l *loop) send(c *Conn) (pending int) {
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

// write counts a failed write as sent: the client is gone, but what it said before going is still to be read.
func (s *socket) write() int {
	rest := s.sending.bytes[s.offset:]
	n, errno := transmit(s.fd, rest)
	if errno == unix.EAGAIN || errno == unix.EINTR {
		return 0
	}
	if errno != 0 {
		n, s.broken = len(rest), true
	}
	if s.offset += n; n == len(rest) {
		s.sending.free()
		s.sending, s.offset = nil, 0
	}
	return n
}

func (l *loop) close(c *Conn) {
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
