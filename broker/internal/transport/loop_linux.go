package transport

import (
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
	// turnBytes of input end a turn early, so that the output is sent while it is still in the processor's cache.
	turnBytes = 256 << 10
	// busyLimit is how long a loop runs before it lets the Go runtime look after other goroutines.
	busyLimit = 10 * time.Millisecond
)

// A loop serves many connections from one goroutine. In each turn it reads those that are ready, fires timers, and
// then writes once to each connection that has output.
//
// It never blocks in a system call: the runtime would take its processor away and hand it back, waking the monitor
// thread each time, which costs more than a message does. It makes raw non-blocking calls, and with nothing to do
// it parks in Go's own poller, on its epoll descriptor.
type loop struct {
	server *Server
	epoll  int
	file   *os.File // epoll, as Go's poller knows it
	wakeFD int

	mu       sync.Mutex
	queue    []*Conn // have requests to serve
	asleep   bool
	stopping bool

	serving   []*Conn // the queue's other half
	conns     []*Conn // by descriptor
	listeners []*listener
	timers    timers
	alarm     time.Duration // the deadline set on file, or 0
	awake     time.Duration // since when it has run without a break; 0 just after one
	events    [256]unix.EpollEvent
	ready     int
	in        []byte
}

func newLoop(server *Server) (*loop, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("create an event loop: %w", err)
	}
	l := &loop{server: server, epoll: epoll, in: make([]byte, readSize)}
	nonblocking := unix.SetNonblock(epoll, true) // os.NewFile polls only such descriptors
	l.file = os.NewFile(uintptr(epoll), "epoll")
	l.wakeFD, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err == nil {
		// Edge-triggered, so that it need never be read.
		err = errors.Join(nonblocking, l.file.SetReadDeadline(time.Time{}), l.watch(l.wakeFD, 0, unix.EPOLLIN|unix.EPOLLET))
	}
	if err != nil {
		l.release()
		return nil, fmt.Errorf("create an event loop: %w", err)
	}
	return l, nil
}

func (l *loop) schedule(c *Conn) {
	l.mu.Lock()
	l.queue = append(l.queue, c)
	l.unlockAndWake()
}

func (l *loop) stop() {
	l.mu.Lock()
	l.stopping = true
	l.unlockAndWake()
}

func (l *loop) unlockAndWake() {
	if l.asleep {
		l.asleep = false
		signalEvent(l.wakeFD)
	}
	l.mu.Unlock()
}

func (l *loop) run() {
	parker, _ := l.file.SyscallConn() // fails only for a nil file
	poll := l.poll
	for {
		// Read calls poll, and parks between calls, until poll returns true or the alarm rings.
		rang := parker.Read(poll) != nil
		if rang {
			l.alarm = 0
			_ = l.file.SetReadDeadline(time.Time{}) // newLoop has shown that it works
		}
		l.mu.Lock()
		l.asleep = false
		stopping := l.stopping
		l.mu.Unlock()
		if stopping {
			return
		}
		l.turn()
	}
}

// poll gathers events, and reports whether there is work. If not, the loop counts as asleep.
func (l *loop) poll(uintptr) bool {
	if l.ready = pollEvents(l.epoll, l.events[:]); l.ready > 0 {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.asleep = len(l.queue) == 0 && !l.stopping; l.asleep {
		l.awake = 0
	}
	return !l.asleep
}

func (l *loop) turn() {
	read := 0
	for _, event := range l.events[:l.ready] {
		if fd := int(event.Fd); fd < len(l.conns) && l.conns[fd] != nil {
			read += l.handle(l.conns[fd], event.Events)
		} else {
			l.accept(fd)
		}
		if read >= turnBytes {
			read = 0
			l.serveQueue()
		}
	}
	l.ready = 0
	l.serveQueue()

	now := Now()
	for len(l.timers) > 0 && l.timers[0].socket.deadline <= now {
		if c := l.timers[0]; c.handler == nil {
			l.close(c) // it has lingered long enough
		} else {
			l.timers.set(c, 0)
			c.expire(now)
		}
	}
	l.setAlarm(now)
	if l.awake == 0 {
		l.awake = now
	} else if now-l.awake > busyLimit {
		l.awake = now
		// An ordinary system call wakes the monitor thread, which polls the network for other goroutines.
		_, _, _ = syscall.Syscall(unix.SYS_GETPID, 0, 0, 0)
		runtime.Gosched()
	}
}

// setAlarm makes sure that the loop wakes for its next timer. An alarm that is too early is left to ring.
func (l *loop) setAlarm(now time.Duration) {
	next := l.wakeListeners(now)
	if len(l.timers) > 0 && (next == 0 || l.timers[0].socket.deadline < next) {
		next = l.timers[0].socket.deadline
	}
	if next != 0 && (l.alarm == 0 || next < l.alarm) {
		l.alarm = next
		_ = l.file.SetReadDeadline(epoch.Add(next)) // newLoop has shown that it works
	}
}

func (l *loop) serveQueue() {
	l.mu.Lock()
	l.queue, l.serving = l.serving[:0], l.queue
	l.mu.Unlock()
	for _, c := range l.serving {
		l.serve(c)
	}
	clear(l.serving)
}

// closeAll ends the connections of a loop that has stopped, those still on their way to it included.
func (l *loop) closeAll() {
	l.serveQueue()
	for _, c := range l.conns {
		if c == nil {
			continue
		}
		if c.handler != nil {
			c.handler.Stopping()
			l.send(c)
		}
		l.close(c)
	}
}

func (l *loop) release() {
	for _, listener := range l.listeners {
		unix.Close(listener.fd)
	}
	unix.Close(l.wakeFD)
	l.file.Close()
}
