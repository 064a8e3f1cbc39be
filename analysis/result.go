package analysis

import (
	"fmt"
	"maps"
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
func saveResult(s *summary.Summary, dir string, charts bool) (page.Page, error) {
	p := resultPage(s)
	if !charts {
		leaveOutCharts(&p)
	}
	data, err := encode(s)
	if err != nil {
		return p, err
	}
	return p, savePage(dir, p, files{"summary.json": data, "summary.md": []byte(p.Markdown()), "samples.csv": samplesCSV(s)})
}

// meansTitle is a table title for the terminal, which shows no notes. It stops a mean of percentiles being read as a pooled one.
const meansTitle = "Means over the repetitions, percentiles included; geometric for times that are all above zero"

// briefMetrics are the metrics that the terminal shows, in addition to any error count above zero.
var briefMetrics = []string{
	"delivered", "lost", "retained_expected", "retained_missing", "delivered_per_s", "consumer_evenness",
	"latency_p50_ms", "latency_p99_ms", "connect_p99_ms", "broker_cpu_s", "broker_cpu_percent",
	"broker_memory_peak_bytes", "broker_memory_growth_per_wave_bytes", "net_rx_bytes", "net_tx_bytes", "generator_cpu_percent",
}

func resultPage(s *summary.Summary) page.Page {
	p := page.Page{Title: loadName(s) + " on " + brokerName(s), Finding: s.Finding, Warnings: messages(s.Warnings), Figures: resultFigures(s)}
	if p.Tone = toneOf(s.Problems(""), s.Warnings); s.Runs == 0 {
		p.Tone = page.Bad
	}
	addLogs(&p, "the broker", "", s)
	if s.Growth != nil {
		p.Details = append(p.Details, s.Growth.Finding)
	}
	for _, t := range s.Thresholds {
		if s.Runs > 0 {
			p.Details = append(p.Details, "Threshold "+t.Outcome+".")
		}
	}

	brief := page.Table{Title: meansTitle, Head: []string{"", "mean", "95% interval"}}
	all := page.Table{
		Title: "Metrics", Head: []string{"Metric", "Mean and 95% interval", "Median", "Std. dev."},
		Note: "Each repetition is one sample, and intervals are Student's t. A time that is above zero in all of them has its geometric mean, with the interval taken on the logarithms. " +
			"Other means are arithmetic, and their intervals stop at zero. Totals span a whole repetition; rates and percentages span its publishing phase. " +
			"A percentile here is taken in each repetition, and then averaged.",
	}
	pooled := page.Table{Title: "Percentiles of all repetitions together", Head: []string{"Metric", "Pooled"}, Note: "These come from the merged histograms."}
	for _, m := range metric.All {
		stat, ok := s.Metrics[m.Name]
		if !ok {
			continue
		}
		mean, scale, deviation := meanCell(s, m), m.Unit.ScaleFor(stat.Shown.Value), "–"
		if stat.StdDev != nil {
			deviation = summary.Spread(*stat.StdDev, stat.Mean, scale)
		}
		all.Rows = append(all.Rows, []page.Cell{{Text: m.Title, Small: "(" + m.Name + ")"}, mean, {Text: m.Unit.Format(stat.Median)}, {Text: deviation}})
		if slices.Contains(briefMetrics, m.Name) || m.Kind == metric.ErrorCount && stat.Mean > 0 {
			brief.Rows = append(brief.Rows, []page.Cell{{Text: m.Title}, {Text: mean.Text}, {Text: stat.Interval()}})
		}
		if v, ok := s.Pooled[m.Name]; ok {
			pooled.Rows = append(pooled.Rows, []page.Cell{{Text: m.Title}, {Text: m.Unit.Format(v)}})
		}
	}
	if s.Runs == 1 {
		brief.Title, brief.Head = "", []string{"", "value", ""}
	}
	p.Brief, p.Tables = []page.Table{brief, workerTable(s)}, []page.Table{all, pooled, workerTable(s)}
	addProfile(&p, s)
	addReproduction(&p, s)
	return p
}

// meanCell shows a metric's average with its interval.
func meanCell(s *summary.Summary, m metric.Metric) page.Cell {
	stat, ok := s.Metrics[m.Name]
	if !ok {
		return page.Cell{Text: "–"}
	}
	cell := page.Cell{Text: m.Unit.Format(stat.Shown.Value), Small: stat.Interval()}
	if cell.Small != "" && !strings.HasPrefix(cell.Small, "±") {
		cell.Small = "(" + cell.Small + ")"
	}
	if m.Kind == metric.ErrorCount && stat.Mean > 0 {
		cell.Tone = page.Bad
	}
	return cell
}

func workerTable(s *summary.Summary) page.Table {
	t := page.Table{Title: "Workers", Head: []string{"Worker", "Clients", "CPU", "Send lag, p99", "Clock error"}, Note: "CPU spans the publishing phase; 100% is one core."}
	for _, w := range s.Workers() {
		lag, clock := "–", "–"
		if w.SendLagNs > 0 { // a worker with no fixed-rate publisher has no send lag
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

// addReproduction adds what is needed to reproduce the results: the commands, the machines and the brokers' settings, each once.
func addReproduction(p *page.Page, all ...*summary.Summary) {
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
		if len(s.Logs) > 0 {
			fact("Broker logs", "in the folder logs of each result")
		}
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
	// Facts with the same name are grouped, in the order in which the names first appeared.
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
