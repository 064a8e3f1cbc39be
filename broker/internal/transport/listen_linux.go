package transport

import (
	"errors"
	"fmt"
	"math"
	"net"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// eventLoops holds a server's event loops. The first loop accepts all connections, and assigns them to the loops round-robin.
type eventLoops struct {
	all     []*eventLoop
	next    int
	running sync.WaitGroup
}

type listener struct {
	fd       int
	place    uint8 // among the listeners, from 1
	endpoint *Endpoint
	retryAt  time.Duration // when to try again after a failure, or 0
}

func newEventLoops(server *Server, n int) (*eventLoops, error) {
	group := new(eventLoops)
	for range n {
		l, err := newEventLoop(server)
		if err != nil {
			group.close()
			return nil, err
		}
		group.all = append(group.all, l)
	}
	return group, nil
}

func (g *eventLoops) listen(tcp *net.TCPListener, e *Endpoint) error {
	first := g.all[0]
	if len(first.listeners) == math.MaxUint8 {
		return fmt.Errorf("listen on %s: there are %d listeners already", tcp.Addr(), len(first.listeners))
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return err
	}
	var fd int
	var dupErr error
	err = raw.Control(func(original uintptr) { fd, dupErr = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, dupErr); err != nil {
		return fmt.Errorf("listen on %s: %w", tcp.Addr(), err)
	}
	first.listeners = append(first.listeners, &listener{fd: fd, place: uint8(len(first.listeners) + 1), endpoint: e})
	for _, l := range g.all {
		if e.layered() && l.encoded == nil {
			l.encoded = make([]byte, encodedSize)
		}
	}
	// Accepted sockets inherit these options.
	return errors.Join(
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1),
		first.watch(fd, 0, unix.EPOLLIN))
}

func (g *eventLoops) start() {
	for _, l := range g.all {
		g.running.Go(l.run)
	}
}

func (g *eventLoops) close() {
	for _, l := range g.all {
		l.stop()
	}
	g.running.Wait()
	for _, l := range g.all {
		l.closeAll()
		l.release()
	}
	g.all = nil
}

// accept takes a batch of connections if fd is a listener.
func (l *eventLoop) accept(fd int) {
	for _, from := range l.listeners {
		for n := 0; from.fd == fd && n < 64 && l.acceptOne(from); n++ {
		}
	}
}

func (l *eventLoop) acceptOne(from *listener) (more bool) {
	fd, remote, errno := acceptSocket(from.fd)
	switch {
	case errno == unix.EAGAIN:
		return false
	case errno == unix.EINTR || errno == unix.ECONNABORTED:
	case errno != 0:
		// The listener stays readable, so it must leave epoll or the loop would spin.
		l.server.acceptFailed(errno)
		_ = l.watch(from.fd, unix.EPOLLIN, 0) // removal needs no resources
		from.retryAt = Now() + acceptRetryDelay
		return false
	case l.server.admit():
		group := l.server.loops
		to := l
		if l.server.open.Load() > singleLoopConnections {
			group.next = (group.next + 1) % len(group.all)
			to = group.all[group.next]
		}
		to.schedule(&Conn{loop: to, scheduled: true, remote: remote, socket: socket{fd: fd, listener: from.place}})
	default:
		closeSocket(fd)
	}
	return true
}

// retryListeners watches again the listeners whose retry time has come, and returns the next retry time, or 0.
func (l *eventLoop) retryListeners(now time.Duration) (next time.Duration) {
	for _, paused := range l.listeners {
		if paused.retryAt != 0 && paused.retryAt <= now {
			paused.retryAt = 0
			if l.watch(paused.fd, 0, unix.EPOLLIN) != nil {
				paused.retryAt = now + acceptRetryDelay
			}
		}
		next = max(next, paused.retryAt)
	}
	return next
}

// limitUnsent limits the unsent bytes that the kernel buffers for a portableLoop. Otherwise a blocked write would wake only after
// a third of a buffer of several megabytes had been sent, and until then a slow reader would look like one that has stopped.
func limitUnsent(conn *net.TCPConn) {
	if raw, err := conn.SyscallConn(); err == nil {
		// Without the option the connection still works.
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 256<<10) })
	}
}
