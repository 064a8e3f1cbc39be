package verdict

import (
	"slices"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// minMargin is the smallest half-width of a change's interval: as a share for a ratio, and in the metric's unit for a difference.
type minMargin struct {
	share, absolute float64
	// negligible, if set, is a difference in the metric's unit below which no change matters, however small the base is.
	// The metric is then always compared by its difference.
	negligible float64
}

// allowsRatio reports whether the values are compared by their logarithms.
func (m minMargin) allowsRatio(a, b []float64) bool {
	return m.negligible == 0 && min(slices.Min(a), slices.Min(b)) > 0
}

// negligibleOutage is in seconds. Outages and recoveries may be zero, and vary by about this much with the clients' back-off alone.
const negligibleOutage = 0.05

// minMarginOf allows for CPU time that is counted in clock ticks. Repetitions that all read the same few ticks have no spread, but each
// side is still uncertain by one tick. It also allows for times that may be next to nothing.
func minMarginOf(m metric.Metric, sides ...*summary.Summary) (margin minMargin) {
	if m.Name == "outage_s" || m.Name == "recovery_s" {
		return minMargin{negligible: negligibleOutage}
	}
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

// Resolution returns the smallest difference in a metric that the readings of these results can show, in the metric's unit.
func Resolution(m metric.Metric, all ...*summary.Summary) float64 {
	return minMarginOf(m, all...).absolute
}
