package analysis

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// saveResult writes the report on one load and one broker.
func saveResult(s *summary.Summary, dir string) (page.Page, error) {
	p := resultPage(s)
	data, err := encode(s)
	if err != nil {
		return p, err
	}
	return p, savePage(dir, p, files{"summary.json": data, "summary.md": []byte(p.Markdown()), "samples.csv": samplesCSV(s)})
}

// meansTitle heads a table in the terminal, which shows no notes. A mean of percentiles is no percentile of all the messages.
const meansTitle = "Means over the repetitions, percentiles included"

// briefMetrics are those that the terminal shows.
var briefMetrics = []string{
	"delivered", "lost", "delivered_per_s", "consumer_evenness", "latency_p50_ms", "latency_p99_ms", "connect_p99_ms", "broker_cpu_s", "broker_cpu_percent",
	"broker_memory_peak_bytes", "broker_memory_growth_per_wave_bytes", "net_rx_bytes", "net_tx_bytes", "generator_cpu_percent",
}

func resultPage(s *summary.Summary) page.Page {
	p := page.Page{Title: loadName(s) + " on " + brokerName(s), Warnings: messages(s.Warnings), Figures: resultFigures(s)}
	p.Finding, p.Tone = resultFinding(s)
	if s.Growth != nil {
		p.Details = append(p.Details, s.Growth.Finding)
	}
	for _, t := range s.Thresholds {
		p.Details = append(p.Details, "Threshold "+t.Outcome+".")
	}

	brief := page.Table{Title: meansTitle, Head: []string{"", "mean", "95% interval"}}
	all := page.Table{
		Title: "Metrics", Head: []string{"Metric", "Mean ± 95%", "Median", "Std. dev."},
		Note: "Each repetition is one sample, and intervals are Student's t. Totals span a whole repetition; rates and percentages span its publishing phase. " +
			"A percentile here is taken in each repetition, and then averaged.",
	}
	pooled := page.Table{Title: "Percentiles of all repetitions together", Head: []string{"Metric", "Pooled"}, Note: "These come from the merged histograms."}
	for _, m := range metric.All {
		stat, ok := s.Metrics[m.Name]
		if !ok {
			continue
		}
		mean, scale, deviation := meanCell(s, m), m.Unit.ScaleFor(stat.Mean), "–"
		if stat.StdDev != nil {
			deviation = spread(*stat.StdDev, stat.Mean, scale)
		}
		all.Rows = append(all.Rows, []page.Cell{{Text: m.Title, Small: "(" + m.Name + ")"}, mean, {Text: scale.Format(stat.Median)}, {Text: deviation}})
		if slices.Contains(briefMetrics, m.Name) {
			brief.Rows = append(brief.Rows, []page.Cell{{Text: m.Title}, {Text: mean.Text}, {Text: mean.Small}})
		}
		if v, ok := s.Pooled[m.Name]; ok {
			pooled.Rows = append(pooled.Rows, []page.Cell{{Text: m.Title}, {Text: m.Unit.Format(v)}})
		}
	}
	if s.Runs == 1 {
		brief.Title, brief.Head = "", []string{"", "value", ""}
	}
	p.Brief, p.Tables = []page.Table{brief, workerTable(s)}, []page.Table{all, pooled, workerTable(s)}
	reproduce(&p, s)
	return p
}

func resultFinding(s *summary.Summary) (string, page.Tone) {
	if s.Runs == 0 {
		return "No repetition finished, so there are no figures.", page.Bad
	}
	var sentences []string
	var tone page.Tone
	if len(s.Warnings) > 0 {
		tone = page.Unsure
	}
	if failed := failedThresholds(s); failed > 0 {
		sentences, tone = append(sentences, fmt.Sprintf("%d of %s failed.", failed, summary.Counted(len(s.Thresholds), "threshold"))), page.Bad
	}
	mean := func(name string) (string, bool) {
		stat, ok := s.Metrics[name]
		return stat.Unit.Format(stat.Mean), ok
	}
	c, runs := s.Total.Counts, summary.Counted(s.Runs, "repetition")
	switch {
	case c.Lost > 0:
		sentences = append(sentences, fmt.Sprintf("%s of %s expected messages were lost in %s.", metric.Number(float64(c.Lost)), metric.Number(float64(c.Expected)), runs))
	case c.Expected > 0:
		sentences = append(sentences, fmt.Sprintf("Delivered %s in %s, with none lost.", summary.Counted(c.Delivered, "message"), runs))
	case c.Published > 0:
		sentences = append(sentences, fmt.Sprintf("Published %s in %s, with nobody due to get them.", summary.Counted(c.Published, "message"), runs))
	case c.Connects == 0:
		sentences = append(sentences, fmt.Sprintf("No client connected in %s.", runs))
	default:
		sentences = append(sentences, fmt.Sprintf("Made %s and published nothing in %s.", summary.Counted(c.Connects, "connection"), runs))
	}
	if median, ok := s.Pooled["latency_p50_ms"]; ok {
		sentences = append(sentences, fmt.Sprintf("Over all timed messages, latency was %s at the median and %s at p99.",
			metric.Milliseconds.Format(median), metric.Milliseconds.Format(s.Pooled["latency_p99_ms"])))
	}
	var used []string
	if cpu, ok := mean("broker_cpu_percent"); ok && c.Published > 0 {
		used = append(used, cpu+" of a core while publishing")
	} else if cpu, ok := mean("broker_cpu_s"); ok {
		used = append(used, cpu+" of CPU a repetition")
	}
	if memory, ok := mean("broker_memory_peak_bytes"); ok {
		used = append(used, memory+" at its peak")
	}
	if len(used) > 0 {
		sentences = append(sentences, "The broker used "+strings.Join(used, ", and ")+".")
	}
	return strings.Join(sentences, " "), tone
}

func failedThresholds(s *summary.Summary) (n int) {
	for _, t := range s.Thresholds {
		if !t.Passed {
			n++
		}
	}
	return n
}

// meanCell shows a metric's mean and margin in one unit.
func meanCell(s *summary.Summary, m metric.Metric) page.Cell {
	stat, ok := s.Metrics[m.Name]
	if !ok {
		return page.Cell{Text: "–"}
	}
	scale := m.Unit.ScaleFor(stat.Mean)
	cell := page.Cell{Text: scale.Format(stat.Mean)}
	if stat.CI95 != nil {
		cell.Small = "± " + spread(stat.Margin(), stat.Mean, scale)
	}
	if m.Kind == metric.Fault && stat.Mean > 0 {
		cell.Tone = page.Bad
	}
	return cell
}

// spread writes a margin or a deviation to two digits, which are all that mean anything.
func spread(v, mean float64, scale metric.Scale) string {
	if v < 1e-6*math.Abs(mean) && v < scale.Size {
		v = 0 // only rounding
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v/scale.Size, 'g', 2, 64), 64)
	if rounded >= 10 {
		return metric.Scale{Name: scale.Name, Size: 1}.Format(rounded)
	}
	return strconv.FormatFloat(rounded, 'f', -1, 64) + strings.TrimPrefix(scale.Format(0), "0")
}

func workerTable(s *summary.Summary) page.Table {
	t := page.Table{Title: "Workers", Head: []string{"Worker", "Clients", "CPU", "Send lag, p99", "Clock error"}, Note: "CPU spans the publishing phase; 100% is one core."}
	for _, w := range s.Workers() {
		lag, clock := "–", "–"
		if w.SendLagNs > 0 { // one with no paced publisher has none
			lag = metric.Nanoseconds.Format(w.SendLagNs)
		}
		if w.ClockErrorNs > 0 {
			clock = "± " + metric.Nanoseconds.Format(w.ClockErrorNs)
		}
		t.Rows = append(t.Rows, []page.Cell{
			{Text: w.Name}, {Text: metric.Number(w.Clients)}, {Text: metric.Percent.Format(w.CPUPercent)}, {Text: lag}, {Text: clock},
		})
	}
	return t
}

func loadName(s *summary.Summary) string {
	if s.Scenario.Case != "" {
		return s.Scenario.Name + ", " + s.Scenario.Case
	}
	return s.Scenario.Name
}

func brokerName(s *summary.Summary) string {
	switch b := s.Broker; {
	case b.Label != string(b.Kind):
		return b.Label + " (" + string(b.Kind) + ")"
	case b.Target == string(record.Container), b.Target == string(record.Process):
		return "the bundled broker (" + b.Label + ")"
	default:
		return b.Label + " (" + b.Target + ")"
	}
}

// reproduce adds the commands, the machines and the brokers' settings, each once.
func reproduce(p *page.Page, all ...*summary.Summary) {
	var facts []page.Fact
	fact := func(name string, parts ...string) {
		f := page.Fact{Name: name, Text: strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), "; ")}
		if f.Text != "" && !slices.Contains(facts, f) {
			facts = append(facts, f)
		}
	}
	labelled := func(label, value string) string {
		if value == "" || value == "[]" || strings.HasPrefix(value, "0 ") || value == "0" {
			return ""
		}
		return label + " " + value
	}
	for _, s := range all {
		exp, b := s.Experiment, s.Broker
		if len(exp.Command) > 0 && !slices.ContainsFunc(p.Commands, func(c []string) bool { return slices.Equal(c, exp.Command) }) {
			p.Commands = append(p.Commands, exp.Command)
		}
		fact("Scenario", s.Scenario.Name, s.Scenario.Description, s.Scenario.Protocol, labelled("driver", s.Scenario.Driver), "seed "+strconv.FormatInt(s.Scenario.Seed, 10))
		fact("Broker", brokerName(s), labelled("target", b.Target), labelled("version", b.Version), labelled("reached by", b.Path), labelled("cores", fmt.Sprint(b.Cores)),
			labelled("CPU cap", strconv.FormatFloat(b.CPULimit, 'g', -1, 64)), labelled("memory cap", metric.Bytes.Format(float64(b.MemoryLimitBytes))))
		fact("Readings", labelled("CPU from", b.Sources.CPU), labelled("memory from", b.Sources.Memory), labelled("traffic from", b.Sources.Network))
		fact("Machine", s.DescribeMachine(), labelled("generator on cores", fmt.Sprint(s.Machine.GeneratorCores)))
		var versions []string
		for _, name := range slices.Sorted(maps.Keys(exp.Versions)) {
			versions = append(versions, name+" "+exp.Versions[name])
		}
		fact("Versions", versions...)
		if listing := (page.Fact{Name: "Configuration of " + b.Label, Text: b.Config}); b.Config != "" && !slices.Contains(p.Listings, listing) {
			p.Listings = append(p.Listings, listing)
		}
	}
	if len(all) > 0 {
		fact("Started", all[0].Experiment.Started.Format(time.DateTime+" -0700"))
	}
	// Facts of one kind go together, in the order in which the kinds first came.
	first := func(f page.Fact) int {
		return slices.IndexFunc(facts, func(g page.Fact) bool { return g.Name == f.Name })
	}
	p.Facts = slices.SortedStableFunc(slices.Values(facts), func(a, b page.Fact) int { return first(a) - first(b) })
}

func clients(s record.Scenario) string {
	if s.Publishers+s.Subscribers == 0 {
		return "no clients"
	}
	if s.Publishers == 0 {
		return summary.Counted(s.Subscribers, "subscriber")
	}
	return summary.Counted(s.Publishers, "publisher") + ", " + summary.Counted(s.Subscribers, "subscriber")
}
