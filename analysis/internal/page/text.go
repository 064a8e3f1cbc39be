package page

import (
	"io"
	"os"
	"strconv"
	"strings"

	"golang.org/x/term"
)

// Widths are in a terminal's columns.
const (
	defaultWidth = 80
	// leastWidth has room for a name and a number side by side.
	leastWidth = 40
	// mostProse keeps sentences readable in a wide terminal.
	mostProse = 100
)

// Text returns the short form, for a terminal of 80 columns. It ends with the finding, so that the finding stays on the screen.
func (p Page) Text() string { return p.text(defaultWidth) }

// TextFor is Text for the width of w if that is a terminal, or else for the width in the variable COLUMNS if that is set.
func (p Page) TextFor(w io.Writer) string { return p.text(max(widthOf(w), leastWidth)) }

func widthOf(w io.Writer) int {
	if file, ok := w.(*os.File); ok {
		if width, _, err := term.GetSize(int(file.Fd())); err == nil && width > 0 {
			return width
		}
	}
	if width, err := strconv.Atoi(os.Getenv("COLUMNS")); err == nil && width > 0 {
		return width
	}
	return defaultWidth
}

func (p Page) text(width int) string {
	var b strings.Builder
	b.WriteString("\n")
	paragraph(&b, p.Title, width)
	paragraph(&b, p.Subtitle, width)
	for _, t := range withRows(p.Brief) {
		t.text(&b, width)
	}
	if len(p.Warnings) > 0 {
		b.WriteString("\n")
	}
	for _, w := range p.Warnings {
		paragraph(&b, "warning: "+w, width)
	}
	for _, t := range withRows(p.Leading) {
		t.text(&b, width)
	}
	b.WriteString("\n")
	paragraph(&b, p.Finding, width)
	for _, d := range p.Details {
		paragraph(&b, d, width)
	}
	return b.String()
}

// paragraph writes s with a hanging indent.
func paragraph(b *strings.Builder, s string, width int) {
	for i, line := range wrap(s, min(width, mostProse)-len(indent)) {
		if i > 0 {
			b.WriteString(indent)
		}
		b.WriteString(line + "\n")
	}
}
