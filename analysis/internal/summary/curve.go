package summary

import (
	"cmp"
	"slices"

	"mqlab/analysis/internal/chart"
	"mqlab/internal/metric"
	"mqlab/record"
)

// Curve is an average over repetitions against time. Every point of it covers the same repetitions.
type Curve struct {
	Points []chart.Point
	// Runs is the number of those repetitions, which are all that measured the quantity.
	Runs      int
	Geometric bool
}

// Percentile selects one percentile from a sample's latencies.
type Percentile func(record.Percentiles) int64

// The percentiles that charts show.
var (
	P50 Percentile = func(p record.Percentiles) int64 { return p.P50Ns }
	P99 Percentile = func(p record.Percentiles) int64 { return p.P99Ns }
)

// reader computes a cell's value from its samples. The first sample marks the start of the cell's first interval.
type reader func([]record.Sample) (float64, bool)

// Rate returns how fast a counter rose in each cell, times scale, as steps.
func (t Timeline) Rate(s *Summary, c metric.Counter, scale float64) Curve {
	return t.curve(s, metric.PerSecond, true, func(samples []record.Sample) (float64, bool) {
		from, to := samples[0], samples[len(samples)-1]
		rise, ok := c.Between(from, to)
		return scale * rise / (to.AtS - from.AtS), ok
	})
}

// Memory returns a gauge of memory at the end of each cell. In a coarse timeline it is the cell's highest, so that no peak is missed.
func (t Timeline) Memory(s *Summary, memory metric.Counter) Curve {
	curve := t.curve(s, metric.Bytes, false, func(samples []record.Sample) (highestValue float64, measured bool) {
		if !t.Coarse {
			return memory(samples[len(samples)-1])
		}
		for _, sample := range samples[1:] {
			if v, ok := memory(sample); ok {
				highestValue, measured = max(highestValue, v), true
			}
		}
		return highestValue, measured
	})
	var first []float64
	for _, rep := range s.Repetitions {
		if v, ok := memory(rep.Samples[0]); ok {
			first = append(first, v)
		}
	}
	if len(first) > 0 && len(first) == curve.Runs {
		curve.Points = append([]chart.Point{t.point(0, metric.Metric{Unit: metric.Bytes}, first)}, curve.Points...)
	}
	return curve
}

// Latency returns a percentile of each cell in milliseconds, as steps. A cell of several samples has their median.
func (t Timeline) Latency(s *Summary, p Percentile) Curve {
	return t.curve(s, metric.Milliseconds, true, func(samples []record.Sample) (float64, bool) { return medianLatency(samples, p) })
}

// HighestLatency is like Latency, but a cell of several samples has their highest.
func (t Timeline) HighestLatency(s *Summary, p Percentile) Curve {
	return t.curve(s, metric.Milliseconds, true, func(samples []record.Sample) (highestValue float64, timed bool) {
		for _, sample := range samples[1:] {
			if sample.Latency == nil {
				continue
			}
			if ms := float64(p(*sample.Latency)) / 1e6; !timed || ms > highestValue {
				highestValue, timed = ms, true
			}
		}
		return highestValue, timed
	})
}

// medianLatency returns the median of a percentile in milliseconds, over the intervals between samples. Each is weighted by its deliveries.
func medianLatency(samples []record.Sample, p Percentile) (float64, bool) {
	type interval struct{ ns, deliveries int64 }
	var intervals []interval
	var total, below int64
	for i, sample := range samples[1:] {
		if sample.Latency != nil {
			n := max(sample.Delivered-samples[i].Delivered, 1)
			intervals, total = append(intervals, interval{p(*sample.Latency), n}), total+n
		}
	}
	slices.SortFunc(intervals, func(a, b interval) int { return cmp.Compare(a.ns, b.ns) })
	for _, in := range intervals {
		if below += in.deliveries; 2*below >= total {
			return float64(in.ns) / 1e6, true
		}
	}
	return 0, false
}

func (t Timeline) curve(s *Summary, unit metric.Unit, steps bool, read reader) Curve {
	var curve Curve
	var all []float64
	values := map[slot][]float64{}
	for _, slots := range t.repetitions[s] {
		before := len(all)
		for at, samples := range slots {
			if v, ok := read(samples); ok {
				values[at], all = append(values[at], v), append(all, v)
			}
		}
		if len(all) > before {
			curve.Runs++
		}
	}
	if curve.Runs == 0 {
		return curve
	}
	// One curve has one kind of mean, so a single value of zero or less makes all of it arithmetic.
	m := metric.Metric{Unit: unit}
	if curve.Geometric = m.Geometric(all); !curve.Geometric {
		m.Unit = metric.Count
	}
	tooShort := minIntervalShare * min(t.Step, t.End()/20)
	gap := false
	for _, c := range t.cells {
		if steps && c.to-c.from < tooShort {
			continue
		}
		if len(values[c.slot]) < curve.Runs || steps && t.shortest(s, c.slot) < tooShort {
			gap = true
			continue
		}
		p := t.point(c.to, m, values[c.slot])
		if steps {
			start := p
			start.X, start.Gap = c.from, gap
			curve.Points = append(curve.Points, start)
		} else {
			p.Gap = gap
		}
		curve.Points, gap = append(curve.Points, p), false
	}
	return curve
}

func (t Timeline) point(x float64, m metric.Metric, values []float64) chart.Point {
	p := Point(x, m, values)
	if t.Ranges {
		p.Lo, p.Hi = slices.Min(values), slices.Max(values)
	}
	return p
}

// Point returns the average of a metric's values with its interval, at x.
func Point(x float64, m metric.Metric, values []float64) chart.Point {
	a := Averaged(m, values)
	return chart.Point{X: x, Y: a.Value, Lo: a.Lo, Hi: a.Hi}
}
