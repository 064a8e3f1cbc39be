package analysis

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// failedPart is a part that ended in a failure. It is also among the parts if a repetition finished before that.
type failedPart struct {
	Folder  string       `json:"folder"`
	Label   string       `json:"label"`
	Case    string       `json:"case"`
	Cause   record.Cause `json:"cause"`
	Message string       `json:"message"`
}

// failedItself reports whether a repetition of this part failed. A part can also record a failure that ended the whole experiment.
func (p part) failedItself() bool { return p.Failed() && len(p.Unfinished) > 0 }

func (o *overview) listFailures() {
	for _, p := range o.all {
		if p.failedItself() {
			o.Failed = append(o.Failed, failedPart{p.Folder, p.Label, p.Case, p.Ending.Cause, p.Ending.Message})
		}
	}
}

// addIndexFailures adds what only the index records: the parts that have no folder, and a failure that no part records.
func (o *overview) addIndexFailures(f folder) {
	index := f.index
	absent := slices.DeleteFunc(slices.Clone(index.Missing), func(name string) bool { return slices.Contains(f.names, name) })
	failed := slices.ContainsFunc(f.parts, func(s *summary.Summary) bool { return part{Summary: s}.failedItself() })
	ending := summary.EndingOf("The experiment", index.Failure)
	// An index repeats the failures of its parts. The parts' own records have more detail, so they are preferred.
	unexplained := ending.Failed && !failed || !slices.ContainsFunc(f.parts, func(s *summary.Summary) bool { return s.Ending != nil })
	if unexplained && (index.Failure != "" || len(absent) > 0) {
		o.endings = append(o.endings, ending)
	}
	if len(absent) > 0 {
		o.Warnings = append(o.Warnings, record.Warning{Code: warning.Incomplete, Cause: ending.Cause, Message: fmt.Sprintf(
			"No repetition finished for %s, so no figure or threshold covers that. Run the experiment again. The cause: %s.", summary.ShortList(absent), ending.Reason)})
	}
}

// problems returns the problems of the experiment as a whole, and those of the given parts.
func (o *overview) problems(parts []part) (problems []summary.Problem) {
	for _, e := range o.endings {
		problems = append(problems, e.Problem())
	}
	for _, p := range parts {
		problems = append(problems, slices.DeleteFunc(p.Problems(o.name(p)), func(problem summary.Problem) bool {
			return slices.ContainsFunc(o.endings, func(e summary.Ending) bool { return e.Sentence == problem.Text })
		})...)
	}
	return problems
}

// addFailures puts a table of the failed parts first on the page, and adds their logs.
func (o *overview) addFailures(p *page.Page) {
	t := page.Table{Title: "Failures", Head: []string{"", "Finished repetitions", "Cause"}}
	for _, part := range o.all {
		if part.failedItself() {
			cause := page.Cell{Text: part.Ending.Sentence, Small: "(" + string(part.Ending.Cause) + ")", Tone: page.Bad, Prose: true}
			t.Rows = append(t.Rows, []page.Cell{{Text: o.name(part)}, {Text: metric.Number(float64(part.Runs))}, cause})
		}
		addLogs(p, o.name(part), part.Folder, part.Summary)
	}
	for _, e := range o.endings {
		addLogLines(p, o.Name, e.LogLines)
	}
	p.Tables = append([]page.Table{t}, p.Tables...)
}

// nameCell names a part in a table, with a link to its report.
func (o *overview) nameCell(p part) page.Cell { return p.cell(o.name(p)) }

// cell shows the part by that name. It marks a part that failed or has no finished repetition.
func (p part) cell(name string) page.Cell {
	cell := page.Cell{Text: name, Folder: p.link}
	switch {
	case p.failedItself() && p.Ending.Cause != record.Unknown:
		cell.Text, cell.Tone = name+" (failed: "+strings.ReplaceAll(string(p.Ending.Cause), "_", " ")+")", page.Bad
	case p.failedItself():
		cell.Text, cell.Tone = name+" (failed)", page.Bad
	case p.Runs == 0:
		cell.Text, cell.Tone = name+" (unfinished)", page.Unsure
	case p.shortfall != "" && !p.HasFaults():
		cell.Text, cell.Tone = name+" (not sustained)", page.Bad
	}
	return cell
}
