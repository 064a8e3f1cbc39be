package metric

import (
	"slices"

	"mqlab/record"
)

// Counter reads one value from a sample, and reports false where the sample lacks it.
type Counter func(record.Sample) (float64, bool)

// The cumulative counters.
var (
	Elapsed       Counter = func(s record.Sample) (float64, bool) { return s.AtS, true }
	Published     Counter = func(s record.Sample) (float64, bool) { return float64(s.Published), true }
	Delivered     Counter = func(s record.Sample) (float64, bool) { return float64(s.Delivered), true }
	Foreign       Counter = func(s record.Sample) (float64, bool) { return float64(s.Foreign), true }
	GeneratorCPU  Counter = func(s record.Sample) (float64, bool) { return s.GeneratorCPUS, true }
	GeneratorWait Counter = func(s record.Sample) (float64, bool) { return s.GeneratorWaitS, true }

	BrokerCPU       = cpu(func(c record.CPU) float64 { return c.TotalS })
	BrokerUserCPU   = cpu(func(c record.CPU) float64 { return c.UserS })
	BrokerSystemCPU = cpu(func(c record.CPU) float64 { return c.SystemS })
	Throttled       = cpu(func(c record.CPU) float64 { return c.ThrottledS })
	RxBytes         = network(func(n record.Network) *uint64 { return &n.RxBytes })
	TxBytes         = network(func(n record.Network) *uint64 { return &n.TxBytes })
	RxPackets       = network(func(n record.Network) *uint64 { return n.RxPackets })
	TxPackets       = network(func(n record.Network) *uint64 { return n.TxPackets })
	HostBusy        = host(func(h record.Host) float64 { return h.BusyS })
	HostSteal       = host(func(h record.Host) float64 { return h.StealS })
)

// The gauges, which can both rise and fall.
var (
	Connected       Counter = func(s record.Sample) (float64, bool) { return float64(s.Connected), true }
	BrokerMemory    Counter = func(s record.Sample) (float64, bool) { return optional(s.Broker.MemoryBytes) }
	GeneratorMemory Counter = func(s record.Sample) (float64, bool) {
		return float64(s.GeneratorMemoryBytes), s.GeneratorMemoryBytes > 0
	}
)

// OfNode returns a counter of the broker's as it reads on one of its nodes, counted from 0.
func (c Counter) OfNode(node int) Counter {
	return func(s record.Sample) (float64, bool) { return c(OnNode(s, node)) }
}

// OnNode returns the sample with one node's usage in place of the whole broker's.
func OnNode(s record.Sample, node int) record.Sample {
	if s.Broker = (record.Usage{}); node < len(s.ByNode()) {
		s.Broker = s.ByNode()[node]
	}
	return s
}

func cpu(part func(record.CPU) float64) Counter {
	return func(s record.Sample) (float64, bool) {
		if s.Broker.CPU == nil {
			return 0, false
		}
		return part(*s.Broker.CPU), true
	}
}

func network(part func(record.Network) *uint64) Counter {
	return func(s record.Sample) (float64, bool) {
		if s.Broker.Network == nil {
			return 0, false
		}
		return optional(part(*s.Broker.Network))
	}
}

func host(part func(record.Host) float64) Counter {
	return func(s record.Sample) (float64, bool) {
		if s.Host == nil {
			return 0, false
		}
		return part(*s.Host), true
	}
}

func optional(v *uint64) (float64, bool) {
	if v == nil {
		return 0, false
	}
	return float64(*v), true
}

// Between returns how far the counter rose from one sample to a later one.
// It reports false if a sample lacks the counter, or if the counter fell, which means that it was reset.
func (c Counter) Between(from, to record.Sample) (float64, bool) {
	a, okA := c(from)
	b, okB := c(to)
	if !okA || !okB || b < a {
		return 0, false
	}
	return b - a, true
}

// During returns how far the counter rose in the given phases, summed over all waves. No phases means the whole repetition.
// It reports false where those phases have no samples, or lack a reading at either end.
func (c Counter) During(rep record.Repetition, phases ...record.Phase) (sum float64, ok bool) {
	samples := rep.Samples
	inside := func(i int) bool {
		return i < len(samples) && (len(phases) == 0 || slices.Contains(phases, samples[i].Phase))
	}
	from := 0
	for i := 1; i < len(samples); i++ {
		if !inside(i) {
			from = i
		} else if !inside(i + 1) {
			rise, measured := c.Between(samples[from], samples[i])
			if !measured {
				return 0, false
			}
			sum, ok = sum+rise, true
		}
	}
	return sum, ok
}
