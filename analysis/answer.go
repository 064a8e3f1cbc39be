package analysis

import (
	"slices"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
)

// answer is what a report opens with: what its reader came for.
type answer struct {
	finding string
	details []string
	tables  []page.Table
	// charts are the names of the few figures that support it, in order.
	charts []string
	// explains names the parts of which the answer says that their load was not sustained.
	explains []string
}

// aroundAnswer puts problems into words: those that come before the answer, since the broker or the experiment went wrong, and those that
// only call for careful reading. Where each of several parts has the same one of the latter, the parts are not named.
func aroundAnswer(problems []summary.Problem, parts int) (before, after string) {
	var first, later []summary.Problem
	for _, p := range problems {
		if p.Severe() || p.EndedEarly() {
			first = append(first, p)
			continue
		}
		if len(slices.DeleteFunc(slices.Clone(problems), func(q summary.Problem) bool { return q.Text != p.Text })) == parts {
			p.Part = ""
		}
		later = append(later, p)
	}
	return summary.JoinSentences(summary.Headline(first)...), summary.JoinSentences(summary.Headline(later)...)
}

// showFirst keeps the named figures in view, in that order, and folds the others away. A name that no figure has is skipped.
func showFirst(p *page.Page, names ...string) {
	rest := slices.Concat(p.Figures, p.MoreFigures)
	p.Figures = nil
	for _, name := range names {
		if i := slices.IndexFunc(rest, func(f page.Figure) bool { return f.File == name+".png" }); i >= 0 {
			p.Figures, rest = append(p.Figures, rest[i]), slices.Delete(rest, i, i+1)
		}
	}
	p.MoreFigures = rest
}

func folded(tables ...page.Table) []page.Table {
	tables = slices.Clone(tables)
	for i := range tables {
		tables[i].Folded = true
	}
	return tables
}

// maxNamed is the length beyond which a list in a sentence is cut short.
const maxNamed = 4
