package analysis

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/scaling"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/metric"
)

// sweepAnswer says how the cost grows along the main sweep, and where it bends. Of several lines, it puts the one that grows most into words.
func (o *overview) sweepAnswer() answer {
	lines := o.linesOf(o.Sweeps[0].Key)
	line := slices.MaxFunc(lines, func(a, b sweepLine) int { return cmp.Compare(a.cpuGrowth(), b.cpuGrowth()) })
	growth := line.growthInWords()
	first := min(1, len(growth))
	a := answer{finding: summary.JoinSentences(strings.Join(growth[:first], ""), line.bendsInWords(), line.limitInWords()), charts: o.supportingCharts()}
	if len(o.Sweeps) > 1 {
		a.finding, a.tables = cmp.Or(line.name, line.highest().shown)+": "+a.finding, o.sweepTables()
		return a
	}
	a.tables, a.details = []page.Table{o.mainTable()}, growth[first:]
	if each := line.costPerClient(); each != "" {
		a.details = append(a.details, each)
	}
	for _, p := range line.parts {
		if p.shortfall != "" {
			a.explains = append(a.explains, o.name(p))
		}
	}
	return a
}

func (o *overview) linesOf(key string) []sweepLine {
	return slices.DeleteFunc(slices.Clone(o.Sweeps), func(l sweepLine) bool { return l.Key != key })
}

func (l sweepLine) cpuGrowth() float64 {
	for _, t := range l.Trends {
		if t.Metric == verdict.CPUMetric(l.highest().Summary).Name {
			return t.Last - t.First
		}
	}
	return 0
}

// value writes a value of the swept key with its unit.
func (l sweepLine) value(x float64) string {
	unit, _ := parameterUnit(l.swept.example)
	if l.swept.example.Unit == "/s" {
		unit = metric.PerSecond
	}
	return unit.Format(x)
}

func (l sweepLine) at(x float64) string { return l.Key + "=" + l.value(x) }

// subject names a criterion in the middle of a sentence.
func (l sweepLine) subject(c criterion) string {
	m, _ := c.of(l.highest().Summary)
	switch {
	case m.Reading == metric.CPUReading:
		return strings.TrimPrefix(m.Title, "Broker ")
	case c.name == rateCriterion:
		return "the rate"
	}
	return withWait(c.noun, l.highest().Focus().Lead().Wait)
}

// change writes a trend's two ends, and their ratio if they clearly differ.
func change(t scaling.Trend) (ends, factor string) {
	unit := metric.Named(t.Metric).Unit
	if t.First > 0 && (t.Direction == scaling.Rises || t.Direction == scaling.Falls) {
		factor = metric.Number(t.Last/t.First) + "×"
	}
	return unit.Format(t.First) + " to " + unit.Format(t.Last), factor
}

// growthInWords has a sentence for each trend. A sentence gives its range of the key unless that is the first one's.
func (l sweepLine) growthInWords() (sentences []string) {
	for _, c := range l.criteria() {
		t, ok := l.trend(c)
		if !ok {
			continue
		}
		ends, factor := change(t)
		text := l.subject(c) + map[scaling.Direction]string{
			scaling.Rises: " rose from " + ends, scaling.Falls: " fell from " + ends, scaling.Untested: " went from " + ends,
			scaling.Level: " barely changed (" + ends + ")", scaling.Unclear: " went from " + ends + ", which may be chance",
		}[t.Direction]
		if factor != "" {
			text += " (" + factor + ")"
		}
		if first := l.Trends[0]; len(sentences) == 0 || t.From != first.From || t.To != first.To {
			span := "From " + l.at(t.From) + " to " + l.value(t.To)
			if t.From > 0 {
				span += " (" + metric.Number(t.To/t.From) + "×)"
			}
			text = span + ", " + text
		}
		sentences = append(sentences, capitalised(text)+".")
	}
	return sentences
}

func (l sweepLine) bendInWords(b scaling.Bend) string {
	return map[scaling.Shape]string{
		scaling.Steeper: "grows faster above ", scaling.Flatter: "grows more slowly above ", scaling.Jump: "jumps above ",
		scaling.Peak: "rises and then falls, with its peak near ", scaling.Trough: "falls and then rises, with its low near ",
	}[b.Shape] + l.at(b.At)
}

func (l sweepLine) bendsInWords() string {
	var clauses []string
	for _, c := range l.criteria() {
		if t, _ := l.trend(c); t.Bend != nil {
			clauses = append(clauses, l.subject(c)+" "+l.bendInWords(*t.Bend))
		}
	}
	switch {
	case len(clauses) > 0:
		return "Where it bends: " + strings.Join(clauses, "; ") + "."
	case slices.ContainsFunc(l.Trends, func(t scaling.Trend) bool { return t.Searched }):
		return "No clear bend was found."
	case len(l.Trends) > 0:
		return fmt.Sprintf("To find a bend, it takes three sustained loads with %d repetitions each.", verdict.MinRepetitions)
	}
	return ""
}

// limitInWords names the values at which the load was not sustained.
func (l sweepLine) limitInWords() string {
	var values []string
	var first part
	for i, p := range l.parts {
		if p.shortfall != "" {
			if values = append(values, l.value(l.xs[i])); len(values) == 1 {
				first = p
			}
		}
	}
	if len(values) == 0 {
		return ""
	}
	reason := ": " + first.shortfall + "."
	if len(values) > 1 {
		reason = "; at " + values[0] + ", " + first.shortfall + "."
	}
	return "The load was not sustained at " + l.Key + "=" + summary.InWords(values, maxNamed) + reason
}

// costPerClient gives the slopes of a sweep of clients, for the costs that rise without a bend.
func (l sweepLine) costPerClient() string {
	var costs []string
	for _, t := range l.Trends {
		what := map[string]string{"broker_cpu_s": " of CPU time a repetition", peakMemory: " of memory"}[t.Metric]
		if l.Key != "clients" || what == "" || t.Direction != scaling.Rises || t.Bend != nil || t.Slope <= t.SlopeMargin {
			continue
		}
		scale := metric.Named(t.Metric).Unit.ScaleFor(t.Slope)
		costs = append(costs, scale.Format(t.Slope)+" ± "+summary.Spread(t.SlopeMargin, t.Slope, scale)+what)
	}
	if len(costs) == 0 {
		return ""
	}
	return "Each further client cost " + strings.Join(costs, ", and ") + "."
}

// sweepTables returns a table for each swept key, with a row for each of its lines.
func (o *overview) sweepTables() (tables []page.Table) {
	var keys []string
	for _, l := range o.Sweeps {
		keys = appendNew(keys, l.Key)
	}
	for _, key := range keys {
		tables = append(tables, sweepTable(o.linesOf(key)))
	}
	return tables
}

func sweepTable(lines []sweepLine) page.Table {
	t := page.Table{
		Title: "How the cost grows with " + lines[0].Key, Head: []string{"", "Sustained"},
		Note: "A cell goes from the lowest to the highest load that was sustained. It has a factor only where the two clearly differ.",
	}
	var subjects []string
	for _, l := range lines {
		for _, c := range l.criteria() {
			if _, ok := l.trend(c); ok {
				subjects = appendNew(subjects, l.subject(c))
			}
		}
	}
	for _, subject := range subjects {
		t.Head = append(t.Head, capitalised(strings.TrimPrefix(subject, "the ")))
	}
	for _, l := range lines {
		row := []page.Cell{{Text: cmp.Or(l.name, l.highest().shown)}, l.sustainedCell()}
		for _, subject := range subjects {
			row = append(row, l.trendCell(subject))
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

func (l sweepLine) sustainedCell() page.Cell {
	var xs []float64
	var missed []string
	for i, p := range l.parts {
		if p.shortfall == "" {
			xs = append(xs, l.xs[i])
		} else {
			missed = append(missed, l.value(l.xs[i]))
		}
	}
	cell := page.Cell{Text: summary.RangeOf(xs).Format(l.value)}
	if len(xs) == 0 {
		return page.Cell{Text: "never", Tone: page.Bad}
	} else if len(missed) > 0 {
		cell.Small, cell.Tone = "(not at "+summary.InWords(missed, maxNamed)+")", page.Bad
	}
	return cell
}

func (l sweepLine) trendCell(subject string) page.Cell {
	for _, c := range l.criteria() {
		t, ok := l.trend(c)
		if !ok || l.subject(c) != subject {
			continue
		}
		ends, factor := change(t)
		remarks := []string{cmp.Or(map[scaling.Direction]string{scaling.Level: "barely changed", scaling.Unclear: "may be chance"}[t.Direction], factor)}
		if t.Bend != nil {
			remarks = append(remarks, strings.Replace(l.bendInWords(*t.Bend), l.Key+"=", "", 1))
		}
		if remark := strings.TrimPrefix(strings.Join(remarks, ", "), ", "); remark != "" {
			return page.Cell{Text: ends, Small: "(" + remark + ")"}
		}
		return page.Cell{Text: ends}
	}
	return page.Cell{Text: "–"}
}
