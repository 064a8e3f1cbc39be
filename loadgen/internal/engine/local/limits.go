package local

import (
	"fmt"
	"os"

	"mqlab/loadgen/internal/driver"
)

const spareFiles = 100 // for everything but the clients' sockets

// CheckFiles reports whether this process may open a socket for so many clients. The error is a driver.ErrExhausted.
func CheckFiles(clients int) error {
	if limit, known := fileLimit(); known && uint64(clients+spareFiles) > limit {
		return fmt.Errorf(`%w: %d clients need about %d open files, but the limit is %d; raise it with "ulimit -n %d"`,
			driver.ErrExhausted, clients, clients+spareFiles, limit, clients+spareFiles)
	}
	return nil
}

// CheckPorts likewise reports whether this machine has a local port for each client, dialling from so many source addresses.
func CheckPorts(clients, sources int) error {
	ranges, err := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range")
	if err != nil {
		return nil //nolint:nilerr // Only Linux has this file; elsewhere the dialer reports a shortage when it occurs.
	}
	return checkPorts(clients, max(sources, 1), string(ranges))
}

func checkPorts(clients, sources int, portRange string) error {
	var low, high int
	if n, _ := fmt.Sscan(portRange, &low, &high); n != 2 || high < low {
		return nil
	}
	if ports := high - low + 1; clients > ports*sources {
		return fmt.Errorf("%w: %d clients need a local port each, but there are %d for each of %d source addresses; "+
			"give %d addresses with --source-address, or widen net.ipv4.ip_local_port_range",
			driver.ErrExhausted, clients, ports, sources, (clients+ports-1)/ports)
	}
	return nil
}
