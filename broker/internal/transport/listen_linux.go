package transport

import (
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// loops is a server's event loops. The first accepts for all, and deals connections out in turn.
type loops struct {
	all     []*loop
	next    int
	running sync.WaitGroup
}

type listener struct {
	fd       int
	protocol Protocol
	restsTo  time.Duration // when to try again after a failure, or 0
}

func newLoops(server *Server, n int) (*loops, error) {
	group := new(loops)
	for range n {
		l, err := newLoop(server)
		if err != nil {
			group.close()
			return nil, err
		}
		group.all = append(group.all, l)
	}
	return group, nil
}

func (g *loops) listen(tcp *net.TCPListener, protocol Protocol) error {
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
	first := g.all[0]
	first.listeners = append(first.listeners, &listener{fd: fd, protocol: protocol})
	// Accepted sockets inherit these options.
	return errors.Join(
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1),
		first.watch(fd, 0, unix.EPOLLIN))
}

func (g *loops) start() {
	for _, l := range g.all {
		g.running.Go(l.run)
	}
}

func (g *loops) close() {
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
func (l *loop) accept(fd int) {
	for _, from := range l.listeners {
		for n := 0; from.fd == fd && n < 64 && l.acceptOne(from); n++ {
		}
	}
}

func (l *loop) acceptOne(from *listener) (more bool) {
	fd, remote, errno := acceptSocket(from.fd)
	switch {
	case errno == unix.EAGAIN:
		return false
	case errno == unix.EINTR || errno == unix.ECONNABORTED:
	case errno != 0:
		// The listener stays readable, so it must leave epoll or the loop would spin.
		l.server.acceptFailed(errno)
		_ = l.watch(from.fd, unix.EPOLLIN, 0) // removal needs no resources
		from.restsTo = Now() + acceptPause
		return false
	case l.server.admit():
		group := l.server.loops
		to := l
		if l.server.open.Load() > fewConnections {
			group.next = (group.next + 1) % len(group.all)
			to = group.all[group.next]
		}
		to.schedule(&Conn{carrier: to, scheduled: true, remote: remote, socket: socket{fd: fd, origin: from}})
	default:
		closeSocket(fd)
	}
	return true
}

// wakeListeners ends the rests that are over, and returns when the next will be, or 0.
func (l *loop) wakeListeners(now time.Duration) (next time.Duration) {
	for _, resting := range l.listeners {
		if resting.restsTo != 0 && resting.restsTo <= now {
			resting.restsTo = 0
			if l.watch(resting.fd, 0, unix.EPOLLIN) != nil {
				resting.restsTo = now + acceptPause
			}
		}
		next = max(next, resting.restsTo)
	}
	return next
}

// limitUnsent has the kernel take little more from the portable carrier than it can send. A blocked write would otherwise
// wake only once a third of some megabytes had gone, and until then a slow reader would look like one that has stopped.
func limitUnsent(conn net.Conn) {
	if raw, err := conn.(*net.TCPConn).SyscallConn(); err == nil {
		// Without the option the connection still works.
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 256<<10) })
	}
}
