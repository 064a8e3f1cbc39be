//go:build !linux

package driver

import "syscall"

// tunePortChoice needs socket options that only Linux has.
func (*Dialer) tunePortChoice(_, _ string, _ syscall.RawConn) error { return nil }
