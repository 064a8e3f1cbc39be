// Package transport moves bytes between sockets and protocol handlers, and knows no protocol.
//
// Plain TCP on Linux is served by one epoll loop per core, where an idle connection holds no goroutine and no
// buffer. TLS, WebSocket and other systems get goroutines per connection. A handler cannot tell them apart.
package transport

import (
	"net/netip"
	"sync"
	"time"
)

// A Protocol makes the handler of a new connection. It runs on the connection's loop.
type Protocol func(*Conn) Handler

// A Handler is the protocol state of one connection. Its methods run on the connection's loop: one at a time,
// and never from inside a method of Conn. Other connections share that loop, so they must not block.
type Handler interface {
	// Data offers all the input not yet consumed, and returns how much of it was. The rest is offered again when
	// more arrives or after Resume. The handler may change the bytes, but not keep them. It bounds the rest
	// by refusing oversized packets, or by Pause.
	Data(in []byte) (consumed int)
	// Drained answers NotifyDrained.
	Drained()
	// Timeout answers SetTimer.
	Timeout()
	// Stopping says that the server is about to close the connection. What is written now is sent if it fits the socket.
	Stopping()
	// Closed is the last call, and comes exactly once, whichever side closed.
	Closed()
}

// linger is how long a closing connection may take to accept its last bytes and close its own end. Until then its input
// is read and dropped: closing on a client that is still writing would reset it before it had read why.
const linger = 2 * time.Second

var epoch = time.Now()

// Now reads the monotonic clock that timers use.
func Now() time.Duration { return time.Since(epoch) }

// A carrier owns the socket of a connection and runs its loop.
type carrier interface {
	// schedule asks for c's requests to be served soon. It does not block.
	schedule(c *Conn)
}

// requests is what a connection's users have asked of its carrier.
type requests struct {
	tasks    []func()
	deadline time.Duration // of the timer, or of the linger once closing; 0 for none
	paused   bool
	resumed  bool // the held input is to be offered again
	holding  bool
	ended    bool // the input has
	closing  bool
	aborted  bool
}

func (r *requests) close() {
	if !r.closing {
		r.closing, r.deadline = true, Now()+linger
	}
}

// A Conn is one client's connection. Its methods may be called from any goroutine and under any lock: none blocks or
// calls the handler. Once it is closed they do nothing.
type Conn struct {
	mu        sync.Mutex
	out       *buffer // written, and not yet taken by the carrier
	pending   int     // written, and not yet accepted by the socket
	accepted  int64   // by the socket, in all
	drainAt   int
	wantDrain bool
	scheduled bool
	sizeHint  uint8 // the size class of the last batch, so that the next need not grow
	carrier   carrier
	asked     requests

	remote netip.AddrPort

	// The rest belongs to the loop.
	handler Handler
	held    *buffer // input that the handler has not consumed
	socket  socket
}

// RemoteAddr returns the client's address.
func (c *Conn) RemoteAddr() netip.AddrPort { return c.remote }

// Write copies b to the output, which is sent at the end of the loop's turn, and returns Pending.
// The output has no bound of its own: the handler watches that number.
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

// Commit ends Reserve, and returns Pending.
func (c *Conn) Commit(out []byte) (pending int) {
	if !c.asked.closing {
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
	c.wantDrain, c.drainAt = true, level
	c.unlockAndSchedule()
}

// Pause stops reading, so that TCP pushes back on the client. A paused connection notices that the client has gone
// only when a write fails, and then closes unless it is held. A call of Data that another goroutine has begun may still arrive.
func (c *Conn) Pause() {
	c.mu.Lock()
	c.asked.paused = true
	c.unlockAndSchedule()
}

// Resume reads again, and offers the handler any input that it left, whether or not the connection was paused.
func (c *Conn) Resume() {
	c.mu.Lock()
	c.asked.paused, c.asked.resumed = false, true
	c.unlockAndSchedule()
}

// Hold says whether the handler has left input that it will consume later. While it has, the connection outlives its
// client: the end of the input closes it only when the hold ends, and a failed write does not.
func (c *Conn) Hold(holding bool) {
	c.mu.Lock()
	if c.asked.holding = holding; c.asked.ended && !holding {
		c.asked.close()
	}
	c.unlockAndSchedule()
}

// SetTimer asks for one call of Timeout after d, replacing an earlier request; d <= 0 only cancels.
// It is too dear for every packet: note Now as packets come, and set the timer again when it fires.
func (c *Conn) SetTimer(d time.Duration) {
	var deadline time.Duration
	if d > 0 {
		deadline = Now() + d
	}
	c.mu.Lock()
	if !c.asked.closing {
		c.asked.deadline = deadline
	}
	c.unlockAndSchedule()
}

// Run calls f on the connection's loop, in the order asked, unless Closed comes first.
func (c *Conn) Run(f func()) {
	c.mu.Lock()
	if !c.asked.aborted {
		c.asked.tasks = append(c.asked.tasks, f)
	}
	c.unlockAndSchedule()
}

// Close sends what has been written, waiting two seconds at most, and closes. Data, Drained and Timeout stop at once.
func (c *Conn) Close() {
	c.mu.Lock()
	c.asked.close()
	c.unlockAndSchedule()
}

// Abort closes without waiting for the output.
func (c *Conn) Abort() {
	c.mu.Lock()
	c.asked.closing, c.asked.aborted = true, true
	c.unlockAndSchedule()
}

func (c *Conn) unlockAndSchedule() {
	first := !c.scheduled
	c.scheduled = true
	c.mu.Unlock()
	if first {
		c.carrier.schedule(c)
	}
}
