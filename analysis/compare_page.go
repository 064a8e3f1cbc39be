package analysis

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/metric"
)

var tones = map[verdict.Verdict]page.Tone{verdict.Better: page.Good, verdict.Worse: page.Bad, verdict.Inconclusive: page.Unsure, verdict.None: page.Bad}

// sides returns distinct display names for the base and the head.
func (c comparison) sides() (base, head string) {
	return verdict.SideNames(c.pairs[0].Base, c.pairs[0].Head)
}

// loadName names the load, or the scenario if several of its loads were compared.
func (c comparison) loadName() string {
	if len(c.pairs) > 1 {
		return c.pairs[0].Base.Scenario.Name
	}
	return loadName(c.pairs[0].Base)
}

// inCase adds a pair's case to the name of one of its sides, if there are several pairs.
func (c comparison) inCase(side string, p verdict.Pair) string {
	if len(c.pairs) > 1 {
		return side + "/" + p.Base.Scenario.Case
	}
	return side
}

func (c comparison) title() string {
	base, head := c.sides()
	return fmt.Sprintf("%s: %s against %s", c.loadName(), head, base)
}

func (c comparison) page() page.Page {
	p := page.Page{Title: c.title(), Tone: tones[c.Verdict], Warnings: messages(c.Warnings)}
	p.Finding, p.Details = c.Finding, slices.Clone(c.Reasons)
	if tone := toneOf(c.problems(), nil); tone != "" && p.Tone != page.Bad {
		p.Tone = tone
	}
	c.addLogs(&p)
	var all []*summary.Summary
	for _, pair := range c.pairs {
		all = append(all, pair.Base, pair.Head)
	}
	p.Details = append(p.Details, c.inconclusiveInWords()...)
	p.Details = append(p.Details, c.faultsInWords()...)
	c.addTables(&p)
	if p.Figures = c.figures(); len(c.pairs) == 1 {
		showFirst(&p, "changes", "cpu")
	}
	c.profiles.addTo(&p)
	addReproduction(&p, all...)
	p.Commands = append(p.Commands, c.command())
	sayOnce(&p)
	return p
}

// links lead from a comparison in dir to those reports of its two sides that have been written.
func (c comparison) links(dir string) (links []page.Link) {
	base, head := c.sides()
	for _, pair := range c.pairs {
		for i, s := range []*summary.Summary{pair.Base, pair.Head} {
			if folder := relativeFolder(dir, s.Dir); folder != "" && hasFile(s.Dir, reportFile) {
				links = append(links, page.Link{Text: c.inCase([]string{base, head}[i], pair), Folder: folder})
			}
		}
	}
	return links
}

func (c comparison) addLogs(p *page.Page) {
	base, head := c.sides()
	for _, pair := range c.pairs {
		addLogs(p, c.inCase(head, pair), pair.Head.Dir, pair.Head)
		addLogs(p, c.inCase(base, pair), pair.Base.Dir, pair.Base)
	}
}

// design says how the repetitions were compared.
func (c comparison) design() string {
	switch {
	case !c.Paired || len(c.Metrics) == 0:
		return fmt.Sprintf("Unpaired, from %d and %d repetitions.", c.Base.Runs, c.Head.Runs)
	case c.Gate != nil:
		return "Paired over " + metric.Counted(c.Gate.Rounds, "interleaved round") + "."
	}
	return "Paired over " + metric.Counted(c.Metrics[0].Repetitions, "interleaved round") + "."
}

func (c comparison) intervalName() string { return fmt.Sprintf("%.4g%% interval", 100*c.Confidence) }

func (c comparison) addTables(p *page.Page) {
	means, method := "Geometric means over them; plain ones where a value is zero.",
		"The last two columns are geometric means over those repetitions (plain means where one is zero or below), and the change is between them. "+
			"The intervals together hold 99% of the time."
	if c.sequential() {
		means, method = "The means leave out the quarter of the rounds with the lowest change, and that with the highest.",
			"The last two columns are geometric means over the half of the rounds with the middle changes (plain means of all where a value is zero or below), "+
				"and the change is between them. The intervals are confidence sequences: however long the gate runs, an unchanged build is called worse at most 1% of the time."
	}
	base, head := c.sides()
	gated := page.Table{
		Title: "Gated metrics", Head: []string{"Metric", "Verdict", "Change (" + c.intervalName() + ")", base, head},
		Note: method + " Worse and better need an interval without zero, and a change of the least effect; same needs an interval inside that effect.",
	}
	if slices.ContainsFunc(c.Metrics, func(row verdict.Row) bool { return row.MinChange > 0 }) {
		means += " Outage and recovery have plain ones."
		gated.Note += " Outage and recovery are compared by the difference of their plain means."
	}
	others := page.Table{Title: "Other metrics", Head: gated.Head, Folded: true, Note: "These do not decide the outcome."}
	for _, row := range c.Metrics {
		cells := []page.Cell{{Text: row.Label()}, c.verdictCell(row), changeCell(row), {Text: row.Unit.Format(row.Base)}, {Text: row.Unit.Format(row.Head)}}
		if row.Gated {
			gated.Rows = append(gated.Rows, cells)
		} else if pair := c.pairOf(row); pair.Base.Shows(row.Name) || pair.Head.Shows(row.Name) {
			others.Rows = append(others.Rows, cells)
		}
	}
	p.Subtitle, p.Leading, p.Tables = c.design()+" "+means, []page.Table{gated}, []page.Table{others}
}

// notWorse reports whether a gate has ruled a regression out, but could not tell the same from better.
func (c comparison) notWorse(row verdict.Row) bool {
	return c.Gate != nil && row.Verdict == verdict.Inconclusive && row.RuledOut
}

func (c comparison) verdictCell(row verdict.Row) page.Cell {
	if c.notWorse(row) {
		return page.Cell{Text: "not worse"}
	}
	return page.Cell{Text: string(row.Verdict), Tone: tones[row.Verdict]}
}

// figures draws one load's gated metrics in one chart, with both sides over time. Of several loads, each metric gets a chart.
func (c comparison) figures() (figures []page.Figure) {
	gated := slices.DeleteFunc(slices.Clone(c.Metrics), func(row verdict.Row) bool { return !row.Gated || row.Absolute || row.Unbounded })
	if len(c.pairs) > 1 {
		for _, m := range metric.All {
			if rows := slices.DeleteFunc(slices.Clone(gated), func(row verdict.Row) bool { return row.Name != m.Name }); len(rows) > 0 {
				figures = append(figures, figure("changes-"+m.Name, c.changes(m.Title+": change in each load", rows)))
			}
		}
		return figures
	}
	figures = []page.Figure{figure("changes", c.changes("Change in the gated metrics", gated))}
	// Different loads are not drawn side by side, because the charts would suggest that they are comparable.
	pair := c.pairs[0]
	base, head := c.sides()
	parts := withResults([]part{{shown: base, Summary: pair.Base}, {shown: head, Summary: pair.Head}})
	if len(parts) == 2 && len(verdict.LoadDifferences(pair.Base, pair.Head)) == 0 {
		o := &overview{Name: c.loadName(), brokers: []string{base, head}, cases: []string{""}, Parts: parts}
		figures = slices.Concat(figures, []page.Figure{figure("cpu", o.boxes(verdict.CPUMetric(pair.Base)))}, o.sideBySide(0, ""))
	}
	return figures
}

func (c comparison) changes(title string, rows []verdict.Row) chart.Changes {
	base, _ := c.sides()
	changes := chart.Changes{
		Heading: chart.Heading{Title: title, Subtitle: c.title(), Note: c.design() + " " + c.intervalName() + "s; grey is under the least effect."},
		Label:   "Change from " + base,
	}
	for _, row := range rows {
		m := metric.Named(row.Name)
		ends := row.Possible(m)
		colour := map[verdict.Verdict]int{verdict.Same: 0, verdict.Worse: 1, verdict.Better: 2, verdict.Inconclusive: 4}[row.Verdict]
		if c.notWorse(row) {
			colour = 0
		}
		changes.Changes = append(changes.Changes, chart.Change{
			Row: chart.Row{Name: cmp.Or(row.Case, m.Title), Colour: colour}, Label: changeCell(row).Text + " " + c.verdictCell(row).Text,
			Value: 100 * row.Value, Lo: 100 * ends[0], Hi: 100 * ends[1], Least: 100 * row.MinEffect,
		})
	}
	return changes
}

// command returns the command line that repeats the comparison, with the options that differ from the defaults.
func (c comparison) command() []string {
	args := append([]string{"mqlab", "compare"}, c.dirs...)
	if len(c.options.Gate) > 0 {
		args = append(args, "--gate", strings.Join(c.options.Gate, ","))
	}
	for _, name := range slices.Sorted(maps.Keys(c.options.MinEffect)) {
		args = append(args, "--min-effect", strings.TrimPrefix(fmt.Sprintf("%s=%.6g%%", name, 100*c.options.MinEffect[name]), "="))
	}
	if c.options.Strict {
		args = append(args, "--strict")
	}
	return args
}

func changeCell(row verdict.Row) page.Cell {
	signed := func(v float64) string {
		switch {
		case v == 0 && !row.Absolute:
			return "0%"
		case row.Absolute && v > 0:
			return "+" + row.Unit.Format(v)
		case row.Absolute:
			return row.Unit.Format(v)
		case math.Abs(v) >= 1:
			return strings.Replace("+"+metric.Number(math.Round(100*v))+"%", "+-", "-", 1)
		}
		return fmt.Sprintf("%+.1f%%", 100*v)
	}
	cell := page.Cell{Text: signed(row.Value)}
	if ends := row.Possible(metric.Named(row.Name)); row.Unbounded {
		cell.Small = "(no bounds yet)"
	} else if ends[0] != ends[1] {
		cell.Small = "(" + signed(ends[0]) + " to " + signed(ends[1]) + ")"
	}
	return cell
}
