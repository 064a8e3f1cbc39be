// Package transport moves bytes between sockets and protocol handlers, and knows no protocol.
//
// On Linux there is one epoll loop per core, where an idle connection holds no goroutine and no buffer, with or without TLS and
// WebSocket. Other systems use goroutines for each connection. To a handler both kinds of I/O loop behave the same.
package transport

import (
	"math"
	"net/netip"
	"sync"
	"time"
)

// A Protocol makes the handler of a new connection. It runs on the connection's loop, before any TLS or WebSocket handshake.
// Output waits for that handshake. If the handler's timer fires before a WebSocket is open, the connection is closed without a call of Timeout.
type Protocol func(*Conn) Handler

// A Handler is the protocol state of one connection. Its methods run on the connection's loop: one at a time,
// and never from inside a method of Conn. Other connections share that loop, so they must not block.
type Handler interface {
	// Data receives all the input not yet consumed, and returns how many bytes it consumed. The rest is offered again when
	// more arrives or after Resume. The handler may change the bytes, but must not keep them. The handler must also bound the
	// unconsumed input, by refusing oversized packets or by calling Pause.
	Data(in []byte) (consumed int)
	// Drained is called when the condition given to NotifyDrained is met.
	Drained()
	// Timeout is called when the timer set with SetTimer fires.
	Timeout()
	// Stopping is called just before the server closes the connection. Output written now is sent if it fits the socket's buffer.
	Stopping()
	// Closed is the last call, and comes exactly once, whichever side closed.
	Closed()
}

// lingerTimeout is how long a closing connection's client has to accept the last bytes and close its own end. Meanwhile input is
// read and dropped, because closing on a client that is still writing would reset it before it had read the reason for the close.
const lingerTimeout = 2 * time.Second

var epoch = time.Now()

// Now reads the monotonic clock that timers use.
func Now() time.Duration { return time.Since(epoch) }

// An ioLoop owns the socket of a connection and calls its handler. It is an eventLoop or a portableLoop.
type ioLoop interface {
	// schedule asks for c's requests to be served soon. It does not block.
	schedule(c *Conn)
}

// requests holds what callers of a Conn's methods have asked its I/O loop to do.
type requests struct {
	tasks      []func()
	deadline   time.Duration // when the timer fires or, once closing, when lingering ends; 0 for none
	paused     bool
	resumed    bool // the unconsumed input must be offered again
	heldOpen   bool
	inputEnded bool
	closing    bool
	aborted    bool
}

func (r *requests) close() {
	if !r.closing {
		r.closing, r.deadline = true, Now()+lingerTimeout
	}
}

// A Conn is one client's connection. Its methods may be called from any goroutine and under any lock: none blocks or
// calls the handler. Once it is closed they do nothing.
type Conn struct {
	mu        sync.Mutex
	out       *buffer // written, and not yet taken by the I/O loop
	holds     *[]hold // allocated by the first HoldOutput
	pending   int     // written, and not yet accepted by the socket
	accepted  int64   // total bytes that the socket has accepted
	drainAt   int32
	wantDrain bool
	scheduled bool
	sizeHint  uint8 // the size class of the last batch, so that the next need not grow
	loop      ioLoop
	requested requests

	remote netip.AddrPort

	// Only the I/O loop uses the fields below.
	handler    Handler
	unconsumed *buffer
	socket     socket
}

// RemoteAddr returns the client's address.
func (c *Conn) RemoteAddr() netip.AddrPort { return c.remote }

// Write copies b to the output, which is sent at the end of the loop's iteration, and returns Pending. The output is
// unbounded, so the handler must limit it by watching the returned value.
func (c *Conn) Write(b []byte) (pending int) {
	return c.Commit(append(c.Reserve(len(b)), b...))
}

// Reserve locks the output and returns it with room for n more bytes, so that a packet can be encoded in place.
// Append to the result and pass it to Commit, calling no other method in between.
func (c *Conn) Reserve(n int) []byte {
	c.mu.Lock()
	if c.out == nil {
		c.out = newBuffer(max(n, minBuffer<<c.sizeHint))
	} else if cap(c.out.bytes)-len(c.out.bytes) < n {
		c.out = c.out.grown(n)
	}
	return c.out.bytes
}

// Commit stores and unlocks the output that Reserve returned, and returns Pending.
func (c *Conn) Commit(out []byte) (pending int) {
	if !c.requested.closing {
		c.pending += len(out) - len(c.out.bytes)
		c.out.bytes = out
	}
	pending = c.pending
	c.unlockAndSchedule()
	return pending
}

// Pending returns how many written bytes the socket has yet to accept.
func (c *Conn) Pending() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pending
}

// Accepted returns how many bytes the socket has accepted in all.
func (c *Conn) Accepted() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.accepted
}

// NotifyDrained asks for one call of Drained as soon as Pending is at most level, which it may be already.
// It replaces an earlier request.
func (c *Conn) NotifyDrained(level int) {
	c.mu.Lock()
	c.wantDrain, c.drainAt = true, int32(min(level, math.MaxInt32))
	c.unlockAndSchedule()
}

// Pause stops reading, so that TCP applies backpressure to the client. A paused connection detects a disconnect only when a
// write fails, and then closes unless it is held open. A call of Data that another goroutine has already begun may still arrive.
func (c *Conn) Pause() {
	c.mu.Lock()
	c.requested.paused = true
	c.unlockAndSchedule()
}

// Resume reads again, and offers the handler any input that it left, whether or not the connection was paused.
func (c *Conn) Resume() {
	c.mu.Lock()
	c.requested.paused, c.requested.resumed = false, true
	c.unlockAndSchedule()
}

// HoldOpen tells the connection whether the handler has left input that it will consume later. While hold is true, a
// failed write does not close the connection, and the end of the input closes it only once the hold is released.
func (c *Conn) HoldOpen(hold bool) {
	c.mu.Lock()
	if c.requested.heldOpen = hold; c.requested.inputEnded && !hold {
		c.requested.close()
	}
	c.unlockAndSchedule()
}

// SetTimer asks for one call of Timeout after d, replacing an earlier request; d <= 0 only cancels. It is too expensive to
// call for every packet: record Now as packets arrive, and set the timer again when it fires.
func (c *Conn) SetTimer(d time.Duration) {
	var deadline time.Duration
	if d > 0 {
		deadline = Now() + d
	}
	c.mu.Lock()
	if !c.requested.closing {
		c.requested.deadline = deadline
	}
	c.unlockAndSchedule()
}

// Run calls f on the connection's loop, in the order asked, unless Closed comes first.
func (c *Conn) Run(f func()) {
	c.mu.Lock()
	if !c.requested.aborted {
		c.requested.tasks = append(c.requested.tasks, f)
	}
	c.unlockAndSchedule()
}

// Close sends what has been written, waiting two seconds at most, and closes. Data, Drained and Timeout stop at once.
func (c *Conn) Close() {
	c.mu.Lock()
	c.requested.close()
	c.unlockAndSchedule()
}

// Abort closes without waiting for the output.
func (c *Conn) Abort() {
	c.mu.Lock()
	c.requested.closing, c.requested.aborted = true, true
	c.unlockAndSchedule()
}

func (c *Conn) unlockAndSchedule() {
	first := !c.scheduled
	c.scheduled = true
	c.mu.Unlock()
	if first {
		c.loop.schedule(c)
	}
}
