package transport

import (
	"io"
	"net"
	"net/netip"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"mqlab/internal/wire/layers"
)

// A handshake gives a connection its TLS or WebSocket. It runs on a goroutine, because crypto/tls cannot resume a handshake
// after a read that would block, and because a callback of a tls.Config may block. The loop still does all of its I/O.
//
// It runs in steps, each from the arrival of input until it needs more. The loop starts one step at a time, between its iterations.
// Go's scheduler would instead run every waiting handshake before the loop, and hold up the established connections meanwhile.
type handshake struct {
	conn     *Conn
	endpoint *Endpoint
	local    netip.AddrPort
	resume   chan struct{} // starts the next step, and is closed with the connection; nil until the goroutine exists
	next     *handshake    // in its stepQueue
	waiting  bool          // for input; otherwise a step is queued or running

	// The goroutine owns these fields during a step, and the loop otherwise.
	in, out    *buffer
	read       int // how much of in has been used
	inputEnded bool
	finished   bool
	err        error
}

// handshakeReadSize limits the input that is kept for a step.
const handshakeReadSize = 16 << 10

// A stepQueue holds handshakes that have input, oldest first.
type stepQueue struct{ first, last *handshake }

func (q *stepQueue) push(h *handshake) {
	if q.first == nil {
		q.first = h
	} else {
		q.last.next = h
	}
	q.last = h
}

func (q *stepQueue) pop() *handshake {
	h := q.first
	if h != nil {
		if q.first, h.next = h.next, nil; q.first == nil {
			q.last = nil
		}
	}
	return h
}

// handleHandshake acts on an event of a connection whose handshake has not ended.
func (l *eventLoop) handleHandshake(h *handshake, events uint32) {
	c := h.conn
	if !h.waiting || events&unix.EPOLLOUT != 0 {
		c.mu.Lock()
		c.unlockAndSchedule() // to write, or to stop watching for input during the step
	}
	if !h.waiting || events == unix.EPOLLOUT {
		return
	}
	n, errno := receive(c.socket.fd, l.in[:handshakeReadSize])
	if errno == unix.EAGAIN || errno == unix.EINTR {
		return
	}
	if h.inputEnded = errno != 0 || n == 0; !h.inputEnded {
		h.in, h.read = newBuffer(n).with(l.in[:n]), 0
	}
	// Those that have begun come first, since each holds a goroutine and its keys.
	if h.waiting = false; h.resume != nil {
		l.begun.push(h)
	} else {
		l.notBegun.push(h)
	}
}

func (l *eventLoop) hasSteps() bool { return l.begun.first != nil || l.notBegun.first != nil }

// runSteps lets one step run, and then more until the time is up.
func (l *eventLoop) runSteps(until time.Duration) {
	for l.hasSteps() {
		h := l.begun.pop()
		if h == nil {
			h = l.notBegun.pop()
		}
		switch c := h.conn; {
		case c.handler == nil: // closed while it was queued
			continue
		case h.resume != nil:
			h.resume <- struct{}{}
		default:
			h.resume, h.local = make(chan struct{}, 1), localAddr(c.socket.fd)
			stack := &c.socket.layered.stack
			l.server.running.Go(func() { h.run(stack) })
		}
		if runtime.Gosched(); Now() >= until {
			return
		}
	}
}

func (h *handshake) run(stack *layers.Stack) {
	h.err = h.endpoint.shakeHands(h, stack)
	h.finished = true
	h.conn.Run(h.endStep)
}

// endStep runs on the loop, which owns the handshake's fields again.
func (h *handshake) endStep() {
	h.waiting = true
	if x := h.conn.socket.layered; x.unsent == nil {
		x.unsent = h.out
	} else if h.out != nil {
		x.unsent = x.unsent.with(h.out.bytes)
		h.out.free()
	}
	h.out = nil
}

// serveHandshake is the part of serve for a connection whose handshake has not ended. It reports whether that has now succeeded.
func (l *eventLoop) serveHandshake(c *Conn, requested *requests) (succeeded bool) {
	s, x, h := &c.socket, c.socket.layered, c.socket.layered.handshake
	if x.unsent != nil {
		x.writeUnsent(s)
	}
	switch finished := h.waiting && h.finished; {
	case finished && h.err == nil:
		l.establish(c)
		return true
	case finished: // the client must be able to read the alert or the HTTP status
		l.server.reportTransportError(c, h.err)
		l.linger(c, Now()+lingerTimeout)
	case requested.closing && c.Pending() == 0:
		l.close(c)
	default:
		l.update(c, requested.deadline, h.waiting, x.unsent != nil)
	}
	return false
}

// establish passes on the input that came with the end of the handshake.
func (l *eventLoop) establish(c *Conn) {
	x, h := c.socket.layered, c.socket.layered.handshake
	if x.handshake = nil; x.unsent != nil {
		c.socket.sending = newBuffer(0)
	}
	var rest []byte
	if h.in != nil {
		rest = h.in.bytes[h.read:]
	}
	in, err := x.stack.Decode(l.in[:0], rest)
	if h.in.free(); len(in) > 0 && !c.reading() {
		c.unconsumed, in = newBuffer(len(in)).with(in), nil
	}
	l.server.decoded(c, &x.stack, in, err)
}

// cancel ends the goroutine of a connection that is closing.
func (h *handshake) cancel() {
	if h.resume != nil {
		close(h.resume)
	}
}

// A handshake is the net.Conn of its goroutine. The loop keeps the time.

func (h *handshake) Read(into []byte) (int, error) {
	for h.in == nil {
		if h.inputEnded {
			return 0, io.EOF
		}
		h.conn.Run(h.endStep)
		if _, open := <-h.resume; !open {
			return 0, net.ErrClosed
		}
	}
	n := copy(into, h.in.bytes[h.read:])
	if h.read += n; h.read == len(h.in.bytes) {
		h.in.free()
		h.in = nil
	}
	return n, nil
}

func (h *handshake) Write(b []byte) (int, error) {
	if h.out == nil {
		h.out = newBuffer(len(b))
	}
	h.out = h.out.with(b)
	return len(b), nil
}

func (h *handshake) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(h.local) }
func (h *handshake) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(h.conn.remote) }

func (h *handshake) Close() error {
	h.conn.Abort()
	return nil
}

func (*handshake) SetDeadline(time.Time) error      { return nil }
func (*handshake) SetReadDeadline(time.Time) error  { return nil }
func (*handshake) SetWriteDeadline(time.Time) error { return nil }
