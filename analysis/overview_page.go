package analysis

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

func (o *overview) save(dir string) (page.Page, error) {
	p := o.page()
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
			"Per delivery=broker_cpu_per_delivery_ns", "Peak memory=broker_memory_peak_bytes", "Per client=broker_memory_per_client_bytes", "Length=repetition_s"),
		o.table("Network", "Bytes in=net_rx_bytes", "Bytes out=net_tx_bytes", "Packets in=net_rx_packets", "Packets out=net_tx_packets"),
		o.table("Messages and latency", "Delivered=delivered", "Lost=lost", "Rate=delivered_per_s", "Median=latency_p50_ms", "p99=latency_p99_ms",
			"Maximum=latency_max_ms", "Connect p99=connect_p99_ms", "Evenness=consumer_evenness"),
	}
	brief := o.table(meansTitle, "delivered=delivered_per_s", "lost=lost", "median=latency_p50_ms", "p99=latency_p99_ms", "broker CPU=broker_cpu_s", "memory=broker_memory_peak_bytes")
	for _, row := range brief.Rows {
		for i := range row {
			row[i].Small = "" // a terminal has no room for the intervals
		}
	}
	if o.Capacity != nil {
		o.describeCapacity(&p)
	} else {
		ratioTables := o.ratioTables()
		p.Brief, p.Tables, p.Figures = append([]page.Table{brief}, ratioTables...), append(ratioTables, p.Tables...), o.figures()
		o.describe(&p)
	}
	reproduce(&p, o.summaries()...)
	return p
}

// subtitle says what ran.
func (o *overview) subtitle() string {
	switch len(o.brokers) {
	case 0:
		return o.Name
	case 1:
		return o.Name + " on " + brokerName(o.Parts[0].Summary)
	}
	return o.Name + " on " + strings.Join(o.brokers, ", ")
}

func (o *overview) describe(p *page.Page) {
	var total record.Counts
	var lossy []string
	failed, thresholds, runs := 0, 0, 0
	for _, part := range o.Parts {
		c := part.Total.Counts
		total.Delivered, total.Lost, runs = total.Delivered+c.Delivered, total.Lost+c.Lost, runs+part.Runs
		failed, thresholds = failed+failedThresholds(part.Summary), thresholds+len(part.Thresholds)
		if c.Lost > 0 {
			lossy = append(lossy, o.name(part))
		}
		if part.Growth != nil {
			p.Details = append(p.Details, o.name(part)+": "+part.Growth.Finding)
		}
		for _, t := range part.Thresholds {
			if !t.Passed {
				p.Details = append(p.Details, o.name(part)+": threshold "+t.Outcome+".")
			}
		}
	}
	p.Finding = fmt.Sprintf("%s on %s: %s delivered in %s, ", summary.Counted(len(o.cases), "load"), summary.Counted(len(o.brokers), "broker"),
		summary.Counted(total.Delivered, "message"), summary.Counted(runs, "repetition"))
	if total.Lost > 0 {
		p.Finding += "and " + metric.Number(float64(total.Lost)) + " lost (" + some(lossy) + ")."
	} else {
		p.Finding += "with none lost."
	}
	p.Finding += o.cpuRange()
	if len(o.Warnings) > 0 {
		p.Tone = page.Unsure
	}
	if failed > 0 {
		p.Finding, p.Tone = fmt.Sprintf("%d of %s failed. %s", failed, summary.Counted(thresholds, "threshold check"), p.Finding), page.Bad
	} else if thresholds > 0 {
		p.Details = append(p.Details, "Every threshold passed.")
	}
	p.Details = append(o.ratioFindings(), p.Details...)
}

func (o *overview) cpuRange() string {
	const name = "broker_cpu_s"
	measured := slices.DeleteFunc(slices.Clone(o.Parts), func(p part) bool { return p.Metrics[name].Values == nil })
	if len(measured) < 2 || len(o.cases) < 2 {
		return ""
	}
	byCPU := func(a, b part) int { return cmp.Compare(a.Metrics[name].Mean, b.Metrics[name].Mean) }
	least, most := slices.MinFunc(measured, byCPU), slices.MaxFunc(measured, byCPU)
	return fmt.Sprintf(" A repetition cost the broker from %s of CPU (%s) to %s (%s).",
		metric.Seconds.Format(least.Metrics[name].Mean), o.name(least), metric.Seconds.Format(most.Metrics[name].Mean), o.name(most))
}

// table has a row for each part. A column is written "Heading=metric", and is left out where no part measured it.
func (o *overview) table(title string, columns ...string) page.Table {
	t := page.Table{Title: title, Head: []string{""}, Note: meansTitle + ", with 95% intervals."}
	for _, p := range o.Parts {
		t.Rows = append(t.Rows, []page.Cell{{Text: o.name(p)}})
	}
	for _, column := range columns {
		heading, name, _ := strings.Cut(column, "=")
		if !o.measured(name) {
			continue
		}
		t.Head = append(t.Head, heading)
		for i, p := range o.Parts {
			t.Rows[i] = append(t.Rows[i], meanCell(p.Summary, metric.Named(name)))
		}
	}
	if len(t.Head) == 1 {
		t.Rows = nil
	}
	return t
}

func (o *overview) measured(name string) bool {
	return slices.ContainsFunc(o.Parts, func(p part) bool { return p.Metrics[name].Values != nil })
}
