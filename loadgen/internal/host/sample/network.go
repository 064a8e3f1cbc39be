package sample

import (
	"fmt"

	"github.com/shirou/gopsutil/v3/net"

	"mqlab/record"
)

const interfaceSource = "container interface"

// interfaces adds up the traffic of all interfaces in a net/dev file except loopback.
func interfaces(path string) (network *record.Network, err error) {
	defer func() {
		if recover() != nil { // gopsutil panics on the empty file of a process that is exiting
			network, err = nil, errGone
		}
	}()
	counters, err := net.IOCountersByFile(true, path)
	if err != nil {
		return nil, fmt.Errorf("read the broker's network counters: %w", err)
	}
	for _, c := range counters {
		if c.Name != "lo" {
			network = addTraffic(network, c.BytesRecv, c.BytesSent, c.PacketsRecv, c.PacketsSent)
		}
	}
	if network == nil {
		return nil, errGone
	}
	return network, nil
}

// addTraffic adds an interface's counters to a sum, which is nil before the first.
func addTraffic(sum *record.Network, rxBytes, txBytes, rxPackets, txPackets uint64) *record.Network {
	if sum == nil {
		sum = &record.Network{RxPackets: new(uint64), TxPackets: new(uint64)}
	}
	sum.RxBytes += rxBytes
	sum.TxBytes += txBytes
	*sum.RxPackets += rxPackets
	*sum.TxPackets += txPackets
	return sum
}
