// Package page lays a report out for the terminal, Markdown and HTML.
// Every string in a Page is plain text: this package alone escapes it, so that a label is never markup.
package page

import (
	"net/url"
	"strings"
	"unicode"

	"mqlab/analysis/internal/chart"
)

// Tone colours a finding or a cell.
type Tone string

// The tones. The zero value is plain.
const (
	Good   Tone = "good"
	Bad    Tone = "bad"
	Unsure Tone = "unsure"
)

// Page is a report, in the order of reading.
type Page struct {
	Title string
	// Subtitle says in one line what ran.
	Subtitle string
	Finding  string
	Tone     Tone
	// Details are further findings, such as each threshold's outcome.
	Details []string
	// Leading tables are part of the finding, and stand beside it in every format.
	Leading  []Table
	Warnings []string
	// Logs are what brokers wrote before they failed. The terminal leaves them out.
	Logs []Fact
	// Brief is what the terminal shows in place of Tables.
	Brief []Table
	// Figures support the finding. MoreFigures are folded away.
	Figures, MoreFigures []Figure
	// Links lead to the reports of the parts. The terminal leaves them out.
	Links []Link
	// Unlisted figures have nothing to show for this load. They are saved for the scripts that expect their files, and are not on the page.
	Unlisted []Figure
	// Tables follow the Figures, except that the folded ones follow the MoreFigures.
	Tables []Table
	// FlameGraphs follow the tables that are not folded.
	FlameGraphs []FlameGraph
	// Commands, Facts and Listings say how to reproduce the result.
	Commands [][]string
	Facts    []Fact
	Listings []Fact
}

// Figure is a chart and the name of its file, which is in the same folder as the page.
type Figure struct {
	File  string
	Chart chart.Chart
	PNG   []byte
}

// Link leads to another report.
type Link struct {
	Text string
	// Folder holds that report. It is relative to the folder of this page, with forward slashes.
	Folder string
}

// address returns the relative URL of a file in folder. All punctuation is escaped, so that no name becomes a scheme, a host or markup.
func address(folder, file string) string {
	var path strings.Builder
	for name := range strings.SplitSeq(folder, "/") {
		if name != "" {
			path.WriteString(strings.ReplaceAll(url.QueryEscape(name), "+", "%20") + "/")
		}
	}
	return path.String() + file
}

// Fact is a named piece of text.
type Fact struct{ Name, Text string }

// Line returns s on one line, without the characters that control a terminal or reorder the text around them.
func Line(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			return ' '
		}
		return r
	}, s)
}

// shell writes a command so that a POSIX shell reads back the same arguments.
func shell(args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = arg
		if arg == "" || strings.ContainsFunc(arg, func(r rune) bool {
			return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_./:=,+@%", r)
		}) {
			words[i] = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}
