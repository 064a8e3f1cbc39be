package analysis

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/metric"
	"mqlab/internal/warning"
)

// problems returns the problems of both sides, the head's first.
func (c comparison) problems() []summary.Problem {
	base, head := c.sides()
	var ofBase, ofHead []summary.Problem
	for _, p := range c.pairs {
		ofBase, ofHead = append(ofBase, p.Base.Problems(c.inCase(base, p))...), append(ofHead, p.Head.Problems(c.inCase(head, p))...)
	}
	return append(ofHead, ofBase...)
}

// finding puts the verdict after any more serious problem. A regression ranks like a failed threshold; other verdicts come after all
// problems but a saturated generator.
func (c comparison) finding() string {
	worse := len(c.Gated(verdict.Worse)) > 0
	var before, after []summary.Problem
	for _, p := range c.problems() {
		if worse && !p.EndedEarly() || p.Code == warning.GeneratorSaturated {
			after = append(after, p)
		} else {
			before = append(before, p)
		}
	}
	return strings.Join(slices.Concat(summary.Headline(before), []string{c.verdictInWords() + c.inconclusiveErrorCounts()}, summary.Headline(after)), " ")
}

func (c comparison) verdictInWords() string {
	list := func(v verdict.Verdict) string {
		var clauses []string
		for _, row := range c.Gated(v) {
			clauses = append(clauses, strings.TrimSpace(row.Label()+" "+changeCell(row).String()))
			if row.Note != "" {
				clauses[len(clauses)-1] = row.Label() + " " + row.Note
			}
		}
		return strings.Join(clauses, "; ")
	}
	var better string
	if len(c.Gated(verdict.Better)) > 0 {
		better = " Better: " + list(verdict.Better) + "."
	}
	if c.Gate != nil && c.Verdict != verdict.Worse && c.Verdict != verdict.None {
		return c.gateInWords() + better
	}
	switch c.Verdict {
	case verdict.Worse:
		return "Worse: " + list(verdict.Worse) + "." + c.profiles.gains + better
	case verdict.Inconclusive:
		return fmt.Sprintf("No regression was shown, but %s could not be settled.%s", metric.Counted(len(c.Gated(verdict.Inconclusive)), "gated metric"), better)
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

// pairOf returns the results that a row compares.
func (c comparison) pairOf(row verdict.Row) verdict.Pair {
	return c.pairs[max(slices.IndexFunc(c.Cases, func(k verdict.Case) bool { return k.Name == row.Case }), 0)]
}

// inconclusiveErrorCounts describes the gated error counts whose mean rose, but whose verdict is inconclusive.
func (c comparison) inconclusiveErrorCounts() (text string) {
	for _, row := range c.Gated(verdict.Inconclusive) {
		p := c.pairOf(row)
		if before, after := p.Base.Metrics[row.Name].Mean, p.Head.Metrics[row.Name].Mean; metric.Named(row.Name).Kind == metric.ErrorCount && after > before {
			text += fmt.Sprintf(" On average, %s rose from %s to %s a repetition, which may be chance.", row.Label(), row.Unit.Format(before), row.Unit.Format(after))
		}
	}
	return text
}

// inconclusiveInWords has a sentence for each gated metric that is not settled.
func (c comparison) inconclusiveInWords() (sentences []string) {
	for _, row := range c.Gated(verdict.Inconclusive) {
		switch {
		case c.Gate == nil:
			sentences = append(sentences, row.Label()+" is inconclusive: "+remark(row)+".")
		case !row.RuledOut && (!row.Unbounded || row.Value*float64(metric.Named(row.Name).Better) > row.MinEffect):
			sentences = append(sentences, c.boundInWords(row))
		}
	}
	return sentences
}

// faultsInWords says what faults or reconnects did to each side.
func (c comparison) faultsInWords() (sentences []string) {
	base, head := c.sides()
	for _, p := range c.pairs {
		for i, s := range []*summary.Summary{p.Base, p.Head} {
			if s.Disrupted() {
				sentences = append(sentences, c.inCase([]string{base, head}[i], p)+": "+s.FaultFinding())
			}
		}
	}
	return sentences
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
