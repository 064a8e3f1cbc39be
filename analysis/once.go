package analysis

import (
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/internal/lazy"
)

// minStatement is the length below which a clause says too little to count as a repetition of the finding.
const minStatement = 30

// sayOnce removes from a page's warnings what its finding or an earlier warning has said. The files for scripts keep every message whole.
func sayOnce(p *page.Page) {
	finding := strings.ToLower(p.Finding + " " + strings.Join(p.Details, " "))
	said := map[string]bool{}
	var warnings []string
	for _, message := range p.Warnings {
		all := strings.SplitAfter(message, ". ")
		// A sentence with a figure is a fact about its own part, even if another part had the same figure.
		rest := slices.DeleteFunc(all[1:], func(sentence string) bool {
			sentence = strings.TrimSpace(sentence)
			repeated := said[sentence] && len(sentence) >= minStatement && !strings.ContainsAny(sentence, "0123456789")
			said[sentence] = true
			return repeated
		})
		scope, restates := withoutStatement(all[0], finding)
		switch {
		case restates && len(rest) == 0:
		case restates && len(rest) > 1: // a single sentence would be advice without a subject
			warnings = appendNew(warnings, strings.TrimSpace(scope+strings.Join(rest, "")))
		default:
			warnings = appendNew(warnings, strings.TrimSpace(all[0]+strings.Join(rest, "")))
		}
	}
	p.Warnings = warnings
}

// withoutStatement reports whether the finding has the statement of a warning's first sentence. It also returns the words before that
// statement, which say where the warning applies, as in "nats: In 2 of 5 repetitions: ".
func withoutStatement(sentence, finding string) (scope string, restates bool) {
	statement := sentence
	if name, rest, named := strings.Cut(statement, ": "); named && !strings.HasPrefix(statement, "In ") {
		scope, statement = name+": ", rest
	}
	if when := repetitionScope().FindString(statement); when != "" {
		scope, statement = scope+when[:len(when)-2]+": ", statement[len(when):]
	}
	statement = strings.TrimRight(statement, ". ")
	return scope, len(statement) >= minStatement && strings.Contains(finding, strings.ToLower(statement))
}

var repetitionScope = lazy.Regexp(`^In (the one repetition|\d+ of \d+ repetitions)[,:] `)
