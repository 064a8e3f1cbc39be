package transport

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"mqlab/internal/wire/layers"
	"mqlab/loadgen/internal/driver"
)

const (
	// An iteration of the loop is kept short. During one, the pacer may be waiting for the CPU, arrived messages for their
	// timestamp, and the broker for more work. A write costs as much as several reads, so fewer writes are allowed.
	maxEventsPerIteration = 32
	maxWritesPerIteration = 16
	// After flushBytes of input, the output is written without waiting for the iteration to end, so that the broker is not left idle.
	flushBytes = 32 << 10

	inputEvents  = unix.EPOLLIN | unix.EPOLLRDHUP
	hangUpEvents = unix.EPOLLRDHUP | unix.EPOLLHUP | unix.EPOLLERR
)

// loops holds one event loop for each core.
type loops struct {
	all            []*loop
	next, nextTurn atomic.Uint32
}

func startLoops(base *driver.Base) (*loops, error) {
	ls := &loops{}
	for range runtime.GOMAXPROCS(0) {
		l, err := newLoop(base.Dialer)
		if err != nil {
			ls.stop()
			return nil, fmt.Errorf("create an event loop: %w", err)
		}
		ls.all = append(ls.all, l)
		base.Running.Go(l.run)
	}
	return ls, nil
}

// register assigns the connection to a loop. It duplicates the descriptor, so that Go's poller does not watch the socket.
func (ls *loops) register(h Handler, tcp *net.TCPConn, stack *layers.Stack) error {
	raw, err := tcp.SyscallConn()
	if err != nil {
		return err
	}
	s := &socket{handler: h, loop: ls.all[ls.next.Add(1)%uint32(len(ls.all))]}
	if stack != nil {
		s.layered = &layered{stack: stack}
	}
	var failed error
	if err := raw.Control(func(fd uintptr) { s.fd, failed = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); err != nil || failed != nil {
		return errors.Join(err, os.NewSyscallError("dup", failed))
	}
	link := h.Client().Link
	h.Attach(s)
	if err := s.loop.add(s); err != nil {
		return err
	}
	if link.Add(s); link != nil && s.isClosed() { // it may have ended, and removed itself, before it was added
		link.Remove(s)
	}
	return nil
}

func (ls *loops) stop() {
	for _, l := range ls.all {
		l.mu.Lock()
		if !l.stopping {
			l.stopping = true
			l.signal()
		}
		l.mu.Unlock()
	}
}

// A loop reads many connections on one goroutine. It also does the writes that were deferred or that found a socket full.
//
// The generator often has one core, which the loop shares with the pacer. So the loop makes only non-blocking calls, and
// after every iteration, even with work left, it parks in Go's poller on its epoll descriptor. Yielding would not be
// enough: the pacer waits in the poller, which the scheduler checks only when no goroutine can run.
type loop struct {
	dialer        *driver.Dialer // counts the traffic
	epoll, wakeFD int
	file          *os.File // the epoll descriptor, registered with Go's poller

	mu      sync.Mutex
	sockets map[int32]*socket
	// first and last are the ends of the queue of sockets to be flushed.
	first, last *socket
	// awake means that an iteration is running or has been requested, and will see the queue.
	awake, stopping bool
	turns           []chan struct{} // see awaitTurn

	events  [maxEventsPerIteration]unix.EpollEvent
	ready   [maxEventsPerIteration]*socket
	in      [readSize]byte
	decoded []byte // the input of a socket with layers, as the handler gets it
}

func newLoop(dialer *driver.Dialer) (*loop, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	l := &loop{dialer: dialer, epoll: epoll, sockets: map[int32]*socket{}}
	if l.wakeFD, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		unix.Close(epoll)
		return nil, err
	}
	// Go polls only a non-blocking descriptor, and can set a deadline only on one that it polls.
	err = errors.Join(unix.SetNonblock(epoll, true), l.watch(unix.EPOLL_CTL_ADD, l.wakeFD, unix.EPOLLIN|unix.EPOLLET))
	l.file = os.NewFile(uintptr(epoll), "epoll")
	if err = errors.Join(err, l.file.SetReadDeadline(time.Time{})); err != nil {
		l.release()
		return nil, err
	}
	return l, nil
}

func (l *loop) release() {
	unix.Close(l.wakeFD)
	l.file.Close()
}

func (l *loop) watch(op, fd int, events uint32) error {
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(l.epoll, op, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)}))
}

func (l *loop) add(s *socket) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.watch(unix.EPOLL_CTL_ADD, s.fd, inputEvents); err != nil {
		unix.Close(s.fd)
		return err
	}
	l.sockets[int32(s.fd)] = s
	return nil
}

func (l *loop) remove(s *socket) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.sockets, int32(s.fd))
	// Closing is not enough while a child process, between fork and exec, has the descriptor too.
	_ = l.watch(unix.EPOLL_CTL_DEL, s.fd, 0)
}

// enqueue adds a socket to the queue of those that the loop will flush.
func (l *loop) enqueue(s *socket) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.queued || l.stopping {
		return
	}
	if l.first == nil {
		l.first = s
	} else {
		l.last.next = s
	}
	if s.queued, l.last = true, s; !l.awake {
		l.signal()
	}
}

// forceWake makes sure that a new iteration begins after the call, even if one is running.
func (l *loop) forceWake() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stopping {
		l.signal()
	}
}

// signal requests an iteration. The caller holds mu. The eventfd is edge-triggered, so it never needs to be read.
func (l *loop) signal() {
	l.awake = true
	one := [8]byte{1}
	_, _ = rawWrite(l.wakeFD, one[:]) // the 64-bit counter cannot overflow
}

func (l *loop) run() {
	defer l.release()
	raw, _ := l.file.SyscallConn() // fails only for a nil file
	// Read parks each time that its function returns false, and misses no event that came since the previous call.
	err := raw.Read(func(uintptr) bool { return l.iterate() })
	if err == nil {
		err = net.ErrClosed
	}
	l.mu.Lock()
	l.stopping = true
	l.giveTurns(len(l.turns))
	sockets := slices.Collect(maps.Values(l.sockets))
	l.mu.Unlock()
	for _, s := range sockets {
		s.end(err)
	}
}

// iterate serves the sockets that are ready, and reports whether the loop must stop.
func (l *loop) iterate() (stop bool) {
	events := l.events[:pollEvents(l.epoll, l.events[:])]
	l.mu.Lock()
	l.awake = true
	for i, event := range events {
		l.ready[i] = l.sockets[event.Fd]
	}
	l.mu.Unlock()

	// Go's poller reports only new events, so the loop must request another iteration for the work that it leaves.
	unfinished, read := len(events) == maxEventsPerIteration, 0
	for i, event := range events {
		s := l.ready[i]
		if l.ready[i] = nil; s == nil {
			continue
		}
		if event.Events&unix.EPOLLOUT != 0 {
			s.resume()
		}
		if event.Events&^unix.EPOLLOUT != 0 {
			n, drained := s.read()
			unfinished = unfinished || !drained || n > 0 && event.Events&hangUpEvents != 0
			if read += n; read >= flushBytes {
				read = 0
				l.flushQueue()
			}
		}
	}
	l.flushQueue()

	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.turns) > 0 {
		l.giveTurns(1)
	}
	if l.awake = false; unfinished || l.first != nil || len(l.turns) > 0 {
		l.signal()
	}
	return l.stopping
}

// flushQueue flushes the sockets that have waited longest.
func (l *loop) flushQueue() {
	var oldest [maxWritesPerIteration]*socket
	n := 0
	l.mu.Lock()
	for ; l.first != nil && n < len(oldest); n++ {
		s := l.first
		oldest[n], l.first = s, s.next
		s.queued, s.next = false, nil
	}
	l.mu.Unlock()
	for _, s := range oldest[:n] {
		s.Flush()
	}
}
