package target

import (
	"slices"
	"strings"
	"unicode"

	"mqlab/internal/lazy"
)

const (
	maxLogLines     = 20
	maxLogLineBytes = 400
	// recentLogLines is how many lines at the end of a log are searched for the error that ended the broker.
	recentLogLines = 500
)

var (
	colours   = lazy.Regexp("\x1b\\[[0-9;]*m")
	errorLine = lazy.Regexp(`(?i)\b(?:error|panic|fatal)\b`)
)

// LastLines returns the end of a log without control characters, so that it is safe to print on a terminal.
// A stack dump can push the cause out of those lines, so the first error line before them is kept too.
func LastLines(log string) string {
	var lines []string
	for line := range strings.SplitSeq(plainText(log), "\n") {
		if len(line) > maxLogLineBytes {
			line = line[:maxLogLineBytes] + "…"
		}
		if strings.TrimSpace(line) != "" {
			lines = append(lines, strings.ToValidUTF8(line, ""))
		}
	}
	lines = lines[max(len(lines)-recentLogLines, 0):]
	cut := max(len(lines)-maxLogLines, 0)
	if i := slices.IndexFunc(lines[:cut], errorLine().MatchString); i >= 0 && i+3 < cut {
		return strings.Join(slices.Concat(lines[i:i+3], []string{"…"}, lines[cut+4:]), "\n")
	} else if i >= 0 {
		cut = i
	}
	return strings.Join(lines[cut:], "\n")
}

// CleanLog returns a program's output without control characters, and without the secrets that the options contain.
func CleanLog(o Options, log string) string { return secretsOf(o).clean(log) }

// clean hides the secrets twice, since a colour code may split a secret, and a secret may hold a control character.
func (s secrets) clean(log string) string { return s.hide(plainText(s.hide(log))) }

// plainText removes colours and control characters from a log.
func plainText(log string) string { return strings.Map(printable, colours().ReplaceAllString(log, "")) }

func printable(r rune) rune {
	if unicode.IsControl(r) && r != '\t' && r != '\n' {
		return -1
	}
	return r
}
