package analysis

import (
	"math"
	"slices"
	"strconv"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

var (
	cpuAxis     = chart.Axis{Label: "CPU (% of one core)"}
	memoryAxis  = chart.Axis{Label: "Memory", Unit: metric.Bytes}
	latencyAxis = chart.Axis{Label: "Latency", Unit: metric.Milliseconds, LogAbove: 30}
)

const peakMemory = "broker_memory_peak_bytes"

func figure(name string, c chart.Chart) page.Figure {
	return page.Figure{File: name + ".png", Chart: c}
}

// subtitle says what ran.
func subtitle(s *summary.Summary) string {
	text := loadName(s) + " on " + s.BrokerName() + " · " + clients(s.Scenario)
	if s.Scenario.ClosedLoop {
		text += " · closed loop"
	}
	return text
}

const oneRepetitionNote = "One repetition, so there is no interval."

// meanNote says what a chart's lines are, given which of their means are geometric and how many repetitions each has.
func meanNote(geometric []bool, runs []int, spread string) string {
	if len(runs) == 0 || slices.Max(runs) <= 1 {
		return oneRepetitionNote
	}
	count := metric.Counted(slices.Max(runs), "repetition")
	if slices.Min(runs) < slices.Max(runs) {
		count = strconv.Itoa(slices.Min(runs)) + " to " + count
	}
	mean := "Mean"
	if slices.Contains(geometric, true) {
		mean = "Geometric mean"
		if slices.Contains(geometric, false) {
			mean += " (arithmetic where a value is zero or less)"
		}
	}
	return mean + " of " + count + ", with " + spread + "."
}

// barNote is the note of a chart that has a point with an error bar for the named metrics of each result.
func barNote(all []*summary.Summary, names ...string) string {
	var geometric []bool
	var runs []int
	for _, s := range all {
		for _, name := range names {
			if stat, ok := s.Metrics[name]; ok {
				geometric, runs = append(geometric, stat.Shown.Geometric), append(runs, len(metric.Named(name).Values(s.Repetitions)))
			}
		}
	}
	return meanNote(geometric, runs, "the 95% interval as a bar")
}

// addFigures gives a page the charts of one result.
func addFigures(p *page.Page, s *summary.Summary) {
	overTime := unfinishedFigures(s)
	if s.Runs > 0 {
		overTime = append(overTime, timeFigures(s)...)
	}
	for _, f := range overTime {
		if f.unlisted {
			p.Unlisted = append(p.Unlisted, figure(f.name, f.Lines))
		} else {
			p.Figures = append(p.Figures, figure(f.name, f.Lines))
		}
	}
	if s.Runs == 0 {
		return
	}
	if lead := s.Focus().Lead(); len(lead.Times(s.Total).Buckets) > 0 {
		p.Figures = append(p.Figures, percentileFigure("latency-percentiles", subtitle(s), lead,
			percentiles(lead.Wait, lead.Times(s.Total)), percentiles("Generator's send lag, which is part of it", s.Total.SendLag)))
	}
	p.Figures = append(p.Figures, nodeFigures(s)...)
	if waves := waveSeries("", s); len(waves.Points) > 0 {
		p.Figures = append(p.Figures, waveFigure(subtitle(s), barNote([]*summary.Summary{s}, peakMemory), waves))
	}
	showFirst(p, mainCharts(s)...)
}

// mainCharts names the charts that support the finding on one result. Those of a repetition that failed come first.
func mainCharts(s *summary.Summary) (names []string) {
	if s.Failed() {
		names = []string{"unfinished-cpu", "unfinished-memory"}
	}
	if s.Disrupted() {
		return append(names, "throughput", "lost", "latency")
	}
	if names = append(names, "cpu", "memory"); s.Focus() != summary.Delivering {
		names = append(names, "latency-percentiles")
	}
	return append(names, "latency", "throughput", "waves")
}

// waitAxis is the axis of the time that a load mainly measures.
func waitAxis(lead summary.Lead) chart.Axis {
	axis := latencyAxis
	axis.Label = lead.Wait
	return axis
}

// percentiles places the quantile q at X = -log10(1-q), up to the highest quantile that the number of values can resolve.
func percentiles(name string, h record.Histogram) chart.Series {
	series := chart.Series{Name: name}
	const steps = 20
	for i := 1; float64(i)/steps <= min(math.Log10(float64(h.Count())), 6); i++ {
		x := float64(i) / steps
		ns, _ := h.Quantile(1 - math.Pow(10, -x))
		ms := float64(ns) / 1e6
		series.Points = append(series.Points, chart.Point{X: x, Y: ms, Lo: ms, Hi: ms})
	}
	return series
}

func percentileFigure(file, subtitle string, lead summary.Lead, series ...chart.Series) page.Figure {
	x := chart.Axis{Label: "Percentile", Ticks: map[float64]string{math.Log10(2): "50", 1: "90", 2: "99", 3: "99.9", 4: "99.99", 5: "99.999", 6: "99.9999"}}
	h := chart.Heading{Title: lead.Wait + " by percentile", Subtitle: subtitle, Note: "All repetitions together, from the merged histograms."}
	return figure(file, chart.Lines{Heading: h, X: x, Y: waitAxis(lead), Series: series, Empty: "Nothing was timed"})
}

// waveSeries returns the broker's memory after each wave. It has no points if the load has only one wave.
func waveSeries(name string, s *summary.Summary) chart.Series {
	var byWave [][]float64
	for _, rep := range s.Repetitions {
		for i, bytes := range metric.MemoryAfterWaves(rep) {
			if i == len(byWave) {
				byWave = append(byWave, nil)
			}
			byWave[i] = append(byWave[i], bytes)
		}
	}
	series := chart.Series{Name: name}
	if len(byWave) > 1 {
		for i, values := range byWave {
			series.Points = append(series.Points, summary.Point(float64(i+1), metric.Named(peakMemory), values))
		}
	}
	return series
}

func waveFigure(subtitle, note string, series ...chart.Series) page.Figure {
	waves := len(slices.MaxFunc(series, func(a, b chart.Series) int { return len(a.Points) - len(b.Points) }).Points)
	x := chart.Axis{Label: "Wave", Ticks: map[float64]string{}}
	for wave := 1; wave <= waves; wave += 1 + waves/20 {
		x.Ticks[float64(wave)] = strconv.Itoa(wave)
	}
	h := chart.Heading{Title: "Broker memory after each wave", Subtitle: subtitle, Note: note}
	return figure("waves", chart.Lines{Heading: h, X: x, Y: memoryAxis, Shape: chart.Markers, Series: series})
}
