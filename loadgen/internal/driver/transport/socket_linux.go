package transport

import (
	"io"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"mqlab/loadgen/internal/clock"
)

// socket is the Conn that uses an event loop. Only the loop reads and closes it. Any goroutine that has output writes it.
type socket struct {
	handler Handler
	loop    *loop
	fd      int
	layered *layered // nil for plain TCP
	partial *Buffer  // the input that the handler has not used; only the loop uses it

	// mu is held for each write, so that the descriptor cannot be closed and reused during the write.
	mu            sync.Mutex
	unsent        *Buffer // the batch that the socket had no room for
	offset        int     // how many bytes of unsent are written
	nextStep      Step    // what to do after unsent is written
	writing       bool    // a goroutine is producing a batch, or one is unsent
	again         bool    // Flush was called while writing was set
	writesStopped bool    // the last batch is written, a write has failed, or the connection is ending
	closed        bool

	// queued and next place the socket in the loop's flush queue. The loop's mu guards them.
	queued bool
	next   *socket
}

func (s *socket) FlushSoon()     { s.loop.enqueue(s) }
func (s *socket) StopConsuming() {}

// AwaitDelay has nothing to wait for, because a slow consumer uses a stream.
func (s *socket) AwaitDelay() bool { return true }

// Flush writes one batch on the caller's goroutine, and leaves any more to the loop.
func (s *socket) Flush() {
	s.mu.Lock()
	busy := s.writing || s.writesStopped
	s.writing, s.again = true, busy
	s.mu.Unlock()
	if busy {
		return
	}
	out, next := s.handler.Produce()
	s.mu.Lock()
	s.unsent, s.offset, s.nextStep = out, 0, next
	if !s.write() {
		s.loop.dialer.CountBlocked()
		s.rewatch(inputEvents | unix.EPOLLOUT)
		// The socket may have drained since the write. epoll sends no wake-up for that if it still lists the socket from an earlier event.
		s.loop.forceWake()
	}
	s.finishWrite()
}

// resume continues to write the unsent batch, now that the socket has room.
func (s *socket) resume() {
	s.mu.Lock()
	if s.unsent == nil && (s.layered == nil || s.layered.encoded == nil) {
		s.mu.Unlock()
		return
	}
	if s.write() {
		s.rewatch(inputEvents)
	}
	s.finishWrite()
}

// write writes the unsent batch, and reports whether it has finished with it. It does not report an error: reading will
// fail too, after it has read any reason that the broker sent.
func (s *socket) write() bool {
	var batch []byte
	if s.unsent != nil {
		batch = s.unsent.Bytes
	}
	if s.layered != nil {
		if !s.sendLayered(batch) {
			return false
		}
	} else if batch != nil && !s.writesStopped && !s.send(batch, &s.offset) {
		return false
	}
	s.unsent.Release()
	s.unsent, s.writing, s.writesStopped = nil, false, s.writesStopped || s.nextStep == Stop
	return true
}

// send writes b from the offset on, and advances that. It reports whether all is written or writing has failed.
func (s *socket) send(b []byte, offset *int) (done bool) {
	n, errno := rawSend(s.fd, b[*offset:])
	s.loop.dialer.Count(n, 0)
	if *offset += n; errno != 0 && errno != unix.EAGAIN {
		s.writesStopped = true
		return true
	}
	return *offset == len(b)
}

// finishWrite unlocks mu, and queues another flush if there is more to write.
func (s *socket) finishWrite() {
	again := !s.writing && !s.writesStopped && (s.again || s.nextStep == More)
	s.mu.Unlock()
	if again {
		s.FlushSoon()
	}
}

func (s *socket) rewatch(events uint32) {
	_ = s.loop.watch(unix.EPOLL_CTL_MOD, s.fd, events) // cannot fail: it allocates nothing, and the descriptor is open
}

func (s *socket) CloseWrite() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writesStopped && !s.closed {
		s.closeLayers()
		_ = unix.Shutdown(s.fd, unix.SHUT_WR) // it fails only if the connection is over
	}
}

// Abort shuts the socket down. The loop then sees a hang-up and ends the connection.
func (s *socket) Abort() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writesStopped = true; !s.closed {
		s.closeLayers()
		_ = unix.Shutdown(s.fd, unix.SHUT_RDWR) // it fails only if the connection is over
	}
}

// Reset implements driver.Resetter. Shutting down only the input sends nothing, and makes the loop close the socket.
func (s *socket) Reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writesStopped = true; !s.closed {
		if s.layered != nil {
			s.layered.closed = true
		}
		_ = unix.SetsockoptLinger(s.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}) // these fail only if the connection is over
		_ = unix.Shutdown(s.fd, unix.SHUT_RD)
	}
}

func (s *socket) isClosed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closed
}

// read reads once, and reports whether that emptied the socket.
func (s *socket) read() (n int, drained bool) {
	space := s.loop.in[:]
	if s.partial != nil && s.layered == nil {
		space = s.partial.space(readSize)
	}
	n, errno := rawReceive(s.fd, space)
	switch {
	case errno == unix.EAGAIN:
		return 0, true
	case errno != 0:
		s.end(os.NewSyscallError("read", errno))
		return 0, true
	case n == 0:
		s.end(io.EOF)
		return 0, true
	}
	now, in := clock.Now(), space[:n]
	s.loop.dialer.Count(0, n)
	var ended error // follows the input that was decoded before it
	switch {
	case s.layered != nil && s.partial != nil:
		s.partial.Bytes, ended = s.decode(s.partial.Bytes, in)
		in = s.partial.Bytes
	case s.layered != nil:
		s.loop.decoded, ended = s.decode(s.loop.decoded[:0], in)
		in = s.loop.decoded
	case s.partial != nil:
		s.partial.extend(n)
		in = s.partial.Bytes
	}
	var used int
	var err error
	if len(in) > 0 {
		used, err = s.handler.Receive(now, in)
	}
	switch {
	case err == nil && ended != nil:
		s.end(ended)
	case err != nil:
		s.end(err)
	case used == len(in):
		s.partial.Release()
		s.partial = nil
	case s.partial == nil:
		s.partial = GetBuffer()
		s.partial.Bytes = append(s.partial.Bytes, in[used:]...)
	default:
		s.partial.drop(used)
	}
	return n, n < len(space)
}

func (s *socket) end(err error) {
	s.mu.Lock()
	s.closeLayers()
	s.loop.remove(s)
	unix.Close(s.fd)
	s.unsent.Release()
	s.unsent, s.writesStopped, s.closed = nil, true, true
	s.mu.Unlock()
	s.partial.Release()
	s.partial = nil
	s.handler.Client().Link.Remove(s)
	s.handler.End(err)
}

// The calls below cannot block, so they do not notify Go's scheduler, which would cost as much as a small write.

func rawCall(trap uintptr, fd int, p []byte, flags uintptr) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), flags, 0, 0)
		if errno == 0 {
			return int(n), 0
		} else if errno != unix.EINTR {
			return 0, errno
		}
	}
}

func rawWrite(fd int, p []byte) (int, unix.Errno) { return rawCall(unix.SYS_WRITE, fd, p, 0) }

func rawSend(fd int, p []byte) (int, unix.Errno) {
	return rawCall(unix.SYS_SENDTO, fd, p, unix.MSG_NOSIGNAL)
}

func rawReceive(fd int, p []byte) (int, unix.Errno) { return rawCall(unix.SYS_RECVFROM, fd, p, 0) }

// pollEvents fills in the events that are ready and returns their number. It does not wait.
func pollEvents(epoll int, events []unix.EpollEvent) int {
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
		if errno == 0 {
			return int(n)
		} else if errno != unix.EINTR {
			return 0
		}
	}
}
