package sample

import (
	"slices"

	"mqlab/record"
)

// Sum is the Meter of a broker's nodes together. All must be measured from the same sources, so that their readings have the same parts.
type Sum []Meter

// Read adds up the nodes' readings.
func (s Sum) Read() (record.Usage, error) {
	sum, err := s[0].Read()
	for i := 1; i < len(s) && err == nil; i++ {
		var u record.Usage
		u, err = s[i].Read()
		sum.CPU = combine(sum.CPU, u.CPU, func(a, b record.CPU) record.CPU {
			return record.CPU{
				TotalS: a.TotalS + b.TotalS, UserS: a.UserS + b.UserS, SystemS: a.SystemS + b.SystemS,
				ThrottledS: a.ThrottledS + b.ThrottledS, ResolutionS: max(a.ResolutionS, b.ResolutionS),
			}
		})
		sum.MemoryBytes = combine(sum.MemoryBytes, u.MemoryBytes, plus)
		sum.Network = combine(sum.Network, u.Network, func(a, b record.Network) record.Network {
			return record.Network{
				RxBytes: a.RxBytes + b.RxBytes, TxBytes: a.TxBytes + b.TxBytes,
				RxPackets: combine(a.RxPackets, b.RxPackets, plus), TxPackets: combine(a.TxPackets, b.TxPackets, plus),
			}
		})
	}
	return sum, err
}

// combine returns nil if either part is absent, since one node's figure would be taken for the whole broker's.
func combine[T record.CPU | record.Network | uint64](a, b *T, add func(a, b T) T) *T {
	if a == nil || b == nil {
		return nil
	}
	return new(add(*a, *b))
}

func plus(a, b uint64) uint64 { return a + b }

// UncountedS adds up the nodes' figures.
func (s Sum) UncountedS() (seconds float64) {
	for _, m := range s {
		seconds += m.UncountedS()
	}
	return seconds
}

// Sources are those of the first node.
func (s Sum) Sources() record.Sources { return s[0].Sources() }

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
