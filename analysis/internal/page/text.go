package page

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mattn/go-runewidth"
)

const textWidth = 100

// Text returns the short form, for a terminal. It ends with the finding, so that the finding stays on the screen.
func (p Page) Text() string {
	var b strings.Builder
	fmt.Fprintf(&b, "\n%s\n", Line(p.Title))
	for _, t := range p.Brief {
		if len(t.Rows) > 0 {
			b.WriteString("\n")
			t.text(&b)
		}
	}
	if len(p.Warnings) > 0 {
		b.WriteString("\n")
	}
	for _, w := range p.Warnings {
		wrap(&b, "warning: "+w)
	}
	for _, t := range p.Leading {
		if len(t.Rows) > 0 {
			b.WriteString("\n")
			t.withSmallBelow().text(&b)
		}
	}
	b.WriteString("\n")
	wrap(&b, p.Finding)
	for _, d := range p.Details {
		wrap(&b, d)
	}
	return b.String()
}

// withSmallBelow moves each row's remarks to a row of their own, where HTML has them too, so that the table stays narrow.
func (t Table) withSmallBelow() Table {
	var rows [][]Cell
	for _, row := range t.Rows {
		above, below := slices.Clone(row), make([]Cell, len(row))
		for i, cell := range row {
			above[i].Small, below[i].Text = "", cell.Small
		}
		if rows = append(rows, above); !slices.Equal(above, row) {
			rows = append(rows, below)
		}
	}
	t.Rows = rows
	return t
}

func (t Table) text(b *strings.Builder) {
	lines := [][]string{nil}
	for _, name := range t.Head {
		lines[0] = append(lines[0], Line(name))
	}
	for _, row := range t.Rows {
		var line []string
		for _, cell := range row {
			line = append(line, Line(cell.String()))
		}
		lines = append(lines, line)
	}
	widths := make([]int, len(t.Head))
	for _, line := range lines {
		for i, s := range line {
			widths[i] = max(widths[i], runewidth.StringWidth(s))
		}
	}
	if t.Title != "" {
		b.WriteString(Line(t.Title) + "\n")
	}
	for _, line := range lines {
		for i, s := range line {
			if i == 0 || t.Rows[0][i].Prose {
				line[i] = runewidth.FillRight(s, widths[i])
			} else {
				line[i] = runewidth.FillLeft(s, widths[i])
			}
		}
		b.WriteString(strings.TrimRight("  "+strings.Join(line, "   "), " ") + "\n")
	}
}

// wrap writes a paragraph with a hanging indent.
func wrap(b *strings.Builder, s string) {
	column := 0
	for _, word := range strings.Fields(Line(s)) {
		length := runewidth.StringWidth(word)
		if column > 0 && column+1+length > textWidth {
			b.WriteString("\n ")
			column = 1
		}
		if column > 0 {
			b.WriteString(" ")
			column++
		}
		b.WriteString(word)
		column += length
	}
	b.WriteString("\n")
}
