package testenv

import (
	"fmt"
	"syscall"
	"testing"
)

// FreeAddr returns a loopback address on which nothing listens. Until the test ends, the system gives its port to no other socket
// that asks for any port. A server that names the port can listen on it if it sets SO_REUSEADDR, as Go and the peers do.
func FreeAddr(t testing.TB) string {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("reserving a port: %v", err)
		}
	}
	// Linux lets sockets with SO_REUSEADDR share an address as long as at most one of them listens. This one never does.
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	check(err)
	t.Cleanup(func() { _ = syscall.Close(socket) })
	check(syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
	check(syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := syscall.Getsockname(socket)
	check(err)
	return fmt.Sprint("127.0.0.1:", bound.(*syscall.SockaddrInet4).Port)
}
