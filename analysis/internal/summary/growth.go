package summary

import (
	"fmt"
	"slices"

	"mqlab/internal/metric"
)

// Growth says whether the broker's memory keeps growing from wave to wave.
type Growth struct {
	// Verdict is "growing", "level" or "unclear".
	Verdict string `json:"verdict"`
	Finding string `json:"finding"`
}

// levelShare is the growth per wave, as a share of the peak memory, that an allocator's drift can explain.
const levelShare = 0.005

func (s *Summary) growth() *Growth {
	stat, ok := s.Metrics["broker_memory_growth_per_wave_bytes"]
	if !ok {
		return nil
	}
	slack := levelShare * s.Metrics["broker_memory_peak_bytes"].Mean
	amount := metric.Bytes.Format(stat.Mean)
	sure := stat.Mean-stat.Margin() > 0
	if stat.CI95 != nil {
		amount += " ± " + metric.Bytes.Format(stat.Margin())
	} else {
		// With no interval to go by, every one of the later waves must add to it.
		after := metric.MemoryAfterWaves(s.Repetitions[slices.IndexFunc(stat.Values, func(v *float64) bool { return v != nil })])
		later := after[len(after)/2:]
		sure = len(later) > 2 && slices.IsSorted(later) && len(slices.Compact(later)) == len(later)
	}
	switch {
	case sure && stat.Mean > slack:
		return &Growth{"growing", fmt.Sprintf("The broker's memory keeps growing: by %s a wave over the later waves. "+
			"Run more waves to tell a leak from a heap that is slow to fill.", amount)}
	case stat.Mean+stat.Margin() <= 2*slack:
		return &Growth{"level", fmt.Sprintf("The broker's memory levels off: over the later waves it changes by %s a wave, with no growth beyond 1%% of its peak.", amount)}
	default:
		return &Growth{"unclear", fmt.Sprintf("It is unclear whether the broker's memory keeps growing: over the later waves it changes by %s a wave. "+
			"Run more waves or more repetitions.", amount)}
	}
}
