package analysis

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
)

// maxFaultColumns is the number of faults beyond which they become the rows of their table, unless there are even more brokers.
const maxFaultColumns = 4

// faultAnswer says what each broker lost, and how long it was out.
func (o *overview) faultAnswer() answer {
	a := answer{tables: []page.Table{o.faultTable()}, charts: []string{"loss", "outage", "recovery"}}
	var broke, kept []string
	for _, broker := range o.brokers {
		parts := slices.DeleteFunc(slices.Clone(o.Parts), func(p part) bool { return p.shown != broker || len(p.Faults) == 0 })
		var lossy []string
		for _, p := range parts {
			if p.BrokePromises() {
				lossy = append(lossy, p.Case)
			}
		}
		switch {
		case len(lossy) > 0 && len(o.cases) > 1:
			broke = append(broke, broker+" under "+summary.InWords(lossy, maxNamed))
		case len(lossy) > 0:
			broke = append(broke, broker)
		// A broker that did not come through, or promised nothing, has not shown that it keeps its promises.
		case o.cameThrough(broker) && slices.ContainsFunc(parts, func(p part) bool { return p.Total.Counts.Acknowledged > 0 && p.Total.Counts.Expected > 0 }):
			kept = append(kept, broker)
		}
	}
	if len(broke) > 0 {
		a.details = append(a.details, "Lost what it had promised: "+strings.Join(broke, "; ")+".")
	}
	if len(kept) > 0 {
		a.details = append(a.details, "Lost nothing that it had promised, under the faults: "+summary.InWords(kept, len(kept))+".")
	}
	if outage := o.longestOutage(); outage != "" {
		a.details = append(a.details, outage)
	}
	return a
}

// cameThrough reports whether a broker was given each of its faults, and served again after all of them.
func (o *overview) cameThrough(broker string) bool {
	return !slices.ContainsFunc(o.all, func(p part) bool {
		return p.shown == broker && p.HasFaults() &&
			(len(p.Faults) == 0 || p.failedItself() || p.Sum("unrecovered") > 0 || slices.ContainsFunc(p.Repetitions, metric.NeverResumed))
	})
}

// longestOutage gives each broker's longest outage under any fault, or its slowest answer if no delivery was due during them.
func (o *overview) longestOutage() string {
	parts := slices.DeleteFunc(slices.Clone(o.Parts), func(p part) bool { return len(p.Faults) == 0 })
	title, longest := "Longest outage", func(p part) (float64, bool) { return p.Range("outage_s").Hi, p.Shows("outage_s") }
	if !slices.ContainsFunc(parts, func(p part) bool { return p.Shows("outage_s") }) {
		title, longest = "Longest time from the end of a fault until the broker answered", func(p part) (float64, bool) {
			r, n := summary.Occurrences(p.Faults).Range(timeToAnswer)
			return r.Hi, n > 0
		}
	}
	var items []string
	for _, broker := range o.brokers {
		var times []float64
		for _, p := range parts {
			if t, ok := longest(p); ok && p.shown == broker {
				times = append(times, t)
			}
		}
		if !o.cameThrough(broker) {
			items = append(items, broker+" did not come through every fault")
		} else if len(times) > 0 {
			items = append(items, broker+" "+summary.RangeOf([]float64{slices.Max(times)}).Seconds())
		}
	}
	if len(items) == 0 {
		return ""
	}
	return title + ": " + strings.Join(items, "; ") + "."
}

// faultTable sets the brokers against the cases that have faults, with each broker's acknowledged rate. It has no rows without such cases.
func (o *overview) faultTable() page.Table {
	t := page.Table{
		Title: "What each fault cost in a repetition", Head: []string{""},
		Note: "Lost counts what the broker had acknowledged and owed, once for each subscriber; missed counts what it had not promised. A range spans the repetitions. " +
			"Where no delivery was due during the fault, a cell has the time from its end until the broker answered, in place of the outage. " +
			"Only a rate at max shows a broker's speed: a paced one is what the scenario asked for.",
	}
	var cases []string
	for _, p := range o.all {
		if p.HasFaults() {
			cases = appendNew(cases, p.Case)
		}
	}
	if len(cases) == 0 {
		return t
	}
	t.Head = slices.Concat(t.Head, cases, []string{"Acknowledged rate"})
	// The name of a single load is in the title already, and may not say what its faults are.
	if i := slices.IndexFunc(o.Parts, func(p part) bool { return len(p.Faults) > 0 }); i >= 0 && len(o.cases) == 1 {
		var names []string
		for _, planned := range summary.ByPlannedFault(o.Parts[i].Faults) {
			names = appendNew(names, planned[0].Name())
		}
		t.Head[1] = summary.InWords(names, maxNamed)
	}
	for _, broker := range o.brokers {
		row := []page.Cell{{Text: broker}}
		for _, name := range cases {
			cell := page.Cell{Text: "–"}
			if i := slices.IndexFunc(o.all, func(p part) bool { return p.shown == broker && p.Case == name }); i >= 0 {
				cell = faultCell(o.all[i])
			}
			cell.Prose = true
			row = append(row, cell)
		}
		t.Rows = append(t.Rows, append(row, o.acknowledgedRate(broker)))
	}
	if len(cases) > max(maxFaultColumns, len(o.brokers)) {
		return transposed(t)
	}
	return t
}

func transposed(t page.Table) page.Table {
	head, rows := []string{t.Head[0]}, make([][]page.Cell, len(t.Head)-1)
	for i, name := range t.Head[1:] {
		rows[i] = []page.Cell{{Text: name}}
	}
	for _, row := range t.Rows {
		head = append(head, row[0].Text)
		for i, cell := range row[1:] {
			rows[i] = append(rows[i], cell)
		}
	}
	t.Head, t.Rows = head, rows
	return t
}

// acknowledgedRate takes a broker's rate from the parts that say most about its speed, and says which those are.
func (o *overview) acknowledgedRate(broker string) page.Cell {
	for _, source := range []struct {
		faults, closedLoop bool
		name               string
	}{{false, true, "at max, no fault"}, {false, false, "paced, no fault"}, {true, true, "at max, with faults"}, {true, false, "paced, with faults"}} {
		var rates []float64
		for _, p := range o.Parts {
			if rate, ok := p.Metrics["acknowledged_per_s"]; ok && p.shown == broker && p.HasFaults() == source.faults && p.Scenario.ClosedLoop == source.closedLoop {
				rates = append(rates, rate.Mean)
			}
		}
		if len(rates) > 0 {
			return page.Cell{Text: summary.RangeOf(rates).Format(metric.PerSecond.Format), Small: "(" + source.name + ")"}
		}
	}
	return page.Cell{Text: "–"}
}

// faultCell says what one broker lost in one case, and how long its deliveries stopped.
func faultCell(p part) page.Cell {
	switch {
	case p.failedItself():
		return page.Cell{Text: "failed", Tone: page.Bad}
	case p.Runs == 0:
		return page.Cell{Text: "unfinished", Tone: page.Unsure}
	case len(p.Faults) == 0:
		return page.Cell{Text: "no fault began", Tone: page.Unsure}
	}
	cell := page.Cell{Text: p.Range("lost").String() + " lost", Tone: page.Good}
	if c := p.Total.Counts; c.Expected+c.Excused == 0 {
		cell = page.Cell{Text: "nothing owed"}
	} else if c.Lost > 0 {
		cell.Tone = page.Bad
	} else if c.Acknowledged == 0 {
		cell = page.Cell{Text: "nothing promised"}
	}
	for _, count := range [][3]string{
		{"sessions_lost", "session", "sessions"}, {"retained_missing", "retained", "retained"}, {"wills_missing", "will", "wills"}, {"duplicated", "duplicate", "duplicates"},
	} {
		if r := p.Range(count[0]); r.Hi > 0 {
			cell.Text, cell.Tone = cell.Text+", "+r.Counted(count[1], count[2]), page.Bad
		}
	}
	if r := p.Range("excused"); r.Hi > 0 {
		if cell.Text += ", " + r.String() + " missed"; cell.Tone == page.Good {
			cell.Tone = page.Unsure
		}
	}
	if failed := p.Runs - len(metric.Named("recovery_s").Values(p.Repetitions)); p.Sum("unrecovered") > 0 {
		return page.Cell{Text: strings.TrimSuffix(fmt.Sprintf("never recovered in %d of %d", failed, p.Runs), " in 1 of 1"), Small: "(" + cell.Text + ")", Tone: page.Bad}
	}
	switch answered, n := summary.Occurrences(p.Faults).Range(timeToAnswer); {
	case slices.ContainsFunc(p.Repetitions, metric.NeverResumed):
		cell.Small = "(deliveries never resumed)"
	case p.Shows("outage_s"):
		cell.Small = "(outage " + p.Range("outage_s").Seconds() + ")"
	case n > 0:
		cell.Small = "(answered in " + answered.Seconds() + ")"
	}
	return cell
}
