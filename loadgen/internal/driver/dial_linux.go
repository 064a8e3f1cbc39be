package driver

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// choosePortLate leaves the choice of a local port to connect. bind would have to find one that is free toward
// every destination, which is slow with many sockets and runs out sooner.
func choosePortLate(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) {
		// A kernel without the option still connects.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1)
	})
}
