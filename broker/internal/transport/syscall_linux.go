package transport

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// None of these calls can block, so they are made without telling the Go scheduler.
// recvfrom and sendto skip the file layer that read and write pass through.

func receive(fd int32, into []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(into))), uintptr(len(into)), 0, 0, 0)
	return int(n), errno
}

func transmit(fd int32, b []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b)), unix.MSG_NOSIGNAL, 0, 0)
	return int(n), errno
}

func closeSocket(fd int32) {
	_, _, _ = unix.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0)
}

func signalEvent(fd int) {
	one := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
}

// pollEvents does not wait. Without a wait the call is never interrupted, and it has no other way to fail.
func pollEvents(epoll int, events []unix.EpollEvent) int {
	n, _, _ := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	return max(int(n), 0)
}

func acceptSocket(listener int) (int32, netip.AddrPort, unix.Errno) {
	var addr [unix.SizeofSockaddrInet6]byte
	size := uint32(len(addr))
	fd, _, errno := unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(listener), uintptr(unsafe.Pointer(&addr)), uintptr(unsafe.Pointer(&size)),
		unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	return int32(fd), parseAddr(&addr), errno
}

// localAddr cannot fail for an open socket.
func localAddr(fd int32) netip.AddrPort {
	var addr [unix.SizeofSockaddrInet6]byte
	size := uint32(len(addr))
	_, _, _ = unix.RawSyscall(unix.SYS_GETSOCKNAME, uintptr(fd), uintptr(unsafe.Pointer(&addr)), uintptr(unsafe.Pointer(&size)))
	return parseAddr(&addr)
}

func parseAddr(addr *[unix.SizeofSockaddrInet6]byte) netip.AddrPort {
	ip := netip.AddrFrom4([4]byte(addr[4:8]))
	if binary.NativeEndian.Uint16(addr[:]) == unix.AF_INET6 {
		ip = netip.AddrFrom16([16]byte(addr[8:24])).Unmap()
	}
	return netip.AddrPortFrom(ip, binary.BigEndian.Uint16(addr[2:]))
}

// watch sets the epoll events of fd. With no events it removes fd from epoll, which would otherwise still report a hang-up.
func (l *eventLoop) watch(fd int, old, events uint32) error {
	op := unix.EPOLL_CTL_MOD
	switch {
	case old == events:
		return nil
	case old == 0:
		op = unix.EPOLL_CTL_ADD
	case events == 0:
		op = unix.EPOLL_CTL_DEL
	}
	return unix.EpollCtl(l.epoll, op, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
}
