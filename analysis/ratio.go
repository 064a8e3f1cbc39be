package analysis

import (
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/metric"
	"mqlab/record"
)

// ratios compares one broker with the first broker that has results for the same case.
type ratios struct {
	Case    string           `json:"case"`
	Broker  string           `json:"broker"`
	Base    string           `json:"base"`
	Paired  bool             `json:"paired"`
	Metrics map[string]ratio `json:"metrics"`

	shown string
}

type ratio struct {
	Ratio float64     `json:"ratio"`
	CI95  *[2]float64 `json:"ci95"`
}

// ratioMetrics returns the metrics in which brokers are compared under s's load.
func ratioMetrics(s *summary.Summary) []string {
	lead := s.Focus().Lead()
	names := []string{
		"broker_cpu_s", "broker_cpu_per_delivery_ns", "broker_cpu_per_publish_ns", "broker_memory_peak_bytes",
		lead.Amount, lead.Median, lead.Tail, "backlog_drained_per_s", "return_s", "net_tx_bytes",
	}
	if s.Total.Counts.Published == 0 { // the cost of the clients is then most of what there is to compare
		names = append(names, "broker_cpu_per_connect_ns", "broker_memory_per_client_bytes")
	}
	if s.Total.Counts.Published <= s.Total.Counts.Connects { // the memory is then mostly the clients', not that of messages on their way
		names = append(names, "broker_memory_per_client_at_end_bytes")
	}
	return names
}

func (o *overview) compareBrokers() {
	for _, name := range o.cases {
		parts := o.partsOf(name)
		if len(parts) == 0 {
			continue
		}
		base := parts[0]
		for _, p := range parts[1:] {
			r := ratios{Case: name, Broker: p.Label, Base: base.Label, Paired: verdict.Paired(base.Summary, p.Summary), Metrics: map[string]ratio{}, shown: p.shown}
			for _, metricName := range ratioMetrics(base.Summary) {
				m := metric.Named(metricName)
				change, ok := verdict.Measure(m, base.Summary, p.Summary, summary.Confidence)
				if !ok || change.Absolute || !verdict.Comparable(m, base.Summary, p.Summary) {
					continue
				}
				value := ratio{Ratio: 1 + change.Value}
				if change.Repetitions > 1 && !change.Unbounded {
					value.CI95 = &[2]float64{1 + change.Interval[0], 1 + change.Interval[1]}
				}
				r.Metrics[metricName] = value
			}
			o.Ratios = append(o.Ratios, r)
		}
	}
	o.warnOfSetups()
}

// warnOfSetups warns of what else differs between the brokers of a case. Brokers that differ from the first in the same way share a warning.
func (o *overview) warnOfSetups() {
	const others = "\x00" // it stands for their names, and is in no label
	var warnings []record.Warning
	names := map[record.Warning][]string{}
	for _, name := range o.cases {
		parts := o.partsOf(name)
		for i := 1; i < len(parts); i++ {
			for _, w := range verdict.SetupWarnings(parts[0].Summary, parts[i].Summary, parts[0].shown, others) {
				if names[w] == nil {
					warnings = append(warnings, w)
				}
				names[w] = appendNew(names[w], parts[i].shown)
			}
		}
	}
	for _, w := range warnings {
		w.Message = strings.ReplaceAll(w.Message, others, summary.InWords(names[w], len(names[w])))
		o.Warnings = append(o.Warnings, w)
	}
}

func (o *overview) partsOf(caseName string) []part {
	return slices.DeleteFunc(slices.Clone(o.Parts), func(p part) bool { return p.Case != caseName })
}

func (r ratio) cell() page.Cell {
	cell := page.Cell{Text: metric.Number(r.Ratio) + "×"}
	switch {
	case r.CI95 == nil || r.CI95[0] == r.CI95[1]:
	case summary.TooWide(r.Ratio, r.CI95[1]):
		cell.Small = "(" + summary.TooWideText + ")"
	default:
		cell.Small = "(" + metric.Number(max(r.CI95[0], 0)) + " to " + metric.Number(r.CI95[1]) + ")"
	}
	return cell
}

// ratioTables has a table for each case, with a column for each broker but the first.
func (o *overview) ratioTables() (tables []page.Table) {
	for _, name := range o.cases {
		columns := slices.DeleteFunc(slices.Clone(o.Ratios), func(r ratios) bool { return r.Case != name })
		if len(columns) == 0 {
			continue
		}
		t := page.Table{
			Title: "Ratios to " + o.partsOf(name)[0].shown, Head: []string{""},
			Note: "Ratios of geometric means (arithmetic ones where a value is zero) with 95% intervals, paired by round where the brokers were interleaved. For a verdict, use mqlab compare.",
		}
		if len(o.cases) > 1 {
			t.Title += ": " + name
		}
		for _, r := range columns {
			t.Head = append(t.Head, r.shown)
		}
		for _, metricName := range ratioMetrics(o.partsOf(name)[0].Summary) {
			row, measured := []page.Cell{{Text: metric.Named(metricName).Title}}, false
			for _, r := range columns {
				cell := page.Cell{Text: "–"}
				if value, ok := r.Metrics[metricName]; ok {
					cell, measured = value.cell(), true
				}
				row = append(row, cell)
			}
			if measured {
				t.Rows = append(t.Rows, row)
			}
		}
		tables = append(tables, t)
	}
	return tables
}
