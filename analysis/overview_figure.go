package analysis

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/lazy"
	"mqlab/internal/metric"
	"mqlab/record"
)

// Beyond these numbers of parts or cases, charts are too tall or too many to read. Tables and sweep charts still show every part.
const (
	maxBoxes       = 60
	maxSideBySide  = 8
	maxNamedPoints = 7
)

// featureCharts has the file name and the metric of each chart that only loads with offline groups or faults get.
var featureCharts = [][2]string{{"drain", "backlog_drained_per_s"}, {"return", "return_s"}, {"outage", "outage_s"}, {"recovery", "recovery_s"}}

// cpuPerMessageCharts is like featureCharts. A load has at most one of their metrics.
var cpuPerMessageCharts = [][2]string{{"cpu-per-delivery", "broker_cpu_per_delivery_ns"}, {"cpu-per-publish", "broker_cpu_per_publish_ns"}}

func (o *overview) closedLoop() bool {
	return slices.ContainsFunc(o.Parts, func(p part) bool { return p.Scenario.ClosedLoop })
}

// supportingCharts names the charts of the cost: along the main sweep if there is one, and otherwise for each part.
func (o *overview) supportingCharts() []string {
	names := []string{"cpu", "memory", "latency-p99"}
	if o.closedLoop() { // a faster broker then does more work, so its CPU time says little
		names = []string{"throughput", "cpu-per-delivery", "cpu-per-publish", "memory", "latency-p99"}
	} else if slices.ContainsFunc(o.Parts, func(p part) bool { return p.shortfall != "" }) {
		names = append(names, "throughput")
	}
	prefix := ""
	if len(o.Sweeps) > 0 {
		prefix = o.sweepFilePrefixes()[o.Sweeps[0].Key]
	}
	for i := range names {
		names[i] = prefix + names[i]
	}
	return append(names, "waves")
}

func (o *overview) figures() []page.Figure {
	if len(o.Parts) == 0 {
		return nil
	}
	figures, lead := o.sweepFigures(), o.lead()
	if len(o.Parts) <= maxBoxes {
		for _, box := range [][2]string{
			{"cpu", "broker_cpu_s"}, {"memory", "broker_memory_peak_bytes"}, {"network", "net_rx_bytes"}, {"network-out", "net_tx_bytes"},
			{"latency", lead.Median}, {"latency-p99", lead.Tail}, {"throughput", lead.Amount},
		} {
			figures = append(figures, figure(box[0], o.boxes(metric.Named(box[1]))))
		}
		optional := slices.Clone(featureCharts)
		if o.closedLoop() {
			optional = append(optional, cpuPerMessageCharts...)
		}
		if slices.ContainsFunc(o.Parts, func(p part) bool { return p.Total.Counts.Lost > 0 }) {
			optional = append(optional, [2]string{"lost", "lost"})
		}
		for _, box := range optional {
			if o.measured(box[1]) {
				figures = append(figures, figure(box[0], o.boxes(metric.Named(box[1]))))
			}
		}
	}
	if len(o.cases) <= maxSideBySide {
		for i, name := range o.cases {
			figures = append(figures, o.sideBySide(i, name)...)
		}
	}
	var waves []chart.Series
	for _, p := range o.Parts {
		if series := waveSeries(o.name(p), p.Summary); len(series.Points) > 0 {
			waves = append(waves, series)
		}
	}
	if len(waves) > 0 {
		figures = append(figures, waveFigure(o.subtitle(), barNote(summaries(o.Parts), peakMemory), waves...))
	}
	return append(figures, o.publisherFigure()...)
}

// metricAxis labels an axis with the general quantity, such as latency. The chart's title names the exact metric.
func metricAxis(m metric.Metric) chart.Axis {
	label := map[metric.Unit]string{
		metric.Seconds: "CPU time per repetition", metric.Nanoseconds: "CPU time", metric.Percent: "Share of one core",
		metric.PerSecond: "Messages per second", metric.Bytes: "Memory", metric.Count: "Clients",
	}[m.Unit]
	if m.Name == "lost" {
		label = "Messages per repetition"
	} else if m.Reading == metric.NetworkReading {
		label = "Traffic per repetition"
	} else if m.Unit == metric.Milliseconds || m.Unit == metric.Seconds && m.Reading == 0 {
		label, _, _ = strings.Cut(m.Title, ",")
	}
	return chart.Axis{Label: label, Unit: m.Unit, LogAbove: 30}
}

func (o *overview) boxes(m metric.Metric) chart.Boxes {
	b := chart.Boxes{Heading: chart.Heading{Title: m.Title, Subtitle: o.subtitle()}, X: metricAxis(m)}
	for _, p := range o.Parts {
		row := chart.Row{Name: o.nameCell(p).Text, Colour: slices.Index(o.brokers, p.shown)}
		b.Boxes = append(b.Boxes, chart.Box{Row: row, Values: p.shownValues(m), Empty: m.Unended(p.Repetitions)})
	}
	return b
}

// sideBySide draws the brokers of one case in the same charts.
func (o *overview) sideBySide(index int, caseName string) []page.Figure {
	parts := o.partsOf(caseName)
	if len(parts) < 2 {
		return nil
	}
	all := summaries(parts)
	t, lead := summary.NewTimeline(all...), summary.FocusOf(all...).Lead()
	var cpu, memory []namedCurve
	var latency []chart.Series
	for _, p := range parts {
		cpu = append(cpu, namedCurve{p.shown, t.Rate(p.Summary, metric.BrokerCPU, 100)})
		memory = append(memory, namedCurve{p.shown, t.Memory(p.Summary, metric.BrokerMemory)})
		latency = append(latency, percentiles(p.shown, lead.Times(p.Total)))
	}
	suffix := ""
	if len(o.cases) > 1 {
		suffix = fmt.Sprintf("-%d", index+1)
	}
	what := loadName(all[0]) + " · " + clients(all[0].Scenario)
	return []page.Figure{
		figure("cpu-over-time"+suffix, overTime(t, "Broker CPU", what, cpuAxis, cpu...)),
		figure("memory-over-time"+suffix, memoryOverTime(t, what, memory...)),
		percentileFigure("latency-percentiles"+suffix, what, lead, latency...),
	}
}

// against plots a metric of each part against X. place gives the X of a part and the name of the line that it belongs to. joined reports
// whether every line has at most one point at each X, so that its points can be connected.
func (o *overview) against(m metric.Metric, place func(part) (line string, x float64, ok bool)) (series []chart.Series, joined bool) {
	joined = true
	for _, p := range o.Parts {
		name, x, ok := place(p)
		if !ok {
			continue
		}
		i := slices.IndexFunc(series, func(s chart.Series) bool { return s.Name == name })
		if i < 0 {
			i, series = len(series), append(series, chart.Series{Name: name})
		}
		if values := p.shownValues(m); len(values) > 0 {
			joined = joined && !slices.ContainsFunc(series[i].Points, func(q chart.Point) bool { return q.X == x })
			point := summary.Point(x, m, values)
			point.Crossed = p.shortfall != "" && !p.HasFaults()
			series[i].Points = append(series[i].Points, point)
		}
	}
	for _, s := range series {
		slices.SortFunc(s.Points, func(a, b chart.Point) int { return cmp.Compare(a.X, b.X) })
	}
	return series, joined
}

func (o *overview) lines(title string, x, y chart.Axis, series []chart.Series, joined bool, metrics ...string) chart.Lines {
	l := chart.Lines{Heading: chart.Heading{Title: title, Subtitle: o.subtitle(), Note: barNote(summaries(o.Parts), metrics...)}, X: x, Y: y, Shape: chart.Dots, Series: series}
	if joined {
		l.Shape = chart.Markers
	}
	if slices.ContainsFunc(series, func(s chart.Series) bool {
		return slices.ContainsFunc(s.Points, func(p chart.Point) bool { return p.Crossed })
	}) {
		l.Note += " A cross is a load that was not sustained."
	}
	return l
}

// publisherFigure draws CPU against the number of publishers, where the cases differ in it.
func (o *overview) publisherFigure() []page.Figure {
	if !o.measured("broker_cpu_s") || !slices.ContainsFunc(o.Parts, func(p part) bool { return p.Scenario.Publishers != o.Parts[0].Scenario.Publishers }) {
		return nil
	}
	lines := [][2]string{{"broker_cpu_s", "Total"}, {"broker_cpu_user_s", "User"}, {"broker_cpu_system_s", "System"}}
	if len(o.brokers) > 1 {
		lines = lines[:1]
	}
	var all []chart.Series
	var names []string
	joined := true
	for _, line := range lines {
		series, ok := o.against(metric.Named(line[0]), func(p part) (string, float64, bool) {
			if len(o.brokers) > 1 {
				return p.shown, float64(p.Scenario.Publishers), true
			}
			return line[1], float64(p.Scenario.Publishers), true
		})
		all, names, joined = append(all, series...), append(names, line[0]), joined && ok
	}
	if !joined && len(o.Parts) <= maxNamedPoints {
		// Loads that differ in more than the number of publishers cannot be joined by a line, so each gets its own legend entry.
		names = names[:1]
		all, _ = o.against(metric.Named("broker_cpu_s"), func(p part) (string, float64, bool) { return o.name(p), float64(p.Scenario.Publishers), true })
	} else if !joined {
		return nil
	}
	y := metricAxis(metric.Named("broker_cpu_s"))
	y.LogAbove = 0
	return []page.Figure{figure("cpu-by-publishers", o.lines("Broker CPU time against publishers", chart.Axis{Label: "Publishers"}, y, all, joined, names...))}
}

var unsafeInName = lazy.Regexp(`[^a-z0-9_]+`)

// sweepFilePrefixes returns how the file names of each swept key's charts begin.
func (o *overview) sweepFilePrefixes() map[string]string {
	prefixes := map[string]string{}
	var names []string
	for _, s := range o.sweptKeys() {
		name := unsafeInName().ReplaceAllString(strings.ToLower(s.key), "-")
		name = name[:min(len(name), 60)]
		if slices.Contains(names, name) {
			name += fmt.Sprint(len(names))
		}
		names, prefixes[s.key] = append(names, name), "sweep-"+name+"-"
	}
	return prefixes
}

// sweepFigures draws the main metrics against each key that was swept, with a line for each broker and each setting of the other keys.
func (o *overview) sweepFigures() (figures []page.Figure) {
	lead, prefixes := o.lead(), o.sweepFilePrefixes()
	for _, s := range o.sweptKeys() {
		var without []string
		for _, p := range o.Parts {
			if _, ok := p.parameter(s.key); !ok {
				without = appendNew(without, p.Case)
			}
		}
		for _, named := range slices.Concat([][2]string{{"cpu", "broker_cpu_s"}}, cpuPerMessageCharts, [][2]string{
			{"memory", peakMemory}, {"throughput", lead.Amount}, {"latency", lead.Median}, {"latency-p99", lead.Tail},
		}, featureCharts) {
			m := metric.Named(named[1])
			if !o.measured(m.Name) {
				continue
			}
			series, joined := o.against(m, func(p part) (string, float64, bool) { return o.place(p, s) })
			l := o.lines(m.Title+", by "+s.key, s.axis(), metricAxis(m), series, joined, m.Name)
			if len(without) > 0 {
				l.Note += " Left out, as they do not vary " + s.key + ": " + summary.InWords(without, maxNamed) + "."
			}
			figures = append(figures, figure(prefixes[s.key]+named[0], l))
		}
	}
	return figures
}

func (s sweptKey) axis() chart.Axis {
	if s.numeric {
		axis := chart.Axis{LogAbove: 20}
		axis.Unit, axis.Label = parameterUnit(s.example)
		return axis
	}
	axis := chart.Axis{Label: s.key, Ticks: map[float64]string{}}
	for i, value := range s.values {
		axis.Ticks[float64(i)] = value
	}
	return axis
}

func parameterUnit(p record.Parameter) (unit metric.Unit, label string) {
	switch p.Unit {
	case "bytes", "B":
		return metric.Bytes, p.Key
	case "s":
		return metric.Seconds, p.Key
	case "/s":
		return metric.Count, p.Key + " (per second)"
	case "", p.Key:
		return metric.Count, p.Key
	}
	return metric.Count, p.Key + " (" + p.Unit + ")"
}
