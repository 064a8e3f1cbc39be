//go:build unix

package driver

import (
	"errors"
	"net"
	"sync"
	"syscall"
)

// writer detects a full socket, which net.Conn waits for without reporting it. It tries one non-blocking write, and
// leaves the remaining bytes and the reporting of errors to net.Conn.
type writer struct {
	mu      sync.Mutex
	raw     syscall.RawConn
	attempt func(fd uintptr) bool // made once, so that writing allocates nothing
	rest    []byte
	full    bool
}

func (w *writer) write(s *socket, p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.raw == nil {
		raw, err := s.tcp.SyscallConn()
		if err != nil {
			return 0, err
		}
		w.raw, w.attempt = raw, w.try
	}
	w.rest, w.full = p, false
	err := w.raw.Write(w.attempt)
	n := len(p) - len(w.rest)
	if w.rest = nil; err != nil || n == len(p) {
		return n, err
	}
	if s.closing.Load() {
		return n, net.ErrClosed
	}
	if w.full {
		s.dialer.CountBlocked()
	}
	more, err := s.tcp.Write(p[n:])
	return n + more, err
}

func (w *writer) try(fd uintptr) bool {
	n, err := syscall.Write(int(fd), w.rest)
	w.rest, w.full = w.rest[max(n, 0):], err == nil || errors.Is(err, syscall.EAGAIN)
	return true
}
