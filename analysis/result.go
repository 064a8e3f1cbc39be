package analysis

import (
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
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
const meansTitle = "Means over the repetitions' own figures (geometric for times)"

// briefMetrics returns the metrics that the terminal shows, in order. They include any error count above zero.
func briefMetrics(s *summary.Summary) []metric.Metric {
	lead := s.Focus().Lead()
	names := slices.Concat(s.Features(), []string{
		lead.Amount, lead.Median, lead.Tail, "retained_expected", "wills_expected", "consumer_evenness", "connect_p99_ms", "broker_cpu_s", "broker_cpu_percent",
		"broker_memory_peak_bytes", "broker_memory_growth_per_wave_bytes", "net_rx_bytes", "net_tx_bytes", "generator_cpu_percent",
	}, map[summary.Focus][]string{
		summary.Delivering: {"delivered", "lost"},
		summary.Publishing: {"published", "broker_cpu_per_publish_ns"},
		summary.Receiving:  {"foreign"},
		summary.Connecting: {"subscribe_p99_ms", "broker_cpu_per_connect_ns", "broker_memory_per_client_bytes"},
	}[s.Focus()])
	if s.Sum("backlog") > 0 {
		names = append(names, "backlog")
	} else if s.Shows("return_s") { // the clients subscribed again
		names = append(names, "subscribe_p99_ms")
	}
	return slices.DeleteFunc(slices.Clone(metric.All), func(m metric.Metric) bool {
		return !s.Shows(m.Name) || !slices.Contains(names, m.Name) && !s.IsError(m)
	})
}

// titleIn returns a metric's title, with what a reader of this result must know so as not to misread it.
func titleIn(s *summary.Summary, m metric.Metric) string {
	switch {
	case m.Name == "published_per_s" && s.Total.Counts.Refused > 0:
		return m.Title + ", with the refused"
	case m.Name == "foreign" && s.Focus() == summary.Receiving:
		return "Received from outside"
	case m.Name == "disconnects" && len(s.Faults) > 0:
		return "Disconnects, with those that faults caused"
	}
	return m.Title
}

func resultPage(s *summary.Summary) page.Page {
	p := page.Page{Title: loadName(s) + " on " + s.BrokerName(), Subtitle: describeSetup(s), Finding: s.Finding, Warnings: messages(s.Warnings)}
	addFigures(&p, s)
	if p.Tone = toneOf(s.Problems(""), s.Warnings); s.Runs == 0 {
		p.Tone = page.Bad
	}
	addLogs(&p, "the broker", "", s)
	if tls := s.DescribeTLS(); tls != "" {
		p.Details = append(p.Details, "The clients negotiated "+tls+".")
	}
	if s.Growth != nil {
		p.Details = append(p.Details, s.Growth.Finding)
	}
	for _, t := range s.Thresholds {
		if s.Runs > 0 {
			p.Details = append(p.Details, summary.JoinSentences("Threshold "+t.Outcome+".", notCounted(s, t)))
		}
	}

	brief := page.Table{Title: meansTitle, Head: []string{"", "mean", "95% interval"}}
	all := page.Table{
		Title: "All metrics", Head: []string{"Metric", "Mean and 95% interval", "Median", "Std. dev."},
		Note: "Each repetition is one sample, and intervals are Student's t. A time that is above zero in all of them has its geometric mean, with the interval taken on the logarithms. " +
			"Other means are arithmetic, and their intervals stop at zero. Totals span a whole repetition; rates and percentages span its publishing phase. " +
			"A percentile here is taken in each repetition, and then averaged.",
	}
	pooled := page.Table{Title: "Percentiles of all repetitions together", Head: []string{"Metric", "Pooled"}, Note: "These come from the merged histograms."}
	for _, m := range metric.All {
		if !s.Shows(m.Name) {
			continue
		}
		stat := s.Metrics[m.Name]
		mean, scale, deviation := meanCell(s, m), m.Unit.ScaleFor(stat.Shown.Value), "–"
		if stat.StdDev != nil {
			deviation = summary.Spread(*stat.StdDev, stat.Mean, scale)
		}
		all.Rows = append(all.Rows, []page.Cell{{Text: titleIn(s, m), Small: "(" + m.Name + ")"}, mean, {Text: m.Unit.Format(stat.Median)}, {Text: deviation}})
		if v, ok := s.Pooled[m.Name]; ok {
			pooled.Rows = append(pooled.Rows, []page.Cell{{Text: m.Title}, {Text: m.Unit.Format(v)}})
		}
	}
	main := page.Table{Title: "Main figures", Head: all.Head[:2], Note: meansTitle + "."}
	for _, m := range briefMetrics(s) {
		main.Rows = append(main.Rows, []page.Cell{{Text: titleIn(s, m)}, meanCell(s, m)})
		brief.Rows = append(brief.Rows, []page.Cell{{Text: titleIn(s, m)}, {Text: meanCell(s, m).Text}, {Text: s.Metrics[m.Name].Interval()}})
	}
	if s.Runs == 1 {
		brief.Title, brief.Head = "", []string{"", "value", ""}
	}
	p.Brief, p.Leading = []page.Table{brief, briefNodeTable(s), workerTable(s)}, []page.Table{faultTable(s), accountTable(s)}
	p.Tables = append([]page.Table{main, nodeTable(s), workerTable(s)}, folded(all, pooled)...)
	addProfile(&p, s)
	addReproduction(&p, s)
	sayOnce(&p)
	return p
}

// notCounted keeps a passed threshold on loss from being read as "everything arrived".
func notCounted(s *summary.Summary, t summary.Threshold) string {
	if threshold, _ := metric.ParseThreshold(t.Threshold); threshold.Metric != "lost" || !t.Passed || s.Total.Counts.Excused == 0 {
		return ""
	}
	return "It does not count the " + metric.Number(float64(s.Total.Counts.Excused)) + " that did not arrive and had not been promised; a threshold on excused does."
}

// meanCell shows a metric's average with its interval.
func meanCell(s *summary.Summary, m metric.Metric) page.Cell {
	switch unended := m.Unended(s.Repetitions) != ""; {
	case unended && !s.Shows(m.Name):
		return page.Cell{Text: "never", Tone: page.Bad}
	case unended:
		return page.Cell{Text: "at least " + statCell(s.Metrics[m.Name]).Text, Tone: page.Bad}
	case !s.Shows(m.Name):
		return page.Cell{Text: "–"}
	}
	cell := statCell(s.Metrics[m.Name])
	if s.IsError(m) {
		cell.Tone = page.Bad
	}
	return cell
}

func statCell(stat summary.Stat) page.Cell {
	cell := page.Cell{Text: stat.Unit.Format(stat.Shown.Value), Small: stat.Interval()}
	if cell.Small != "" && !strings.HasPrefix(cell.Small, "±") {
		cell.Small = "(" + cell.Small + ")"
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
