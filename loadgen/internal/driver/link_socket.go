package driver

import (
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// maxHeld is how many bytes a connection takes during a cut before its writes wait, as they would for a full send buffer.
const maxHeld = 64 << 10

// linkedSocket is a socket on a Link. During a cut the client gets nothing from it, and the broker learns nothing from it,
// not even that the client has closed it. What was held back follows when the cut ends, as it would by TCP's retransmission.
type linkedSocket struct {
	*socket
	link         *Link
	readDeadline atomic.Pointer[time.Time]
	closed       atomic.Bool
	// abandoned is closed once the connection is being closed, and ends every wait for the link.
	abandoned chan struct{}
	abandon   func()

	writing sync.Mutex // guards held
	held    []byte
}

func newLinkedSocket(s *socket, link *Link) *linkedSocket {
	l := &linkedSocket{socket: s, link: link, abandoned: make(chan struct{})}
	l.abandon = sync.OnceFunc(func() { close(l.abandoned) })
	link.Add(l)
	return l
}

// awaitLink waits while the link is cut. deadline may be nil.
func (l *linkedSocket) awaitLink(deadline *time.Time) error {
	for restored := l.link.restored.Load(); restored != nil; restored = l.link.restored.Load() {
		var expired <-chan time.Time
		if deadline != nil && !deadline.IsZero() {
			expired = time.After(time.Until(*deadline))
		}
		select {
		case <-*restored:
		case <-l.abandoned:
			return net.ErrClosed
		case <-expired:
			return os.ErrDeadlineExceeded
		}
	}
	return nil
}

func (l *linkedSocket) SetReadDeadline(t time.Time) error {
	l.readDeadline.Store(&t)
	return l.socket.SetReadDeadline(t)
}

func (l *linkedSocket) Read(p []byte) (int, error) {
	if l.closed.Load() {
		return 0, net.ErrClosed
	}
	n, err := l.socket.Read(p)
	if cut := l.awaitLink(l.readDeadline.Load()); l.closed.Load() {
		return 0, net.ErrClosed
	} else if cut != nil {
		return 0, cut
	}
	return n, err
}

func (l *linkedSocket) Write(p []byte) (int, error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.closed.Load() {
		return 0, net.ErrClosed
	}
	if l.link.restored.Load() != nil {
		if len(l.held)+len(p) <= maxHeld && (len(l.held) > 0 || l.link.afterCut(l.flush)) {
			l.held = append(l.held, p...)
			return len(p), nil
		}
		if l.closing.Load() {
			return 0, net.ErrClosed
		}
		l.dialer.CountBlocked()
		if err := l.awaitLink(nil); err != nil {
			return 0, err
		}
	}
	l.writeHeld()
	return l.socket.Write(p)
}

func (l *linkedSocket) flush() {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.writeHeld()
}

func (l *linkedSocket) writeHeld() {
	if len(l.held) > 0 && !l.closed.Load() {
		_, _ = l.socket.Write(l.held) // reading will fail too
	}
	l.held = nil
}

func (l *linkedSocket) CloseWrite() error {
	closeWrite := func() {
		l.flush()
		_ = l.socket.CloseWrite() // it fails only if the connection is over
	}
	if !l.link.afterCut(closeWrite) {
		closeWrite()
	}
	return nil
}

// SetWriteDeadline ends a wait for the link only with a time that has passed, which layeredStream sets before it closes.
func (l *linkedSocket) SetWriteDeadline(t time.Time) error {
	if !t.IsZero() && !t.After(time.Now()) {
		l.abandon()
	}
	return l.socket.SetWriteDeadline(t)
}

func (l *linkedSocket) Close() error {
	if l.closed.Swap(true) {
		return nil
	}
	l.abandon()
	l.link.Remove(l)
	if l.link.afterCut(func() { l.socket.Close() }) {
		return l.SetDeadline(time.Now()) // this ends a read or a write that is waiting
	}
	return l.socket.Close()
}

func (l *linkedSocket) Reset() {
	l.closed.Store(true)
	l.abandon()
	l.link.Remove(l)
	_ = l.tcp.SetLinger(0) // it fails only if the connection is over
	l.socket.Close()
}
