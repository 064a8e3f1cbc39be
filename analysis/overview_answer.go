package analysis

import (
	"slices"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
)

func (o *overview) hasFaults() bool {
	return slices.ContainsFunc(o.all, func(p part) bool { return p.HasFaults() })
}

// choose returns the answer to the question that the experiment asks, and adds to the page the answers to any other.
func (o *overview) choose(p *page.Page) answer {
	ratios := o.ratioTables()
	if len(ratios) > 1 {
		ratios = folded(ratios...)
	}
	switch compared := len(o.comparedCases()) > 0; {
	case o.verdict != "":
		p.Tables = append(ratios, p.Tables...)
		link := page.Table{Title: "The verdict", Head: []string{""}, Rows: [][]page.Cell{{{Text: "comparison/report.html", Folder: o.verdictLink}}}}
		return answer{
			finding: "This page has the figures of a gate's two sides. The gate's verdict is in comparison/report.html.",
			tables:  []page.Table{link, o.mainTable()}, charts: o.supportingCharts(),
		}
	case o.hasFaults():
		// Latency covers only the messages that arrived, so beside the losses it would flatter the broker that lost most.
		if p.Tables = append(folded(ratios...), p.Tables...); compared {
			p.Tables = append(folded(o.rankingTables()...), p.Tables...)
		}
		return o.faultAnswer()
	case compared:
		if p.Tables = slices.Concat(o.sweepTables(), ratios, p.Tables); len(ratios) == 1 {
			p.Brief = ratios
		}
		return o.rankingAnswer()
	case len(o.Sweeps) > 0:
		if len(o.Sweeps) > 1 {
			p.Brief = []page.Table{o.mainTable()}
		}
		return o.sweepAnswer()
	}
	return answer{tables: []page.Table{o.mainTable()}, charts: o.supportingCharts()}
}

// describe opens the page with the answer. Only what went wrong with the broker or the experiment comes before it.
func (o *overview) describe(p *page.Page) {
	a, problems := o.choose(p), o.problems(o.all)
	before, after := aroundAnswer(slices.DeleteFunc(slices.Clone(problems), func(problem summary.Problem) bool {
		return problem.Overload() && slices.Contains(a.explains, problem.Part)
	}), len(o.all))
	counts := summary.NothingFinished
	if len(o.Parts) > 0 {
		counts = summary.DescribeCounts(problems, summaries(o.all)...)
	}
	if len(o.Parts) > 1 {
		counts = "All parts together: " + counts
	}
	// A page about faults has no latency in view.
	if !o.hasFaults() && slices.ContainsFunc(o.Parts, func(p part) bool { return p.HasBacklog() }) {
		counts += " Latency includes the time for which subscribers were offline."
	}
	lines := slices.Concat([]string{summary.JoinSentences(before, a.finding)}, a.details, []string{after, counts})
	if a.finding == "" && len(a.details) == 0 {
		lines = []string{summary.JoinSentences(lines...)}
	}
	lines = slices.DeleteFunc(lines, func(line string) bool { return line == "" })
	p.Finding, p.Details = lines[0], lines[1:]
	o.Finding = summary.JoinSentences(append([]string{p.Finding}, p.Details...)...)
	p.Details = append(p.Details, o.outcomes(problems)...)
	p.Tone, p.Leading, p.Figures = toneOf(problems, o.Warnings), a.tables, o.figures()
	showFirst(p, a.charts...)
}

// outcomes describes the parts' growth of memory, and their thresholds.
func (o *overview) outcomes(problems []summary.Problem) (details []string) {
	thresholds := 0
	for _, part := range o.all {
		if thresholds += len(part.Thresholds); part.Growth != nil {
			details = append(details, o.name(part)+": "+part.Growth.Finding)
		}
		for _, t := range part.Thresholds {
			if !t.Passed && part.Runs > 0 {
				details = append(details, o.name(part)+": threshold "+t.Outcome+".")
			}
		}
	}
	// A threshold cannot be said to have passed for a repetition that did not finish.
	if thresholds > 0 && !slices.ContainsFunc(problems, func(p summary.Problem) bool { return p.EndedEarly() || p.Code == summary.ThresholdCode }) {
		details = append(details, "Every threshold passed.")
	}
	return details
}
