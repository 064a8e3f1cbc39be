package analysis

import (
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
)

func (o *overview) save(dir string, charts bool) (page.Page, error) {
	o.linkParts(dir)
	p := o.page()
	if !charts {
		leaveOutCharts(&p)
	}
	data, err := encode(o)
	if err != nil {
		return p, err
	}
	return p, savePage(dir, p, files{"summary.json": data, "summary.md": []byte(p.Markdown()), "metrics.csv": o.metricsCSV()})
}

func (o *overview) page() page.Page {
	p := page.Page{Title: o.subtitle(), Subtitle: describeSetup(summaries(o.all)...), Warnings: messages(o.Warnings)}
	p.Tables = folded(
		o.table("CPU, memory and time", "CPU=broker_cpu_s", "User=broker_cpu_user_s", "System=broker_cpu_system_s", "While publishing=broker_cpu_percent",
			"Per delivery=broker_cpu_per_delivery_ns", "Per publish=broker_cpu_per_publish_ns", "Peak memory=broker_memory_peak_bytes", "Per client=broker_memory_per_client_bytes", "Length=repetition_s"),
		o.table("Network", "Bytes in=net_rx_bytes", "Bytes out=net_tx_bytes", "Packets in=net_rx_packets", "Packets out=net_tx_packets"),
		o.table("Messages and latency", "Delivered=delivered", "Lost=lost", "Not sent=unsent", "Retained missing=retained_missing", "Rate=delivered_per_s", "Median=latency_p50_ms", "p99=latency_p99_ms",
			"Maximum=latency_max_ms", "Connect p99=connect_p99_ms", "Evenness=consumer_evenness"),
		o.table("Other main metrics of these loads", o.otherColumns()...),
	)
	if o.Capacity != nil {
		o.describeCapacity(&p)
	} else {
		o.describe(&p)
	}
	for _, part := range o.all {
		if part.link != "" {
			p.Links = append(p.Links, page.Link{Text: o.linkText(part), Folder: part.link})
		}
	}
	o.addFailures(&p)
	o.addProfiles(&p)
	addReproduction(&p, summaries(o.all)...)
	sayOnce(&p)
	return p
}

// linkText names a part among the links. Several trials of a search have one load, so they go by their folders.
func (o *overview) linkText(p part) string {
	if o.Capacity != nil {
		return p.Folder
	}
	return o.name(p)
}

// mainTable has the main figures of every part.
func (o *overview) mainTable() page.Table {
	t := o.table(meansTitle, o.briefColumns()...)
	t.Note, t.Terse = "The small figures are 95% intervals.", true
	return t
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

// capitalised starts a sentence or a heading. A percentile keeps its small letter.
func capitalised(s string) string {
	if strings.HasPrefix(s, "p99") {
		return s
	}
	return strings.ToUpper(s[:1]) + s[1:]
}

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
	if columns = append(columns, "broker CPU=broker_cpu_s"); len(o.Sweeps) > 0 { // a broker is sized by its share of a core
		columns = append(columns, "of a core=broker_cpu_percent")
	}
	return append(columns, "memory=broker_memory_peak_bytes")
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
	if len(o.brokers) == 0 {
		return o.Name
	}
	return o.Name + " on " + strings.Join(o.brokers, ", ")
}

func (o *overview) hasFaults() bool {
	return slices.ContainsFunc(o.all, func(p part) bool { return p.HasFaults() })
}

// choose returns the answer to the question that the experiment asks, and adds to the page the answers to any other.
func (o *overview) choose(p *page.Page) answer {
	ratios := o.ratioTables()
	if len(ratios) > 1 {
		ratios = folded(ratios...)
	}
	switch compared := len(o.comparedCases()) > 0; {
	case o.verdict != "":
		p.Tables = append(ratios, p.Tables...)
		link := page.Table{Title: "The verdict", Head: []string{""}, Rows: [][]page.Cell{{{Text: "comparison/report.html", Folder: o.verdictLink}}}}
		return answer{
			finding: "This page has the figures of a gate's two sides. The gate's verdict is in comparison/report.html.",
			tables:  []page.Table{link, o.mainTable()}, charts: o.supportingCharts(),
		}
	case o.hasFaults():
		// Latency covers only the messages that arrived, so beside the losses it would flatter the broker that lost most.
		if p.Tables = append(folded(ratios...), p.Tables...); compared {
			p.Tables = append(folded(o.rankingTables()...), p.Tables...)
		}
		return o.faultAnswer()
	case compared:
		if p.Tables = slices.Concat(o.sweepTables(), ratios, p.Tables); len(ratios) == 1 {
			p.Brief = ratios
		}
		return o.rankingAnswer()
	case len(o.Sweeps) > 0:
		if len(o.Sweeps) > 1 {
			p.Brief = []page.Table{o.mainTable()}
		}
		return o.sweepAnswer()
	}
	return answer{tables: []page.Table{o.mainTable()}, charts: o.supportingCharts()}
}

// describe opens the page with the answer. Only what went wrong with the broker or the experiment comes before it.
func (o *overview) describe(p *page.Page) {
	a, problems := o.choose(p), o.problems(o.all)
	before, after := aroundAnswer(slices.DeleteFunc(slices.Clone(problems), func(problem summary.Problem) bool {
		return problem.Overload() && slices.Contains(a.explains, problem.Part)
	}), len(o.all))
	counts := summary.NothingFinished
	if len(o.Parts) > 0 {
		counts = summary.DescribeCounts(problems, summaries(o.all)...)
	}
	if len(o.Parts) > 1 {
		counts = "All parts together: " + counts
	}
	// A page about faults has no latency in view.
	if !o.hasFaults() && slices.ContainsFunc(o.Parts, func(p part) bool { return p.HasBacklog() }) {
		counts += " Latency includes the time for which subscribers were offline."
	}
	lines := slices.Concat([]string{summary.JoinSentences(before, a.finding)}, a.details, []string{after, counts})
	if a.finding == "" && len(a.details) == 0 {
		lines = []string{summary.JoinSentences(lines...)}
	}
	lines = slices.DeleteFunc(lines, func(line string) bool { return line == "" })
	p.Finding, p.Details = lines[0], lines[1:]
	o.Finding = summary.JoinSentences(append([]string{p.Finding}, p.Details...)...)
	p.Details = append(p.Details, o.outcomes(problems)...)
	p.Tone, p.Leading, p.Figures = toneOf(problems, o.Warnings), a.tables, o.figures()
	showFirst(p, a.charts...)
}

// outcomes describes the parts' growth of memory, and their thresholds.
func (o *overview) outcomes(problems []summary.Problem) (details []string) {
	thresholds := 0
	for _, part := range o.all {
		if thresholds += len(part.Thresholds); part.Growth != nil {
			details = append(details, o.name(part)+": "+part.Growth.Finding)
		}
		for _, t := range part.Thresholds {
			if !t.Passed && part.Runs > 0 {
				details = append(details, o.name(part)+": threshold "+t.Outcome+".")
			}
		}
	}
	// A threshold cannot be said to have passed for a repetition that did not finish.
	if thresholds > 0 && !slices.ContainsFunc(problems, func(p summary.Problem) bool { return p.EndedEarly() || p.Code == summary.ThresholdCode }) {
		details = append(details, "Every threshold passed.")
	}
	return details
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
