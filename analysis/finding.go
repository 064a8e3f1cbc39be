package analysis

import (
	"path"
	"path/filepath"
	"slices"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/record"
)

// toneOf returns the colour of a finding with these problems and warnings.
func toneOf(problems []summary.Problem, warnings []record.Warning) page.Tone {
	switch {
	case slices.ContainsFunc(problems, summary.Problem.Severe):
		return page.Bad
	case len(problems)+len(warnings) > 0:
		return page.Unsure
	}
	return ""
}

// messages returns the warnings' texts, worst first.
func messages(warnings []record.Warning) (texts []string) {
	byRank := func(a, b record.Warning) int { return summary.Rank(a.Code) - summary.Rank(b.Code) }
	for _, w := range slices.SortedStableFunc(slices.Values(warnings), byRank) {
		texts = append(texts, w.Message)
	}
	return texts
}

// addLogs gives a page the last log lines of a broker that failed or never recovered, and says where its whole log is.
// folder is the result folder as the page should name it, so that a result's own report does not depend on where it is stored.
func addLogs(p *page.Page, name, folder string, s *summary.Summary) {
	if s.Ending != nil {
		addLogLines(p, name, s.Ending.LogLines)
	}
	var logs []string
	for _, u := range s.Unfinished {
		if u.Log != "" && u.Ending().Failed {
			logs = append(logs, u.Log)
		}
	}
	if i := slices.IndexFunc(s.Faults, func(f summary.Fault) bool { return f.RecoveredS == nil }); i >= 0 {
		_, lines := summary.SplitMessage(s.Faults[i].Problem)
		addLogLines(p, name, lines)
		if log := summary.BrokerLog(s.Faults[i].Round); slices.Contains(s.Logs, log) {
			logs = append(logs, log)
		}
	}
	for _, log := range logs {
		where := path.Join(filepath.ToSlash(folder), log)
		if folder != s.Dir {
			where += " in the result folder."
		}
		p.Details = append(p.Details, "The log of "+name+" is "+where)
	}
}

func addLogLines(p *page.Page, name, lines string) {
	if lines != "" && !slices.ContainsFunc(p.Logs, func(l page.Fact) bool { return l.Text == lines }) {
		p.Logs = append(p.Logs, page.Fact{Name: name, Text: lines})
	}
}
