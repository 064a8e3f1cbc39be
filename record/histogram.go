package record

import "math"

// Histogram is a distribution of durations in nanoseconds, to three significant digits. The zero value is empty.
type Histogram struct {
	// Buckets holds pairs of a value and its count, in ascending order of value.
	Buckets [][2]int64 `json:"buckets,omitempty"`
	// MinNs and MaxNs are exact.
	MinNs int64 `json:"min_ns"`
	MaxNs int64 `json:"max_ns"`
}

// Count returns how many values h holds.
func (h Histogram) Count() int64 {
	var n int64
	for _, b := range h.Buckets {
		n += b[1]
	}
	return n
}

// Negative returns how many values are below zero, which only clocks that disagree can cause.
func (h Histogram) Negative() int64 {
	var n int64
	for _, b := range h.Buckets {
		if b[0] < 0 {
			n += b[1]
		}
	}
	return n
}

// Quantile returns the smallest value that at least a fraction q (from 0 to 1) of the values do not exceed. It reports false if h is empty.
func (h Histogram) Quantile(q float64) (ns int64, ok bool) {
	total := h.Count()
	if total == 0 {
		return 0, false
	}
	// Subtracting 1e-6 corrects for rounding: 0.07 × 100 is slightly over 7 in floating point, and must give rank 7.
	rank := int64(math.Ceil(q*float64(total) - 1e-6))
	for _, b := range h.Buckets {
		if rank -= b[1]; rank <= 0 && q < 1 {
			return min(max(b[0], h.MinNs), h.MaxNs), true
		}
	}
	return h.MaxNs, true
}

// Add merges o into h. It changes no buckets in place, so copies of h stay as they were.
func (h *Histogram) Add(o Histogram) {
	if len(o.Buckets) == 0 {
		return
	}
	if len(h.Buckets) == 0 {
		*h = o
		return
	}
	a, b := h.Buckets, o.Buckets
	merged := make([][2]int64, 0, max(len(a), len(b)))
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0][0] < b[0][0]:
			merged, a = append(merged, a[0]), a[1:]
		case a[0][0] > b[0][0]:
			merged, b = append(merged, b[0]), b[1:]
		default:
			merged, a, b = append(merged, [2]int64{a[0][0], a[0][1] + b[0][1]}), a[1:], b[1:]
		}
	}
	*h = Histogram{Buckets: append(append(merged, a...), b...), MinNs: min(h.MinNs, o.MinNs), MaxNs: max(h.MaxNs, o.MaxNs)}
}
