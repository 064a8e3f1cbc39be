package verdict

import (
	"path/filepath"
	"slices"

	"mqlab/analysis/internal/summary"
	"mqlab/record"
)

// Pair is the results of one load on both sides.
type Pair struct{ Base, Head *summary.Summary }

// Case is the verdict on one of several loads.
type Case struct {
	Name    string  `json:"case"`
	Verdict Verdict `json:"verdict"`
}

func inCase(name, text string) string {
	if name == "" {
		return text
	}
	return name + ": " + text
}

// CompareCases is Compare for one or more loads. A regression in any of them is the verdict, even if another has none.
func CompareCases(pairs []Pair, rules Rules) *Comparison {
	if len(pairs) == 1 {
		return Compare(pairs[0].Base, pairs[0].Head, rules)
	}
	var all Comparison
	warnings := make([][]record.Warning, len(pairs))
	reasons := make([][]string, len(pairs))
	for i, p := range pairs {
		c, name := comparePair(p.Base, p.Head, rules, len(pairs)), p.Base.Scenario.Case
		if i == 0 {
			all = *c
			all.Metrics, all.Reasons, all.Warnings = []Row{}, nil, []record.Warning{}
			all.Base.Dir, all.Head.Dir = filepath.Dir(c.Base.Dir), filepath.Dir(c.Head.Dir)
		}
		all.Base.Runs, all.Head.Runs = min(all.Base.Runs, c.Base.Runs), min(all.Head.Runs, c.Head.Runs)
		all.Confidence, all.blind = min(all.Confidence, c.Confidence), all.blind || c.blind
		if all.Gate != nil && c.Gate != nil {
			all.Gate.Rounds = min(all.Gate.Rounds, c.Gate.Rounds)
		}
		all.Cases, warnings[i], reasons[i] = append(all.Cases, Case{name, c.Verdict}), c.Warnings, c.Reasons
		for _, row := range c.Metrics {
			row.Case = name
			all.Metrics = append(all.Metrics, row)
		}
	}
	all.Reasons = merge(reasons, func(i int, reason string) string { return inCase(all.Cases[i].Name, reason) })
	all.Warnings = append(all.Warnings, merge(warnings, func(i int, w record.Warning) record.Warning {
		w.Message = inCase(all.Cases[i].Name, w.Message)
		return w
	})...)
	all.Verdict = None
	if len(all.Reasons) == 0 || slices.ContainsFunc(all.Cases, func(c Case) bool { return c.Verdict == Worse }) {
		all.Verdict = all.overall()
	}
	return &all
}

// merge joins the cases' lists. An item that all of them have is kept once, and any other is given the name of its case.
func merge[T comparable](lists [][]T, named func(list int, item T) T) (merged []T) {
	for i, list := range lists {
		for _, item := range list {
			if slices.ContainsFunc(lists, func(other []T) bool { return !slices.Contains(other, item) }) {
				merged = append(merged, named(i, item))
			} else if i == 0 {
				merged = append(merged, item)
			}
		}
	}
	return merged
}
