package sample

import (
	"slices"
	"strings"

	"mqlab/record"
)

// Sum is the Meter of a broker's nodes together. It has only those parts of a reading that every node has.
type Sum []Meter

// Read adds up the nodes' readings.
func (s Sum) Read() (record.Usage, error) {
	sum, _, err := s.ReadNodes()
	return sum, err
}

// ReadNodes is Read, and also returns each node's reading if there are several nodes and any of them is sampled.
func (s Sum) ReadNodes() (sum record.Usage, nodes []record.Usage, err error) {
	nodes = make([]record.Usage, len(s))
	for i, m := range s {
		if nodes[i], err = m.Read(); err != nil {
			return record.Usage{}, nil, err
		}
	}
	sum = nodes[0]
	for _, u := range nodes[1:] {
		sum.CPU = combine(sum.CPU, u.CPU, plusCPU)
		sum.MemoryBytes = combine(sum.MemoryBytes, u.MemoryBytes, plus)
		sum.Network = combine(sum.Network, u.Network, func(a, b record.Network) record.Network {
			return record.Network{
				RxBytes: a.RxBytes + b.RxBytes, TxBytes: a.TxBytes + b.TxBytes,
				RxPackets: combine(a.RxPackets, b.RxPackets, plus), TxPackets: combine(a.TxPackets, b.TxPackets, plus),
			}
		})
	}
	if len(nodes) == 1 || !slices.ContainsFunc(nodes, func(u record.Usage) bool { return u != record.Usage{} }) {
		nodes = nil
	}
	return sum, nodes, nil
}

// combine returns nil if either part is absent, since one node's figure would be taken for the whole broker's.
func combine[T record.CPU | record.Network | uint64](a, b *T, add func(a, b T) T) *T {
	if a == nil || b == nil {
		return nil
	}
	return new(add(*a, *b))
}

func plus(a, b uint64) uint64 { return a + b }

func plusCPU(a, b record.CPU) record.CPU {
	return record.CPU{
		TotalS: a.TotalS + b.TotalS, UserS: a.UserS + b.UserS, SystemS: a.SystemS + b.SystemS,
		ThrottledS: a.ThrottledS + b.ThrottledS, ResolutionS: max(a.ResolutionS, b.ResolutionS),
	}
}

// UncountedS adds up the nodes' figures.
func (s Sum) UncountedS() (seconds float64) {
	for _, m := range s {
		seconds += m.UncountedS()
	}
	return seconds
}

// Sources names the nodes' different sources of each part of the sum. It names none for a part that any node lacks.
func (s Sum) Sources() record.Sources {
	var cpu, memory, network []string
	for _, m := range s {
		sources := m.Sources()
		cpu, memory, network = append(cpu, sources.CPU), append(memory, sources.Memory), append(network, sources.Network)
	}
	join := func(names []string) string {
		if slices.Sort(names); names[0] == "" {
			return ""
		}
		return strings.Join(slices.Compact(names), " and ")
	}
	return record.Sources{CPU: join(cpu), Memory: join(memory), Network: join(network)}
}

// Stopped reports whether any node is suspended or frozen.
func (s Sum) Stopped() bool { return slices.ContainsFunc(s, Meter.Stopped) }

// Processes lists those of all nodes.
func (s Sum) Processes() (pids []int) {
	for _, m := range s {
		pids = append(pids, m.Processes()...)
	}
	return pids
}

// Close closes every meter.
func (s Sum) Close() {
	for _, m := range s {
		m.Close()
	}
}
