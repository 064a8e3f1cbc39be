package analysis

import (
	"cmp"
	"slices"
	"strconv"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// againstLoad draws metrics against the load, with the knee marked.
func (o *overview) againstLoad(title string, y chart.Axis, names ...string) chart.Lines {
	c := o.Capacity
	l := chart.Lines{
		Heading: chart.Heading{Title: title, Subtitle: o.subtitle(), Note: barNote(summaries(o.Parts), names...) + " A cross is a trial that did not pass."},
		X:       chart.Axis{Label: "Load: " + o.loadUnit(), LogAbove: 40}, Y: y, Shape: chart.Markers,
	}
	if len(c.Thresholds) > 0 {
		l.Subtitle += " · within " + c.Thresholds[0]
	}
	if len(c.Thresholds) > 1 {
		l.Subtitle += " and " + strconv.Itoa(len(c.Thresholds)-1) + " more"
	}
	if c.Load != nil && !o.answerNotSustained() {
		l.Mark = &chart.Span{Name: "knee: " + metric.Number(*c.Load), From: *c.Load}
		if c.AtLeast {
			l.Mark.Name = "at least " + metric.Number(*c.Load)
		}
	}
	// Only the last trial at each load is drawn.
	trials := slices.Clone(c.Trials)
	slices.Reverse(trials)
	slices.SortStableFunc(trials, func(a, b record.Trial) int { return cmp.Compare(a.Load, b.Load) })
	trials = slices.CompactFunc(trials, func(a, b record.Trial) bool { return a.Load == b.Load })
	for _, name := range names {
		m := metric.Named(name)
		series := chart.Series{Name: m.Title}
		for _, t := range trials {
			if p, ok := o.partOf(t); ok && p.Shows(name) {
				point := summary.Point(t.Load, m, m.Values(p.Repetitions))
				point.Crossed = !t.Passed
				series.Points = append(series.Points, point)
			}
		}
		l.Series = append(l.Series, series)
	}
	return l
}
