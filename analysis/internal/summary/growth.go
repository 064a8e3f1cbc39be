package summary

import (
	"fmt"
	"slices"

	"mqlab/internal/metric"
	"mqlab/record"
)

// Growth says whether the broker's memory keeps growing, from wave to wave or over a long publishing phase.
type Growth struct {
	// Verdict is "growing", "level" or "unclear".
	Verdict string `json:"verdict"`
	Finding string `json:"finding"`
	// BytesPerHour is set for growth over a publishing phase, and Cause where a backlog can explain that growth.
	BytesPerHour float64      `json:"bytes_per_hour,omitempty"`
	Cause        record.Cause `json:"cause,omitempty"`
}

const (
	growing = "growing"
	level   = "level"
	unclear = "unclear"
)

// growth uses the waves if there are enough of them, because memory that is freed after each wave is not a leak.
func (s *Summary) growth() *Growth {
	if g := s.waveGrowth(); g != nil {
		return g
	}
	return s.trendGrowth()
}

// levelShare is the growth per wave, as a share of the peak memory, that an allocator's drift can explain.
const levelShare = 0.005

func (s *Summary) waveGrowth() *Growth {
	stat, ok := s.Metrics["broker_memory_growth_per_wave_bytes"]
	if !ok {
		return nil
	}
	tolerance := levelShare * s.Metrics["broker_memory_peak_bytes"].Mean
	amount := metric.Bytes.Format(stat.Mean)
	significant := stat.Mean-stat.Margin() > 0
	if stat.CI95 != nil {
		amount += " ± " + metric.Bytes.Format(stat.Margin())
	} else {
		// A single repetition has no confidence interval, so growth counts only if memory rose in every one of the later waves.
		after := metric.MemoryAfterWaves(s.Repetitions[slices.IndexFunc(stat.Values, func(v *float64) bool { return v != nil })])
		later := after[len(after)/2:]
		significant = len(later) > 2 && slices.IsSorted(later) && len(slices.Compact(later)) == len(later)
	}
	switch {
	case significant && stat.Mean > tolerance:
		return &Growth{Verdict: growing, Finding: fmt.Sprintf("The broker's memory keeps growing: by %s a wave over the later waves. "+
			"Run more waves to tell a leak from a heap that is slow to fill.", amount)}
	case stat.Mean+stat.Margin() <= 2*tolerance:
		return &Growth{Verdict: level, Finding: fmt.Sprintf("The broker's memory levels off: over the later waves it changes by %s a wave, with no growth beyond 1%% of its peak.", amount)}
	default:
		return &Growth{Verdict: unclear, Finding: fmt.Sprintf("It is unclear whether the broker's memory keeps growing: over the later waves it changes by %s a wave. "+
			"Run more waves or more repetitions.", amount)}
	}
}
