package docker

import (
	"context"
	"net"
	"os"

	"golang.org/x/sys/unix"

	"mqlab/loadgen/internal/host/proc"
)

// sharesNetwork reports whether the process behind the engine's socket is known to be in our network namespace.
func (e *Engine) sharesNetwork(ctx context.Context) (same bool) {
	conn, err := e.Dialer()(ctx)
	if err != nil {
		return false
	}
	defer conn.Close()
	socket, ok := conn.(*net.UnixConn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return false
	}
	_ = raw.Control(func(fd uintptr) {
		peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
		// Only root can make a bridge here: any other listener is a rootless engine, or a proxy to a virtual machine.
		same = err == nil && peer.Uid == 0 && proc.SameNetwork(int(peer.Pid), os.Getpid())
	})
	return same
}
