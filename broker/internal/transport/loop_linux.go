package transport

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const hasEventLoop = true

const (
	readSize = 256 << 10
	// flushAfterBytes is how much input is handled before the output is sent early, while it is still in the processor's cache.
	flushAfterBytes = 256 << 10
	// busyLimit is how long a loop runs before it lets the Go runtime schedule other goroutines.
	busyLimit = 10 * time.Millisecond
)

// An eventLoop serves many connections from one goroutine. In each iteration it reads those that are ready, writes once to
// each connection that has output, and fires timers.
//
// It never blocks in a system call: the runtime would reassign its processor and wake the monitor thread each time, which costs more
// than handling a message. It makes raw non-blocking calls, and when idle it parks in Go's poller, waiting on its epoll descriptor.
type eventLoop struct {
	server *Server
	epoll  int
	file   *os.File // the epoll descriptor, registered with Go's poller
	wakeFD int

	mu       sync.Mutex
	queue    []*Conn // the connections that have requests to serve
	asleep   bool
	stopping bool

	serving   []*Conn // swapped with queue while its connections are served
	conns     []*Conn // by descriptor
	listeners []*listener
	timers    timers
	wakeAt    time.Duration // the read deadline set on file, or 0
	busySince time.Duration // when the loop last woke or yielded; 0 just after it has slept
	events    [256]unix.EpollEvent
	ready     int
	in        []byte
	encoded   []byte // what is read from or written to a socket with TLS or a WebSocket; nil if no listener has them

	begun, notBegun stepQueue     // the handshakes that wait for their next step and for their first
	stepsEnded      time.Duration // when runSteps last left some of them waiting, or 0
}

func newEventLoop(server *Server) (*eventLoop, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("create an event loop: %w", err)
	}
	l := &eventLoop{server: server, epoll: epoll, in: make([]byte, readSize)}
	nonblocking := unix.SetNonblock(epoll, true) // os.NewFile polls only such descriptors
	l.file = os.NewFile(uintptr(epoll), "epoll")
	l.wakeFD, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err == nil {
		// The eventfd is edge-triggered, so it never has to be read.
		err = errors.Join(nonblocking, l.file.SetReadDeadline(time.Time{}), l.watch(l.wakeFD, 0, unix.EPOLLIN|unix.EPOLLET))
	}
	if err != nil {
		l.release()
		return nil, fmt.Errorf("create an event loop: %w", err)
	}
	return l, nil
}

func (l *eventLoop) schedule(c *Conn) {
	l.mu.Lock()
	l.queue = append(l.queue, c)
	l.unlockAndWake()
}

func (l *eventLoop) stop() {
	l.mu.Lock()
	l.stopping = true
	l.unlockAndWake()
}

func (l *eventLoop) unlockAndWake() {
	if l.asleep {
		l.asleep = false
		signalEvent(l.wakeFD)
	}
	l.mu.Unlock()
}

func (l *eventLoop) run() {
	poller, _ := l.file.SyscallConn() // fails only for a nil file
	poll := l.poll
	for {
		// Read calls poll, and parks between calls, until poll returns true or the read deadline passes.
		timedOut := poller.Read(poll) != nil
		if timedOut {
			l.wakeAt = 0
			_ = l.file.SetReadDeadline(time.Time{}) // newEventLoop has checked that deadlines work
		}
		l.mu.Lock()
		l.asleep = false
		stopping := l.stopping
		l.mu.Unlock()
		if stopping {
			return
		}
		l.iterate()
	}
}

// poll gathers events, and reports whether there is work. If not, the loop counts as asleep.
func (l *eventLoop) poll(uintptr) bool {
	if l.ready = pollEvents(l.epoll, l.events[:]); l.ready > 0 {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.asleep = len(l.queue) == 0 && !l.hasSteps() && !l.stopping; l.asleep {
		l.busySince = 0
	}
	return !l.asleep
}

func (l *eventLoop) iterate() {
	read := 0
	for _, event := range l.events[:l.ready] {
		if fd := int(event.Fd); fd < len(l.conns) && l.conns[fd] != nil {
			read += l.handle(l.conns[fd], event.Events)
		} else {
			l.accept(fd)
		}
		if read >= flushAfterBytes {
			read = 0
			l.serveQueue()
		}
	}
	l.ready = 0
	l.serveQueue()

	now := Now()
	for len(l.timers) > 0 && l.timers[0].socket.deadline <= now {
		if c := l.timers[0]; c.handler == nil {
			l.close(c) // lingerTimeout has passed
		} else {
			l.timers.set(c, 0)
			l.expire(c, now)
		}
	}
	l.setWakeTime(now)
	if l.hasSteps() {
		// Handshakes get one step, or as much time as the iteration has had since their last turn.
		l.runSteps(now + now - cmp.Or(l.stepsEnded, now))
	}
	if l.stepsEnded = 0; l.hasSteps() {
		l.stepsEnded = Now()
	}
	if l.busySince == 0 {
		l.busySince = now
	} else if now-l.busySince > busyLimit {
		l.busySince = now
		// An ordinary system call wakes the monitor thread, which polls the network for other goroutines.
		_, _, _ = syscall.Syscall(unix.SYS_GETPID, 0, 0, 0)
		runtime.Gosched()
	}
}

func (l *eventLoop) expire(c *Conn, now time.Duration) {
	var unfinished *Endpoint
	if h := c.socket.handshake(); h != nil {
		unfinished = h.endpoint
	}
	if c.expire(now) {
		l.server.timeOut(c, unfinished)
	}
}

// setWakeTime makes the loop wake for its next timer. An earlier wake time that is already set is left as it is.
func (l *eventLoop) setWakeTime(now time.Duration) {
	next := l.retryListeners(now)
	if len(l.timers) > 0 && (next == 0 || l.timers[0].socket.deadline < next) {
		next = l.timers[0].socket.deadline
	}
	if next != 0 && (l.wakeAt == 0 || next < l.wakeAt) {
		l.wakeAt = next
		_ = l.file.SetReadDeadline(epoch.Add(next)) // newEventLoop has checked that deadlines work
	}
}

func (l *eventLoop) serveQueue() {
	l.mu.Lock()
	l.queue, l.serving = l.serving[:0], l.queue
	l.mu.Unlock()
	for _, c := range l.serving {
		l.serve(c)
	}
	clear(l.serving)
}

// closeAll closes the connections of a stopped loop, including those that were assigned to it but not yet registered.
func (l *eventLoop) closeAll() {
	l.serveQueue()
	for _, c := range l.conns {
		if c == nil {
			continue
		}
		if c.handler != nil {
			if c.handler.Stopping(); c.socket.handshake() == nil && l.send(c) == 0 {
				l.closeLayers(&c.socket)
			}
		}
		l.close(c)
	}
}

func (l *eventLoop) release() {
	for _, listener := range l.listeners {
		unix.Close(listener.fd)
	}
	unix.Close(l.wakeFD)
	l.file.Close()
}
