package summary

import (
	"slices"
	"strconv"
	"strings"

	"mqlab/internal/metric"
)

// Range is the lowest and the highest of some values. What a fault did is given by its range, since a mean would have fractions of messages.
type Range struct{ Lo, Hi float64 }

// RangeOf returns the range of the values, or zero if there are none.
func RangeOf(values []float64) Range {
	if len(values) == 0 {
		return Range{}
	}
	return Range{slices.Min(values), slices.Max(values)}
}

// Range returns a metric's range over the repetitions that measured it.
func (s *Summary) Range(name string) Range { return RangeOf(metric.Named(name).Values(s.Repetitions)) }

// Format writes both ends, or one if they read the same. A unit that they share is written once.
func (r Range) Format(format func(float64) string) string {
	if lo, hi := format(r.Lo), format(r.Hi); lo != hi {
		if number, unit, ok := strings.Cut(lo, " "); ok && strings.HasSuffix(hi, " "+unit) {
			lo = number
		}
		return lo + " to " + hi
	}
	return format(r.Hi)
}

func (r Range) String() string { return r.Format(metric.Number) }

// Counted writes the range before a noun, which is singular if the range is exactly one.
func (r Range) Counted(singular, plural string) string {
	if r.isOne() {
		return "1 " + singular
	}
	return r.String() + " " + plural
}

func (r Range) isOne() bool { return r == Range{1, 1} }

// was returns the form of "to be" that follows Counted.
func (r Range) was() string {
	if r.isOne() {
		return "was"
	}
	return "were"
}

// Seconds writes a range of times with the precision that an outage has.
func (r Range) Seconds() string {
	return r.Format(func(s float64) string {
		switch {
		case s >= 0.9995:
			return strconv.FormatFloat(s, 'f', 1, 64) + " s"
		case s >= 0.001:
			return strconv.FormatFloat(1e3*s, 'f', 0, 64) + " ms"
		}
		return metric.Seconds.Format(s)
	})
}
