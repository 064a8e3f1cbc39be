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
