package summary

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"mqlab/internal/metric"
)

// TooWide reports whether an interval reaches so far above a geometric mean or a ratio that its ends are not worth showing.
func TooWide(value, hi float64) bool { return hi > 1e4*value }

// TooWideText is shown in place of such an interval.
const TooWideText = "too wide to show"

// Interval writes the shown interval: as a margin where it is symmetric, and otherwise by its ends. It is empty for one value.
func (s Stat) Interval() string {
	a := s.Shown
	lo, hi := s.Unit.Format(a.Lo), s.Unit.Format(a.Hi)
	switch {
	case s.CI95 == nil:
		return ""
	case a.Geometric && TooWide(a.Value, a.Hi):
		return TooWideText
	case lo == hi, !a.Geometric && !a.Clipped:
		scale := s.Unit.ScaleFor(a.Value)
		// A margin that was rounded up could seem to reach below zero.
		if a.Lo < 0 || a.Lo >= 0.1*a.Value {
			return "± " + Spread(a.Hi-a.Value, a.Value, scale)
		}
	}
	if scale := s.Unit.ScaleFor(a.Hi); a.Lo == 0 || s.Unit.ScaleFor(a.Lo) == scale {
		lo = metric.Number(a.Lo / scale.Size)
	}
	return lo + " to " + hi
}

// Spread writes a margin or a standard deviation to two significant digits, because further digits are noise.
func Spread(v, mean float64, scale metric.Scale) string {
	if v < 1e-6*math.Abs(mean) && v < scale.Size {
		v = 0 // a spread this small is a rounding error
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v/scale.Size, 'g', 2, 64), 64)
	if rounded >= 10 {
		return metric.Scale{Name: scale.Name, Size: 1}.Format(rounded)
	}
	return strconv.FormatFloat(rounded, 'f', -1, 64) + strings.TrimPrefix(scale.Format(0), "0")
}

func wideInterval(s *Summary) string {
	var wide []string
	// An interval is wide if its half-width exceeds both a share of the mean and an absolute floor. p99 is noisy on any machine.
	type limit struct {
		name         string
		share, floor float64
	}
	lead := s.Focus().Lead()
	limits := []limit{{"broker_cpu_s", 0.2, 0.005}, {"broker_memory_peak_bytes", 0.2, 0}, {lead.Amount, 0.1, 0}, {"backlog_drained_per_s", 0.25, 0}}
	if s.Focus() <= Publishing {
		limits = append(limits, limit{lead.Median, 0.25, 0.02}, limit{lead.Tail, 0.5, 1})
	}
	for _, limit := range limits {
		stat := s.Metrics[limit.name]
		if a := stat.Shown; a.Value > 0 && (a.Hi-a.Lo)/2 > max(limit.share*a.Value, limit.floor) {
			wide = append(wide, fmt.Sprintf("%s (%s)", limit.name, stat.Interval()))
		}
	}
	if len(wide) == 0 {
		return ""
	}
	return "The 95% interval is wide for " + strings.Join(wide, ", ") + ". Raise --repeat (four times as many halve it) or --duration, or use a quieter machine."
}
