//go:build !linux

package driver

import "syscall"

// choosePortLate needs a socket option that only Linux has.
var choosePortLate func(network, address string, raw syscall.RawConn) error
