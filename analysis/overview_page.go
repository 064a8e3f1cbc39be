package analysis

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
)

func (o *overview) save(dir string, charts bool) (page.Page, error) {
	p := o.page()
	if !charts {
		leaveOutCharts(&p)
	}
	o.Finding = p.Finding
	data, err := encode(o)
	if err != nil {
		return p, err
	}
	return p, savePage(dir, p, files{"summary.json": data, "summary.md": []byte(p.Markdown()), "metrics.csv": o.metricsCSV()})
}

func (o *overview) page() page.Page {
	p := page.Page{Title: o.subtitle(), Warnings: messages(o.Warnings)}
	p.Tables = []page.Table{
		o.table("CPU, memory and time", "CPU=broker_cpu_s", "User=broker_cpu_user_s", "System=broker_cpu_system_s", "While publishing=broker_cpu_percent",
			"Per delivery=broker_cpu_per_delivery_ns", "Per publish=broker_cpu_per_publish_ns", "Peak memory=broker_memory_peak_bytes", "Per client=broker_memory_per_client_bytes", "Length=repetition_s"),
		o.table("Network", "Bytes in=net_rx_bytes", "Bytes out=net_tx_bytes", "Packets in=net_rx_packets", "Packets out=net_tx_packets"),
		o.table("Messages and latency", "Delivered=delivered", "Lost=lost", "Not sent=unsent", "Retained missing=retained_missing", "Rate=delivered_per_s", "Median=latency_p50_ms", "p99=latency_p99_ms",
			"Maximum=latency_max_ms", "Connect p99=connect_p99_ms", "Evenness=consumer_evenness"),
		o.table("Other main metrics of these loads", o.otherColumns()...),
	}
	brief := withoutIntervals(o.table(meansTitle, o.briefColumns()...))
	if o.Capacity != nil {
		o.describeCapacity(&p)
	} else {
		ratioTables := o.ratioTables()
		p.Brief, p.Tables, p.Figures = append([]page.Table{brief}, ratioTables...), append(ratioTables, p.Tables...), o.figures()
		if faults := o.faultTable(); len(faults.Rows) > 0 {
			// The terminal leaves out the ratios, since a table of them for each fault would bury this one.
			p.Leading, p.Brief = []page.Table{faults}, p.Brief[:1]
		}
		o.describe(&p)
	}
	o.addFailures(&p)
	o.addProfiles(&p)
	addReproduction(&p, summaries(o.all)...)
	return p
}

// shortTitles are the headings of the metrics that loads lead with or feature, where a table has many columns.
var shortTitles = map[string]string{
	"delivered_per_s": "delivered", "latency_p50_ms": "median", "latency_p99_ms": "p99",
	"published_per_s": "published", "ack_p50_ms": "ack median", "ack_p99_ms": "ack p99",
	"received_per_s": "received", "subscribe_p50_ms": "subscribe median", "subscribe_p99_ms": "subscribe p99",
	"connections": "connected", "connect_p50_ms": "connect median", "connect_p99_ms": "connect p99",
	"refused": "refused", "retained_missing": "retained missing", "wills_missing": "wills missing", "wills_unexpected": "wills without cause",
	"backlog_drained_per_s": "drain rate", "return_s": "time to return",
	"sessions_lost": "sessions lost", "never_back": "never back", "outage_s": "outage", "recovery_s": "recovery", "unrecovered": "unrecovered",
}

func capitalised(s string) string { return strings.ToUpper(s[:1]) + s[1:] }

func (o *overview) lead() summary.Lead { return summary.FocusOf(summaries(o.Parts)...).Lead() }

// briefColumns returns the terminal's columns. They have the rate of every load, but only one kind of time.
func (o *overview) briefColumns() (columns []string) {
	add := func(name string) { columns = appendNew(columns, shortTitles[name]+"="+name) }
	lead := o.lead()
	add(lead.Amount)
	for _, p := range o.Parts {
		if p.Focus() != summary.Connecting {
			add(p.Focus().Lead().Amount)
		}
	}
	columns = append(columns, "lost=lost")
	for _, p := range o.Parts {
		for _, name := range p.Features() {
			if p.HasFaults() && slices.Contains(summary.FaultMetrics, name) {
				continue // the table of faults has them
			}
			if m := metric.Named(name); m.Kind != metric.ErrorCount || p.IsError(m) {
				add(name)
			}
		}
	}
	add(lead.Median)
	add(lead.Tail)
	return append(columns, "broker CPU=broker_cpu_s", "memory=broker_memory_peak_bytes")
}

// otherColumns returns the metrics that some part leads with or features, and that the other tables lack.
func (o *overview) otherColumns() (columns []string) {
	for _, p := range o.Parts {
		names := p.Features()
		if lead := p.Focus().Lead(); p.Focus() != summary.Delivering {
			names = append([]string{lead.Amount, lead.Median, lead.Tail}, names...)
		}
		for _, name := range names {
			if name != "retained_missing" && name != "connect_p99_ms" {
				columns = appendNew(columns, capitalised(shortTitles[name])+"="+name)
			}
		}
	}
	return columns
}

// subtitle says what ran.
func (o *overview) subtitle() string {
	switch len(o.brokers) {
	case 0:
		return o.Name
	case 1:
		return o.Name + " on " + brokerName(o.all[0].Summary)
	}
	return o.Name + " on " + strings.Join(o.brokers, ", ")
}

func (o *overview) describe(p *page.Page) {
	thresholds, runs := 0, 0
	p.Details = o.ratioFindings()
	for _, part := range o.all {
		thresholds, runs = thresholds+len(part.Thresholds), runs+part.Runs
		if part.Growth != nil {
			p.Details = append(p.Details, o.name(part)+": "+part.Growth.Finding)
		}
		for _, t := range part.Thresholds {
			if !t.Passed && part.Runs > 0 {
				p.Details = append(p.Details, o.name(part)+": threshold "+t.Outcome+".")
			}
		}
	}
	problems := o.problems(o.all)
	sentences := summary.Headline(problems)
	if runs == 0 {
		sentences = append(sentences, summary.NothingFinished)
	} else {
		brokers, cases := o.distinctKeys(func(p part) string { return p.Label }), o.distinctKeys(func(p part) string { return p.Case })
		sentences = append(sentences, fmt.Sprintf("Measured %s on %s.", metric.Counted(len(cases), "load"), metric.Counted(len(brokers), "broker")),
			summary.DescribeCounts(problems, summaries(o.all)...))
	}
	if slices.ContainsFunc(o.Parts, func(p part) bool { return p.HasBacklog() }) {
		sentences = append(sentences, "Latency includes the time for which subscribers were offline.")
	}
	p.Finding, p.Tone = strings.Join(sentences, " ")+o.cpuRange(), toneOf(problems, o.Warnings)
	// A threshold cannot be said to have passed for a repetition that did not finish.
	if thresholds > 0 && !slices.ContainsFunc(problems, func(p summary.Problem) bool { return p.EndedEarly() || p.Code == summary.ThresholdCode }) {
		p.Details = append(p.Details, "Every threshold passed.")
	}
}

// distinctKeys returns the distinct keys of the parts that have a finished repetition.
func (o *overview) distinctKeys(key func(part) string) (keys []string) {
	for _, p := range o.Parts {
		keys = appendNew(keys, key(p))
	}
	return keys
}

func (o *overview) cpuRange() string {
	const name = "broker_cpu_s"
	measured := slices.DeleteFunc(slices.Clone(o.Parts), func(p part) bool { return p.Metrics[name].Values == nil })
	if len(measured) < 2 || len(o.cases) < 2 {
		return ""
	}
	byCPU := func(a, b part) int { return cmp.Compare(a.Metrics[name].Shown.Value, b.Metrics[name].Shown.Value) }
	least, most := slices.MinFunc(measured, byCPU), slices.MaxFunc(measured, byCPU)
	return fmt.Sprintf(" A repetition cost the broker from %s of CPU (%s) to %s (%s).",
		metric.Seconds.Format(least.Metrics[name].Shown.Value), o.name(least), metric.Seconds.Format(most.Metrics[name].Shown.Value), o.name(most))
}

// table has a row for each part. A column is written "Heading=metric", and is left out where no part measured it.
func (o *overview) table(title string, columns ...string) page.Table {
	t := page.Table{Title: title, Head: []string{""}, Note: meansTitle + ". The small figures are 95% intervals."}
	for _, p := range o.all {
		t.Rows = append(t.Rows, []page.Cell{o.nameCell(p)})
	}
	for _, column := range columns {
		heading, name, _ := strings.Cut(column, "=")
		if !o.measured(name) {
			continue
		}
		t.Head = append(t.Head, heading)
		for i, p := range o.all {
			t.Rows[i] = append(t.Rows[i], meanCell(p.Summary, metric.Named(name)))
		}
	}
	if len(t.Head) == 1 {
		t.Rows = nil
	}
	return t
}

func (o *overview) measured(name string) bool {
	return slices.ContainsFunc(o.Parts, func(p part) bool { return p.Shows(name) })
}

// shownValues returns a metric's value in each repetition, or nothing where the part does not show that metric or a time had no end.
func (p part) shownValues(m metric.Metric) []float64 {
	if !p.Shows(m.Name) || m.Unended(p.Repetitions) != "" {
		return nil
	}
	return m.Values(p.Repetitions)
}
