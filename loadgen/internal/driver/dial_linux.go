package driver

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// oddPortsAfter is how many connections a dialer makes before it also uses odd local ports. Until then it follows the
// kernel's default, which keeps odd ports for programs that are looking for a port to listen on.
const oddPortsAfter = 4096

// tunePortChoice keeps the search for a local port short, as it would count in the broker's connect time.
// A kernel without these options still connects.
func (d *Dialer) tunePortChoice(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) {
		if len(d.sources) > 0 {
			// Otherwise bind has to find a port that is free toward every destination, and runs out sooner.
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1)
		}
		if d.dials.Load() > oddPortsAfter {
			// Otherwise connect tries every even port before any odd one, for each client once half the range is in use. Giving the
			// socket its own port range turns that off. The kernel narrows this range to the system's.
			const upTo65535 = -1 << 16
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_LOCAL_PORT_RANGE, upTo65535)
		}
	})
}
