package verdict

import (
	"slices"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// blur is the least margin of a change: as a share for a ratio, and in the metric's unit for a difference.
type blur struct{ share, absolute float64 }

// blurOf allows for CPU time that is counted in ticks.
// Repetitions that all read the same few ticks have no spread, and each side is uncertain by a tick all the same.
func blurOf(m metric.Metric, sides ...*summary.Summary) (b blur) {
	if m.Reading != metric.CPUReading {
		return b
	}
	for _, s := range sides {
		if step := s.CPUStep(); step > 0 {
			b.share = max(b.share, 2*step/max(s.Metrics["broker_cpu_s"].Mean, step))
			b.absolute = max(b.absolute, 2*oneTick(m, s.Repetitions[0], step))
		}
	}
	return b
}

// oneTick returns what m would be had the broker used a single tick of CPU, in a phase that m covers.
func oneTick(m metric.Metric, rep record.Repetition, step float64) (most float64) {
	idle, used := &record.CPU{}, &record.CPU{TotalS: step, UserS: step, SystemS: step}
	rep.Samples = slices.Clone(rep.Samples)
	for _, phase := range []record.Phase{record.Connect, record.Publish, rep.Samples[len(rep.Samples)-1].Phase} {
		cpu := idle
		for i := range rep.Samples {
			if rep.Samples[i].Phase == phase {
				cpu = used
			}
			rep.Samples[i].Broker.CPU = cpu
		}
		if v, ok := m.Of(rep); ok {
			most = max(most, v)
		}
	}
	return most
}
