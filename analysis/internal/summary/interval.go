package summary

import (
	"fmt"
	"strings"
)

func wideInterval(s *Summary) string {
	var wide []string
	// A margin counts when it is large both beside the mean and in itself. Tails are noisy on the best machine.
	for _, limit := range []struct {
		name         string
		share, floor float64
	}{
		{"broker_cpu_s", 0.2, 0.005}, {"broker_memory_peak_bytes", 0.2, 0}, {"delivered_per_s", 0.1, 0},
		{"latency_p50_ms", 0.25, 0.02}, {"latency_p99_ms", 0.5, 1},
	} {
		if stat := s.Metrics[limit.name]; stat.Mean > 0 && stat.Margin() > max(limit.share*stat.Mean, limit.floor) {
			wide = append(wide, fmt.Sprintf("%s (±%.0f%%)", limit.name, 100*stat.Margin()/stat.Mean))
		}
	}
	if len(wide) == 0 {
		return ""
	}
	return "The 95% interval is wide for " + strings.Join(wide, ", ") + ". Raise --repeat (four times as many halve it) or --duration, or use a quieter machine."
}
