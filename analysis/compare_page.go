package analysis

import (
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
	if c.Base.Label == c.Head.Label {
		return "base", "head"
	}
	return c.Base.Label, c.Head.Label
}

func (c comparison) title() string {
	base, head := c.sides()
	return fmt.Sprintf("%s: %s against %s", loadName(c.base), head, base)
}

func (c comparison) page() page.Page {
	base, head := c.sides()
	p := page.Page{Title: c.title(), Tone: tones[c.Verdict], Warnings: messages(c.Warnings)}
	p.Finding, p.Details = c.Finding, slices.Clone(c.Reasons)
	if tone := toneOf(c.problems(), nil); tone != "" && p.Tone != page.Bad {
		p.Tone = tone
	}
	addLogs(&p, head, c.Head.Dir, c.head)
	addLogs(&p, base, c.Base.Dir, c.base)
	for _, row := range c.Gated(verdict.Inconclusive) {
		p.Details = append(p.Details, row.Name+" is inconclusive: "+remark(row)+".")
	}

	design := fmt.Sprintf("Unpaired, from %d and %d repetitions.", c.Base.Runs, c.Head.Runs)
	if c.Paired && len(c.Metrics) > 0 {
		design = "Paired over " + summary.Counted(c.Metrics[0].Repetitions, "interleaved round") + "."
	}
	interval := fmt.Sprintf("%.4g%% interval", 100*c.Confidence)
	gated := page.Table{
		Title: "Gated metrics", Head: []string{"Metric", "Verdict", "Change (" + interval + ")", base, head},
		Note: design + " The last two columns are geometric means over those repetitions (plain means where one is zero or below), and the change is between them. " +
			"The intervals together hold 99% of the time. " +
			"Worse and better need an interval without zero, and a change of the least effect; same needs an interval inside that effect.",
	}
	others := page.Table{Title: "Other metrics", Head: gated.Head, Folded: true, Note: "These do not decide the outcome."}
	changes := chart.Changes{
		Heading: chart.Heading{Title: "Change in the gated metrics", Subtitle: p.Title, Note: design + " " + interval + "s; grey is under the least effect."},
		Label:   "Change from " + base,
	}
	for _, row := range c.Metrics {
		m := metric.Named(row.Name)
		cells := []page.Cell{
			{Text: m.Name}, {Text: string(row.Verdict), Tone: tones[row.Verdict]}, changeCell(row), {Text: m.Unit.Format(row.Base)}, {Text: m.Unit.Format(row.Head)},
		}
		if !row.Gated {
			others.Rows = append(others.Rows, cells)
			continue
		}
		gated.Rows = append(gated.Rows, cells)
		if !row.Absolute {
			ends := row.Possible(m)
			colour := map[verdict.Verdict]int{verdict.Same: 0, verdict.Worse: 1, verdict.Better: 2, verdict.Inconclusive: 4}[row.Verdict]
			changes.Changes = append(changes.Changes, chart.Change{
				Row: chart.Row{Name: m.Title, Colour: colour}, Label: cells[2].Text + " " + string(row.Verdict),
				Value: 100 * row.Value, Lo: 100 * ends[0], Hi: 100 * ends[1], Least: 100 * row.MinEffect,
			})
		}
	}
	p.Tables, p.Brief = []page.Table{gated, others}, []page.Table{gated}
	p.Brief[0].Title = design + " Geometric means over them; plain ones where a value is zero."

	p.Figures = []page.Figure{figure("changes", changes)}
	// Different loads are not drawn side by side, because the charts would suggest that they are comparable.
	parts := withResults([]part{{Label: base, Summary: c.base}, {Label: head, Summary: c.head}})
	if len(parts) == 2 && len(verdict.LoadDifferences(c.base, c.head)) == 0 {
		o := &overview{Name: loadName(c.base), brokers: []string{base, head}, cases: []string{""}, Parts: parts}
		p.Figures = slices.Concat(p.Figures, []page.Figure{figure("cpu", o.boxes(verdict.CPUMetric(c.base)))}, o.sideBySide(0, ""))
	}
	addReproduction(&p, c.base, c.head)
	p.Commands = append(p.Commands, c.command())
	return p
}

// command returns the command line that repeats the comparison, with the options that differ from the defaults.
func (c comparison) command() []string {
	args := []string{"mqlab", "compare", c.Base.Dir, c.Head.Dir}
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

// problems returns the problems of both sides, the head's first.
func (c comparison) problems() []summary.Problem {
	base, head := c.sides()
	return slices.Concat(c.head.Problems(head), c.base.Problems(base))
}

// finding puts the verdict after any more serious problem. A regression ranks like a failed threshold; other verdicts come last.
func (c comparison) finding() string {
	before := c.problems()
	var after []summary.Problem
	if len(c.Gated(verdict.Worse)) > 0 {
		before = slices.DeleteFunc(before, func(p summary.Problem) bool { return !p.EndedEarly() })
		after = slices.DeleteFunc(c.problems(), summary.Problem.EndedEarly)
	}
	return strings.Join(slices.Concat(summary.Headline(before), []string{c.verdictInWords() + c.inconclusiveErrorCounts()}, summary.Headline(after)), " ")
}

func (c comparison) verdictInWords() string {
	list := func(v verdict.Verdict) string {
		var clauses []string
		for _, row := range c.Gated(v) {
			clauses = append(clauses, strings.TrimSpace(row.Name+" "+changeCell(row).String()))
			if row.Note != "" {
				clauses[len(clauses)-1] = row.Name + " " + row.Note
			}
		}
		return strings.Join(clauses, "; ")
	}
	var better string
	if len(c.Gated(verdict.Better)) > 0 {
		better = " Better: " + list(verdict.Better) + "."
	}
	switch c.Verdict {
	case verdict.Worse:
		return "Worse: " + list(verdict.Worse) + "." + better
	case verdict.Inconclusive:
		return fmt.Sprintf("No regression was shown, but %s could not be settled.%s", summary.Counted(len(c.Gated(verdict.Inconclusive)), "gated metric"), better)
	case verdict.Better:
		return "No regression." + better
	case verdict.Same:
		return "No regression: every gated metric is the same, to within its least effect."
	default:
		if len(c.Gated(verdict.Worse)) > 0 {
			return "No verdict could be reached, but some of what was measured is worse: " + list(verdict.Worse) + "."
		}
		return "No verdict could be reached."
	}
}

// inconclusiveErrorCounts describes the gated error counts whose mean rose, but whose verdict is inconclusive.
func (c comparison) inconclusiveErrorCounts() (text string) {
	for _, row := range c.Gated(verdict.Inconclusive) {
		if before, after := c.base.Metrics[row.Name].Mean, c.head.Metrics[row.Name].Mean; metric.Named(row.Name).Kind == metric.ErrorCount && after > before {
			text += fmt.Sprintf(" On average, %s rose from %s to %s a repetition, which may be chance.", row.Name, row.Unit.Format(before), row.Unit.Format(after))
		}
	}
	return text
}

// remark says how many repetitions an inconclusive metric needs for a verdict, or else returns the row's note.
func remark(row verdict.Row) string {
	switch {
	case row.Needs >= verdict.MaxRepetitions:
		return fmt.Sprintf("it is so noisy that settling it would take over %s repetitions", metric.Number(verdict.MaxRepetitions))
	case row.Needs > 0:
		return fmt.Sprintf("about %d repetitions would settle it", row.Needs)
	}
	return row.Note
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
	if ends := row.Possible(metric.Named(row.Name)); ends[0] != ends[1] {
		cell.Small = "(" + signed(ends[0]) + " to " + signed(ends[1]) + ")"
	}
	return cell
}
