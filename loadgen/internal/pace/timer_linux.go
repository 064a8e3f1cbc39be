package pace

import (
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// fdTimer is a timerfd in Go's network poller. Unlike a thread in nanosleep, it holds no processor while it waits.
type fdTimer struct {
	file    *os.File
	raw     syscall.RawConn
	fd      int
	expired func(fd uintptr) bool // made once, so that waiting allocates nothing
}

func newTimer() (timer, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("creating the pacer's timer: %w", err)
	}
	t := &fdTimer{file: os.NewFile(uintptr(fd), "timerfd"), fd: fd}
	var ticks uint64
	t.expired = func(fd uintptr) bool {
		// Raw calls cannot block, and do not wake the runtime's monitor thread as other system calls do.
		_, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&ticks)), unsafe.Sizeof(ticks))
		return errno != unix.EAGAIN
	}
	if t.raw, err = t.file.SyscallConn(); err != nil {
		t.close()
		return nil, fmt.Errorf("creating the pacer's timer: %w", err)
	}
	return t, nil
}

func (t *fdTimer) set(ns int64) {
	ns = max(ns, 1) // zero would disarm it
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(ns)}
	_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(t.fd), 0, uintptr(unsafe.Pointer(&spec)), 0, 0, 0)
	// A busy Go scheduler seldom polls, but it checks its own timers at every switch.
	_ = t.file.SetReadDeadline(time.Now().Add(time.Duration(ns) + busyLateness))
}

// busyLateness delays the read deadline, so that the timerfd fires first whenever the scheduler is idle.
const busyLateness = 100 * time.Microsecond

func (t *fdTimer) wait()  { _ = t.raw.Read(t.expired) }
func (t *fdTimer) close() { _ = t.file.Close() }
