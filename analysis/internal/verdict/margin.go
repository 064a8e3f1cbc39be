package verdict

import (
	"slices"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// minMargin is the smallest half-width of a change's interval: as a share for a ratio, and in the metric's unit for a difference.
type minMargin struct{ share, absolute float64 }

// minMarginOf allows for CPU time that is counted in clock ticks. Repetitions that all read the same few ticks have no spread, but each
// side is still uncertain by one tick.
func minMarginOf(m metric.Metric, sides ...*summary.Summary) (margin minMargin) {
	if m.Reading != metric.CPUReading {
		return margin
	}
	for _, s := range sides {
		if step := s.CPUStep(); step > 0 {
			margin.share = max(margin.share, 2*step/max(s.Metrics["broker_cpu_s"].Mean, step))
			margin.absolute = max(margin.absolute, 2*oneTick(m, s.Repetitions[0], step))
		}
	}
	return margin
}

// oneTick returns what m would be had the broker used a single tick of CPU, in a phase that m covers.
func oneTick(m metric.Metric, rep record.Repetition, step float64) (highest float64) {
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
			highest = max(highest, v)
		}
	}
	return highest
}
