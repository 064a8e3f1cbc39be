package summary

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/stats"
	"mqlab/internal/metric"
	"mqlab/record"
)

// Timeline is a time axis that repetitions share. A phase may last longer in one than in another,
// so they are aligned by wave, phase and offset in the phase, and each stretch gets its mean length.
type Timeline struct {
	// Step is the length of a whole cell in seconds: the sample interval, or a multiple of it in a long run.
	Step  float64
	Spans []chart.Span
	cells []cell
}

type slot struct {
	wave   int
	phase  record.Phase
	offset int
}

type cell struct {
	slot
	from, to float64
}

const (
	// maxCells keeps a day-long run drawable.
	maxCells = 600
	// sliver is the share of a step below which an interval's rate says more about the sampler than the broker.
	sliver = 0.1
)

var phases = []record.Phase{record.Baseline, record.Connect, record.Warmup, record.Publish, record.Drain, record.Disconnect, record.Cooldown}

// NewTimeline lays out the repetitions of one or more results.
func NewTimeline(summaries ...*Summary) Timeline {
	var t Timeline
	var reps []record.Repetition
	var longest float64
	for _, s := range summaries {
		t.Step = max(t.Step, s.Scenario.SampleIntervalS)
		longest = max(longest, s.Metrics["repetition_s"].Mean)
		reps = append(reps, s.Repetitions...)
	}
	t.Step = cmp.Or(t.Step, 1)
	t.Step *= max(1, math.Ceil(longest/t.Step/maxCells))

	lengths := map[slot][]float64{}
	for _, rep := range reps {
		for at, samples := range t.cut(rep) {
			lengths[at] = append(lengths[at], samples[len(samples)-1].AtS-samples[0].AtS)
		}
	}
	order := slices.SortedFunc(maps.Keys(lengths), func(a, b slot) int {
		return cmp.Or(a.wave-b.wave, slices.Index(phases, a.phase)-slices.Index(phases, b.phase), cmp.Compare(a.phase, b.phase), a.offset-b.offset)
	})
	var now float64
	for _, at := range order {
		c := cell{at, now, now + stats.Mean(lengths[at]).Value}
		t.cells, now = append(t.cells, c), c.to
		name, shaded := string(at.phase), at.phase != record.Publish
		if order[len(order)-1].wave > 1 && at.phase != record.Baseline {
			name, shaded = "wave "+strconv.Itoa(at.wave), at.wave%2 == 0
		}
		if last := len(t.Spans) - 1; last >= 0 && t.Spans[last].Name == name {
			t.Spans[last].To = c.to
		} else {
			t.Spans = append(t.Spans, chart.Span{Name: name, From: c.from, To: c.to, Shaded: shaded})
		}
	}
	return t
}

// cut returns the samples of each slot, with the one that opens its first interval.
func (t Timeline) cut(rep record.Repetition) map[slot][]record.Sample {
	slots := map[slot][]record.Sample{}
	var at slot
	var phaseStart float64
	first := 0
	for i := 1; i < len(rep.Samples); i++ {
		from, to := rep.Samples[i-1], rep.Samples[i]
		if to.Phase != from.Phase || to.Wave != from.Wave {
			phaseStart = from.AtS
		}
		next := slot{to.Wave, to.Phase, int(((from.AtS+to.AtS)/2 - phaseStart) / t.Step)}
		// A sliver at the end of a phase joins the cell before it.
		last := i+1 == len(rep.Samples) || rep.Samples[i+1].Phase != to.Phase
		if next != at && (phaseStart == from.AtS || !last || to.AtS-from.AtS >= sliver*t.Step) {
			at, first = next, i-1
		}
		slots[at] = rep.Samples[first : i+1]
	}
	return slots
}

// Rate returns how fast a counter rose in each cell, times scale, as steps.
func (t Timeline) Rate(s *Summary, c metric.Counter, scale float64) []chart.Point {
	return t.series(s, true, func(samples []record.Sample) (float64, bool) {
		from, to := samples[0], samples[len(samples)-1]
		rise, ok := c.Between(from, to)
		return scale * rise / (to.AtS - from.AtS), ok
	})
}

// Level returns a reading at the end of each cell.
func (t Timeline) Level(s *Summary, c metric.Counter) []chart.Point {
	points := t.series(s, false, func(samples []record.Sample) (float64, bool) { return c(samples[len(samples)-1]) })
	var first []float64
	for _, rep := range s.Repetitions {
		if v, ok := c(rep.Samples[0]); ok {
			first = append(first, v)
		}
	}
	if len(first) == 0 {
		return points
	}
	return append([]chart.Point{Point(0, first)}, points...)
}

// Latency returns a percentile of each cell in milliseconds, as steps. A cell of several samples has their highest.
func (t Timeline) Latency(s *Summary, percentile func(record.Percentiles) int64) []chart.Point {
	return t.series(s, true, func(samples []record.Sample) (highest float64, ok bool) {
		for _, sample := range samples[1:] {
			if sample.Latency == nil {
				continue
			}
			if ms := float64(percentile(*sample.Latency)) / 1e6; !ok || ms > highest {
				highest, ok = ms, true
			}
		}
		return highest, ok
	})
}

func (t Timeline) series(s *Summary, steps bool, read func([]record.Sample) (float64, bool)) []chart.Point {
	values := map[slot][]float64{}
	for _, rep := range s.Repetitions {
		for at, samples := range t.cut(rep) {
			if v, ok := read(samples); ok {
				values[at] = append(values[at], v)
			}
		}
	}
	var points []chart.Point
	gap := false
	for _, c := range t.cells {
		if steps && c.to-c.from < sliver*min(t.Step, t.cells[len(t.cells)-1].to/20) {
			continue
		}
		if len(values[c.slot]) == 0 {
			gap = true
			continue
		}
		p := Point(c.to, values[c.slot])
		if steps {
			start := p
			start.X, start.Gap = c.from, gap
			points = append(points, start)
		} else {
			p.Gap = gap
		}
		points, gap = append(points, p), false
	}
	return points
}

// Point returns the mean of values with its interval, at x.
func Point(x float64, values []float64) chart.Point {
	mean := stats.Mean(values)
	margin := mean.Margin(Confidence)
	return chart.Point{X: x, Y: mean.Value, Lo: mean.Value - margin, Hi: mean.Value + margin}
}
