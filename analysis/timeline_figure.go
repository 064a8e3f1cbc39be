package analysis

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// namedCurve is a line of a chart over time.
type namedCurve struct {
	name string
	summary.Curve
}

// overTime returns a chart of curves from one timeline, with a note that says what its lines and bands are.
func overTime(t summary.Timeline, title, subtitle string, y chart.Axis, curves ...namedCurve) chart.Lines {
	l := chart.Lines{
		Heading: chart.Heading{Title: title, Subtitle: subtitle},
		X:       chart.Axis{Label: "Time into the repetition", Unit: metric.Seconds}, Y: y, Spans: t.Spans, Periods: t.Offline, Faults: t.Faults,
		Empty: "Not measured for this broker",
	}
	var runs []int
	var geometric []bool
	for _, c := range curves {
		l.Series = append(l.Series, chart.Series{Name: c.name, Points: c.Points})
		if c.Runs > 0 {
			runs, geometric = append(runs, c.Runs), append(geometric, c.Geometric)
		}
	}
	spread := "the 95% interval as a band"
	if t.Ranges {
		spread = "a band from the lowest to the highest"
	}
	l.Note = meanNote(geometric, runs, spread)
	if len(t.Faults) > 0 {
		l.Note += " Red marks a fault."
	}
	if t.Shortened {
		l.Note += " Each phase is drawn only as far as all repetitions went."
	}
	return l
}

func memoryOverTime(t summary.Timeline, subtitle string, curves ...namedCurve) chart.Lines {
	l := overTime(t, "Broker memory", subtitle, memoryAxis, curves...)
	if t.Coarse {
		l.Note += " Each point is the highest sample in " + metric.Seconds.Format(t.Step) + "."
	}
	return l
}

func latencyOverTime(t summary.Timeline, s *summary.Summary) chart.Lines {
	curves := []namedCurve{{"Median", t.Latency(s, summary.P50)}, {"p99", t.Latency(s, summary.P99)}}
	if t.Coarse {
		// The samples' percentiles cannot give the p99 of a longer time, which lies between their lowest and their highest.
		curves[1].name = "p99, median sample"
		curves = append(curves, namedCurve{"p99, highest sample", t.HighestLatency(s, summary.P99)})
	}
	y := latencyAxis
	y.LogAbove = 5 // on a linear axis, p99 and its band would flatten the median
	l := overTime(t, "Latency from the due time", subtitle(s), y, curves...)
	l.Empty = "No message was timed"
	if curves[0].Runs > 1 {
		l.Empty = "No interval has timed messages in every repetition"
	}
	if s.HasBacklog() {
		l.Note += " The backlog's latency includes the time offline."
	}
	if t.Coarse {
		l.Note += fmt.Sprintf(" Each step covers %s of samples, and Median is the median of their medians.", metric.Seconds.Format(t.Step))
	}
	return l
}

// timeFigure is a chart over time with the name of its file.
type timeFigure struct {
	name string
	chart.Lines
	// unlisted means that the load can have nothing to show in it.
	unlisted bool
}

func timeFigures(s *summary.Summary) []timeFigure {
	t, what := summary.NewTimeline(s), subtitle(s)
	rate := func(name string, c metric.Counter, scale float64) namedCurve {
		return namedCurve{name, t.Rate(s, c, scale)}
	}
	network := overTime(t, "Broker network traffic", what, chart.Axis{Label: "Traffic per second", Unit: metric.Bytes},
		rate("Out of the broker", metric.TxBytes, 1), rate("Into the broker", metric.RxBytes, 1))
	focus, published := s.Focus(), rate("Published", metric.Published, 1)
	if s.Total.Counts.Refused > 0 {
		published.name = "Published, with the refused"
	}
	var rates []namedCurve
	switch focus {
	case summary.Publishing:
		rates = []namedCurve{published}
	case summary.Receiving:
		rates = []namedCurve{rate("Received from outside", metric.Foreign, 1)}
	default:
		rates = []namedCurve{rate("Delivered", metric.Delivered, 1), published}
	}
	throughput := overTime(t, "Throughput", what, chart.Axis{Label: "Messages per second"}, rates...)
	network.Overlapping, throughput.Overlapping = true, true
	figures := []timeFigure{
		{"cpu", overTime(t, "CPU", what, cpuAxis, rate("Broker", metric.BrokerCPU, 100), rate("Load generator", metric.GeneratorCPU, 100)), false},
		{"memory", memoryOverTime(t, what, namedCurve{"", t.Memory(s, metric.BrokerMemory)}), false},
		{"network", network, false},
		{"throughput", throughput, focus == summary.Connecting},
		{"latency", latencyOverTime(t, s), focus != summary.Delivering},
	}
	if s.Disrupted() {
		figures = append(figures, timeFigure{"lost", lossOverTime(t, s), s.Total.Counts.Lost == 0})
	}
	return figures
}

func lossOverTime(t summary.Timeline, s *summary.Summary) chart.Lines {
	curve, step := t.Losses(s)
	_, noun := s.MessageNoun()
	y := chart.Axis{Label: "Lost " + noun}
	if step > 0 {
		y.Label += " per " + metric.Seconds.Format(step)
	}
	l := overTime(t, "When the lost messages were published", subtitle(s), y, namedCurve{"", curve})
	if l.Empty = "Nothing that was promised was lost"; s.Total.Counts.Lost > 0 {
		l.Empty = "It is not known when they were published"
	}
	return l
}

// unfinishedFigures draws each unfinished repetition by itself, with its end marked. It skips any with fewer than two samples.
func unfinishedFigures(s *summary.Summary) (figures []timeFigure) {
	drawable := slices.DeleteFunc(slices.Clone(s.Unfinished), func(u summary.Unfinished) bool { return len(u.Samples) < 2 })
	for i, u := range drawable {
		alone := &summary.Summary{Runs: 1, Scenario: s.Scenario, Broker: s.Broker, Faults: s.PlannedFaults(u.Samples)}
		alone.Repetitions = []record.Repetition{{Round: u.Round, Samples: u.Samples}}
		alone.Total.Counts.ForeignInTime = u.Samples[len(u.Samples)-1].Foreign // its Focus depends on that
		suffix, end := "", "record ends"
		if i > 0 {
			suffix = fmt.Sprintf("-%d", u.Round)
		}
		if u.Ending().Failed {
			end = "failed"
		} else if u.Cause == record.Interrupted {
			end = "interrupted"
		}
		for _, f := range timeFigures(alone) {
			f.Title = fmt.Sprintf("Unfinished repetition %d: %s", u.Round, f.Title)
			f.Note = "This repetition is in no statistic." + strings.TrimPrefix(f.Note, oneRepetitionNote) + " " + u.Ending().Sentence
			f.Mark = &chart.Span{Name: end + " at " + metric.Seconds.Format(u.AtS), From: u.AtS}
			f.name = "unfinished-" + f.name + suffix
			figures = append(figures, f)
		}
	}
	return figures
}
