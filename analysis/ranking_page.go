package analysis

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/stats"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/metric"
)

// rankingAnswer says which broker does best on each measure, and ranks all of them for each load.
func (o *overview) rankingAnswer() answer {
	a := answer{finding: o.overallWinner(), tables: o.rankingTables(), charts: o.supportingCharts()}
	var tied []string
	for _, c := range criteria() {
		all := slices.DeleteFunc(slices.Clone(o.Rankings), func(r ranking) bool { return r.Criterion != c.name })
		switch ranked := withPlaces(all); {
		case len(ranked) == 0:
		case o.complete(all...) && allTied(all):
			tied = append(tied, o.withWaitOf(ranked, c.noun))
		default:
			a.details = append(a.details, o.withWaitOf(ranked, c.first+" "+c.noun)+": "+o.leadersInWords(ranked)+".")
		}
	}
	if len(tied) > 0 {
		a.details = append(a.details, "All tie on "+summary.InWords(tied, len(tied))+".")
	}
	var unsustained []string
	for _, p := range o.Parts {
		if p.shortfall != "" && !p.failedItself() && slices.Contains(o.comparedCases(), p.Case) {
			unsustained = append(unsustained, o.name(p)+" ("+p.shortfall+")")
		}
	}
	if len(unsustained) > 0 {
		a.finding = summary.JoinSentences("Not ranked on cost and latency, since the load was not sustained: "+summary.InWords(unsustained, maxNamed)+".", a.finding)
	}
	return a
}

func withPlaces(all []ranking) []ranking {
	return slices.DeleteFunc(slices.Clone(all), func(r ranking) bool { return len(r.Places) == 0 })
}

func allTied(all []ranking) bool {
	return !slices.ContainsFunc(all, func(r ranking) bool { return !r.allTied() })
}

// overallWinner names the brokers that no other is ahead of, on any measure at any load. It names none if a broker lacks a place somewhere,
// since that broker may be the best or the worst there.
func (o *overview) overallWinner() string {
	ranked := withPlaces(o.Rankings)
	if len(ranked) == 0 {
		if slices.ContainsFunc(o.Parts, func(p part) bool { return p.Runs < verdict.MinRepetitions }) {
			return fmt.Sprintf("The brokers are not ranked, since that takes %d repetitions of each.", verdict.MinRepetitions)
		}
		return "The brokers are not ranked, since no two can be compared."
	}
	if !o.complete(o.Rankings...) || len(o.comparedCases()) < len(o.cases) {
		return "There is no overall result, since not every broker could be ranked on everything."
	}
	if allTied(ranked) {
		return "These repetitions cannot tell the brokers apart on any measure."
	}
	winners := slices.DeleteFunc(slices.Clone(o.brokers), func(name string) bool {
		return slices.ContainsFunc(ranked, func(r ranking) bool { return !slices.Contains(r.leaders(), name) })
	})
	if len(winners) == 0 {
		return "No broker is best on every measure."
	}
	return "No broker is clearly ahead of " + strings.Join(winners, " or ") + " on any measure."
}

// leadersInWords says who is first in the rankings on one criterion. Loads with the same leaders are named together.
func (o *overview) leadersInWords(ranked []ranking) string {
	var outcomes []string
	casesOf := map[string][]string{}
	for _, r := range ranked {
		leaders := slices.DeleteFunc(slices.Clone(o.brokers), func(name string) bool { return !slices.Contains(r.leaders(), name) })
		outcome := summary.InWords(leaders, maxNamed)
		if r.allTied() && o.complete(r) {
			outcome = "all tie"
		} else if len(leaders) > 1 {
			outcome += " tie"
		}
		if !o.complete(r) {
			without := slices.DeleteFunc(slices.Clone(o.brokers), func(name string) bool {
				return slices.ContainsFunc(r.Places, func(p place) bool { return p.shown == name })
			})
			outcome += " (without " + summary.InWords(without, maxNamed) + ")"
		}
		outcomes, casesOf[outcome] = appendNew(outcomes, outcome), append(casesOf[outcome], r.Case)
	}
	slices.SortStableFunc(outcomes, func(a, b string) int { return len(casesOf[b]) - len(casesOf[a]) })
	for i, outcome := range outcomes {
		switch loads := casesOf[outcome]; {
		case len(o.cases) == 1:
		case len(loads) == len(o.cases):
			outcomes[i] += " at every load"
		default:
			outcomes[i] += " at " + summary.InWords(loads, maxNamed)
		}
	}
	return strings.Join(outcomes, "; ")
}

// withWaitOf is withWait for the time that the loads of some rankings measure. Where they measure different times, it says "waiting time".
func (o *overview) withWaitOf(ranked []ranking, text string) string {
	wait := func(r ranking) string { return o.partsOf(r.Case)[0].Focus().Lead().Wait }
	if slices.ContainsFunc(ranked, func(r ranking) bool { return wait(r) != wait(ranked[0]) }) {
		return withWait(text, "waiting time")
	}
	return withWait(text, wait(ranked[0]))
}

// withWait puts the time that a load measures, such as the acknowledgement time, in the place of "latency".
func withWait(text, wait string) string {
	return strings.Replace(text, "latency", strings.ToLower(wait), 1)
}

// rankingTables returns one table with a group of rows for each load. Loads whose columns mean different things get tables of their own.
func (o *overview) rankingTables() (tables []page.Table) {
	cases := o.comparedCases()
	kind := func(name string) string {
		s := o.partsOf(name)[0].Summary
		return s.Focus().Lead().Wait + verdict.CPUMetric(s).Name
	}
	for len(cases) > 0 {
		first := kind(cases[0])
		alike := slices.DeleteFunc(slices.Clone(cases), func(name string) bool { return kind(name) != first })
		tables, cases = append(tables, o.rankingTable(alike)), slices.DeleteFunc(cases, func(name string) bool { return kind(name) == first })
	}
	if len(withPlaces(o.Rankings)) == 0 {
		return tables
	}
	tables[0].Title += " (a tie means too close, or too noisy, to tell apart)"
	tables[len(tables)-1].Note = "CPU time is the total of one repetition. A tie with a range may have any of those places, and more repetitions may break it. " +
		"A broker is behind another only if it is worse by 5% or more, and beyond chance when all pairs are tested together."
	return tables
}

func (o *overview) rankingTable(cases []string) page.Table {
	example := o.partsOf(cases[0])[0].Summary
	t := page.Table{Title: "Ranking", Head: []string{""}}
	if len(withPlaces(o.Rankings)) == 0 {
		t.Title = "The brokers"
	}
	if example.Scenario.ClosedLoop {
		t.Title += " at full rate"
	}
	columns := slices.DeleteFunc(criteria(), func(c criterion) bool {
		return !slices.ContainsFunc(o.Rankings, func(r ranking) bool { return r.Criterion == c.name && slices.Contains(cases, r.Case) })
	})
	for _, c := range columns {
		heading := capitalised(withWait(c.noun, example.Focus().Lead().Wait))
		if m, _ := c.of(example); m.Reading == metric.CPUReading {
			heading = strings.TrimPrefix(m.Title, "Broker ")
		}
		t.Head = append(t.Head, heading)
	}
	for _, name := range cases {
		if len(o.cases) > 1 {
			t.Rows = append(t.Rows, []page.Cell{{Text: name}})
		}
		for _, p := range o.inOrderOfCost(name) {
			row := []page.Cell{p.cell(p.shown)}
			for _, c := range columns {
				row = append(row, o.placeCell(p, c))
			}
			t.Rows = append(t.Rows, row)
		}
	}
	return t
}

// inOrderOfCost returns a case's parts by their CPU time. Those that did not sustain the load, or were not measured, come last.
func (o *overview) inOrderOfCost(caseName string) []part {
	parts, cpu := o.allOf(caseName), verdict.CPUMetric(o.partsOf(caseName)[0].Summary).Name
	last := func(p part) int {
		if p.shortfall != "" || !p.Shows(cpu) {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(parts, func(a, b part) int {
		return cmp.Or(last(a)-last(b), cmp.Compare(a.Metrics[cpu].Shown.Value, b.Metrics[cpu].Shown.Value))
	})
	return parts
}

func (o *overview) placeCell(p part, c criterion) page.Cell {
	m, applies := c.of(o.partsOf(p.Case)[0].Summary)
	if !applies || len(m.Values(p.Repetitions)) == 0 {
		return page.Cell{Text: "–"}
	}
	cell := page.Cell{Text: m.Unit.Format(p.Metrics[m.Name].Shown.Value)}
	if c.name == lossCriterion {
		if cell.Text = "none"; p.Total.Counts.Lost > 0 {
			cell.Text, cell.Tone = m.Unit.Format(stats.Mean(m.Values(p.Repetitions)).Value), page.Bad
		}
	}
	if c.name == rateCriterion && p.GeneratorLimited() {
		cell.Text = "≥ " + cell.Text
	}
	r, ranked := o.rankingOf(p.Case, c)
	i := slices.IndexFunc(r.Places, func(at place) bool { return at.Broker == p.Label })
	switch {
	case i < 0 && ranked && len(withPlaces(o.Rankings)) > 0:
		cell.Small = "not ranked"
	case i < 0:
	case r.allTied() && r.Places[i].Worst == len(r.Places):
		cell.Small = "tie"
	case r.Places[i].Best == r.Places[i].Worst:
		cell.Small = ordinal(r.Places[i].Best)
	default:
		cell.Small = fmt.Sprintf("tie %d–%d", r.Places[i].Best, r.Places[i].Worst)
	}
	if i >= 0 && r.Places[i].Best == 1 && !r.allTied() && cell.Tone == "" {
		cell.Tone = page.Good
	}
	if cell.Small != "" {
		cell.Small = "(" + cell.Small + ")"
	}
	return cell
}

func ordinal(n int) string {
	suffix := "th"
	if n%10 >= 1 && n%10 <= 3 && n%100/10 != 1 {
		suffix = []string{"st", "nd", "rd"}[n%10-1]
	}
	return strconv.Itoa(n) + suffix
}
