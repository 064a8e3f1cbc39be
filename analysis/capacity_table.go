package analysis

import (
	"cmp"
	"slices"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// trialTable lists the trials in order of load.
func (o *overview) trialTable() page.Table {
	c, lead := o.Capacity, o.lead()
	heading := func(name string) string { return capitalised(shortTitles[name]) }
	table := page.Table{
		Title: "Trials, in order of load", Head: []string{c.Key, "Runs", heading(lead.Amount), heading(lead.Tail), "Broker CPU", "Memory", "Outcome"},
		Note: "Runs are the repetitions, with the length of their publishing phase. Trials at one load are in the order in which they ran. " + meansTitle + ".",
	}
	for _, t := range slices.SortedStableFunc(slices.Values(c.Trials), func(a, b record.Trial) int { return cmp.Compare(a.Load, b.Load) }) {
		result, ok := o.partOf(t)
		if !ok {
			result.Summary = &summary.Summary{}
		}
		row := []page.Cell{{Text: metric.Number(t.Load), Folder: result.link}, {Text: metric.Number(float64(result.Runs))}}
		if t.DurationS > 0 && ok {
			row[1].Text += " × " + metric.Seconds.Format(t.DurationS)
		}
		for _, name := range []string{lead.Amount, lead.Tail, "broker_cpu_percent", peakMemory} {
			row = append(row, page.Cell{Text: meanCell(result.Summary, metric.Named(name)).Text})
		}
		outcome := page.Cell{Text: "failed", Tone: page.Bad}
		if t.Passed {
			outcome.Text, outcome.Tone = "passed", page.Good
		} else if t.GeneratorLimited {
			outcome.Text, outcome.Tone = "inconclusive", page.Unsure
		}
		table.Rows = append(table.Rows, append(row, outcome))
	}
	return table
}

// reasonTable says why each trial that did not pass did not, in the order in which they ran.
func (o *overview) reasonTable() page.Table {
	table := page.Table{Title: "Why trials did not pass", Head: []string{o.Capacity.Key, "Reason"}, Note: "In the order in which they ran.", Folded: true}
	for _, t := range o.Capacity.Trials {
		if reason, _ := summary.SplitMessage(t.Reason); !t.Passed {
			table.Rows = append(table.Rows, []page.Cell{{Text: metric.Number(t.Load)}, {Text: reason, Prose: true}})
		}
	}
	return table
}
