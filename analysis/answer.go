package analysis

import (
	"slices"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/warning"
)

// answer is what a report opens with: what its reader came for.
type answer struct {
	finding string
	details []string
	tables  []page.Table
	// charts are the names of the few figures that support it, in order.
	charts []string
	// explains names the parts whose overload is the answer, as at the top of a sweep, and so is no problem to put before it.
	explains []string
}

// aroundAnswer puts problems into words. What went wrong with the broker or the experiment comes before the answer. A saturated generator
// only calls for careful reading, so it comes after; if that is so for each of the page's parts, they are not named.
func aroundAnswer(problems []summary.Problem, parts int) (before, after string) {
	var first, later []summary.Problem
	for _, p := range problems {
		if p.Code == warning.GeneratorSaturated {
			later = append(later, p)
		} else {
			first = append(first, p)
		}
	}
	if parts > 1 && len(later) == parts {
		later = []summary.Problem{{Code: later[0].Code, Text: later[0].Text}}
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
