//go:build !linux

package testenv

import (
	"net"
	"testing"
)

// FreeAddr returns a loopback address on which nothing listens. Only on Linux is its port reserved.
func FreeAddr(t testing.TB) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}
