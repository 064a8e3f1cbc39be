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

func figure(name string, c chart.Chart) page.Figure {
	return page.Figure{File: name + ".png", Chart: c}
}

// subtitle says what ran.
func subtitle(s *summary.Summary) string {
	text := loadName(s) + " on " + brokerName(s) + " · " + clients(s.Scenario)
	if s.Scenario.ClosedLoop {
		text += " · closed loop"
	}
	return text
}

// meanNote says what a chart's lines and intervals are; mark is "band" or "bar".
func meanNote(mark string, all ...*summary.Summary) string {
	fewest, most := math.MaxInt, 0
	for _, s := range all {
		fewest, most = min(fewest, s.Runs), max(most, s.Runs)
	}
	runs := summary.Counted(most, "repetition")
	if most <= 1 {
		return "One repetition, so there is no interval."
	} else if fewest < most {
		runs = strconv.Itoa(fewest) + " to " + runs
	}
	return "Mean of " + runs + ", with the 95% interval as a " + mark + "."
}

// overTime returns a chart of series that came from the timeline.
func overTime(t summary.Timeline, h chart.Heading, y chart.Axis, series ...chart.Series) chart.Lines {
	x := chart.Axis{Label: "Time into the repetition (s)"}
	l := chart.Lines{Heading: h, X: x, Y: y, Series: series, Spans: t.Spans, Empty: "Not measured for this broker"}
	if len(t.Spans) == 0 {
		l.Empty = "No repetition finished"
	}
	return l
}

func resultFigures(s *summary.Summary) []page.Figure {
	t := summary.NewTimeline(s)
	heading := func(title string) chart.Heading {
		return chart.Heading{Title: title, Subtitle: subtitle(s), Note: meanNote("band", s)}
	}
	rate := func(name string, c metric.Counter, scale float64) chart.Series {
		return chart.Series{Name: name, Points: t.Rate(s, c, scale)}
	}
	latency := overTime(t, heading("Latency from the due time"), latencyAxis,
		chart.Series{Name: "Median", Points: t.Latency(s, func(p record.Percentiles) int64 { return p.P50Ns })},
		chart.Series{Name: "p99", Points: t.Latency(s, func(p record.Percentiles) int64 { return p.P99Ns })})
	latency.Empty = "No message was timed"
	if t.Step > s.Scenario.SampleIntervalS && s.Scenario.SampleIntervalS > 0 {
		latency.Note += " Each step is the highest sample in " + metric.Seconds.Format(t.Step) + "."
	}
	network := overTime(t, heading("Broker network traffic"), chart.Axis{Label: "Traffic per second", Unit: metric.Bytes},
		rate("Out of the broker", metric.TxBytes, 1), rate("Into the broker", metric.RxBytes, 1))
	throughput := overTime(t, heading("Throughput"), chart.Axis{Label: "Messages per second"}, rate("Delivered", metric.Delivered, 1), rate("Published", metric.Published, 1))
	network.Twins, throughput.Twins = true, true
	figures := []page.Figure{
		figure("cpu", overTime(t, heading("CPU"), cpuAxis, rate("Broker", metric.BrokerCPU, 100), rate("Load generator", metric.GeneratorCPU, 100))),
		figure("memory", overTime(t, heading("Broker memory"), memoryAxis, chart.Series{Points: t.Level(s, metric.BrokerMemory)})),
		figure("network", network), figure("throughput", throughput), figure("latency", latency),
	}
	if len(s.Total.Latency.Buckets) > 0 {
		figures = append(figures, percentileFigure("latency-percentiles", subtitle(s),
			percentiles("Latency", s.Total.Latency), percentiles("Generator's send lag, which is part of it", s.Total.SendLag)))
	}
	if waves := waveSeries("", s); len(waves.Points) > 0 {
		figures = append(figures, waveFigure(subtitle(s), meanNote("bar", s), waves))
	}
	return figures
}

// percentiles places the quantile q at X = -log10(1-q), as far as the histogram has values for.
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

func percentileFigure(file, subtitle string, series ...chart.Series) page.Figure {
	x := chart.Axis{Label: "Percentile", Ticks: map[float64]string{math.Log10(2): "50", 1: "90", 2: "99", 3: "99.9", 4: "99.99", 5: "99.999", 6: "99.9999"}}
	h := chart.Heading{Title: "Latency by percentile", Subtitle: subtitle, Note: "All repetitions' messages together, from the merged histograms."}
	return figure(file, chart.Lines{Heading: h, X: x, Y: latencyAxis, Series: series, Empty: "No message was timed"})
}

// waveSeries has no points for a load of one wave.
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
			series.Points = append(series.Points, summary.Point(float64(i+1), values))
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
