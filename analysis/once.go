package analysis

import (
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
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
		scope, restates := withoutStatement(all[0], finding)
		rest := slices.DeleteFunc(all[1:], func(sentence string) bool {
			sentence = strings.TrimSpace(sentence)
			repeated := said[sentence] && len(sentence) >= minStatement
			said[sentence] = true
			return repeated
		})
		if text := strings.TrimSpace(scope + strings.Join(rest, "")); (!restates || len(rest) > 0) && !slices.Contains(warnings, text) {
			warnings = append(warnings, text)
		}
	}
	p.Warnings = warnings
}

// withoutStatement returns a warning's first sentence. If the finding has its statement, it returns only the words before that, which say
// where the warning applies, as in "nats: In 2 of 5 repetitions: ".
func withoutStatement(sentence, finding string) (text string, restates bool) {
	for start := 0; ; {
		statement := strings.TrimRight(sentence[start:], ". ")
		if len(statement) < minStatement {
			return sentence, false
		}
		if strings.Contains(finding, strings.ToLower(statement)) {
			if start == 0 {
				return "", true
			}
			return sentence[:start-2] + ": ", true
		}
		next := scopeEnd(sentence[start:])
		if next < 0 {
			return sentence, false
		}
		start += next + 2
	}
}

// scopeEnd returns where a leading "NAME: " or "In 2 of 5 repetitions, " has its last two characters, or -1.
func scopeEnd(text string) int {
	if strings.HasPrefix(text, "In ") {
		if i := strings.IndexAny(text, ",:"); i >= 0 && strings.HasPrefix(text[i+1:], " ") {
			return i
		}
	}
	return strings.Index(text, ": ")
}
