package target

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

const (
	maxLogLines     = 20
	maxLogLineBytes = 400
)

var (
	colours   = regexp.MustCompile("\x1b\\[[0-9;]*m")
	complaint = regexp.MustCompile(`(?i)\b(?:error|panic|fatal)\b`)
)

// lastLines returns the end of a log without control characters, so that it cannot drive the terminal that shows it.
// A stack dump can push the cause out of those lines, so the first complaint before them is kept too.
func lastLines(log string) string {
	var lines []string
	for line := range strings.Lines(colours.ReplaceAllString(log, "")) {
		if len(line) > maxLogLineBytes {
			line = line[:maxLogLineBytes] + "…"
		}
		if line = strings.Map(printable, line); strings.TrimSpace(line) != "" {
			lines = append(lines, line)
		}
	}
	cut := max(len(lines)-maxLogLines, 0)
	if i := slices.IndexFunc(lines[:cut], complaint.MatchString); i >= 0 && i+3 < cut {
		return strings.Join(slices.Concat(lines[i:i+3], []string{"…"}, lines[cut+4:]), "\n")
	} else if i >= 0 {
		cut = i
	}
	return strings.Join(lines[cut:], "\n")
}

func printable(r rune) rune {
	if unicode.IsControl(r) && r != '\t' {
		return -1
	}
	return r
}
