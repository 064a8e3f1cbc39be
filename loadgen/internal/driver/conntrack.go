package driver

import (
	"fmt"
	"io/fs"
	"os"
)

// ErrTrackingFull is the ErrExhausted of a Linux firewall whose table of connections is full. The kernel then drops
// the first packet of each new connection without an error, which looks like a broker that has hung.
var ErrTrackingFull = fmt.Errorf("%w of entries in this machine's table of tracked connections, which keeps closed ones for two minutes; "+
	"raise the sysctl net.netfilter.nf_conntrack_max", ErrExhausted)

// netfilter holds the firewall's settings. It is empty on other systems, and where connections are not tracked.
var netfilter = os.DirFS("/proc/sys/net/netfilter")

// trackingFull allows for the entries that have expired since a packet was dropped.
func trackingFull() bool {
	read := func(name string) (n int64) {
		if text, err := fs.ReadFile(netfilter, name); err == nil {
			_, _ = fmt.Sscan(string(text), &n) // what cannot be read stays 0, like a missing file
		}
		return n
	}
	limit := read("nf_conntrack_max")
	return limit > 0 && read("nf_conntrack_count") >= limit-limit/50
}
