package page

import (
	"math"
	"strings"
	"unicode"

	"github.com/mattn/go-runewidth"
)

// htmlTable is a table with the widths from which the style sheet chooses its layout, so that this needs no script. Widths are in digits.
type htmlTable struct {
	Table
	// Beside is the width needed for remarks beside their values, and Below for remarks below them. With less, each row becomes a block.
	Beside, Below int
	Columns       []htmlColumn
	Lines         []htmlRow
}

type htmlColumn struct {
	Name string
	// Words is set for names and sentences, and Remarks for numbers of which some have a remark.
	Words, Remarks bool
	// Width is that of the widest value, or the least to which words are wrapped.
	Width int
}

type htmlRow struct {
	Heading bool
	Cells   []htmlCell
}

type htmlCell struct {
	Cell
	Column htmlColumn
	// Long remarks may wrap.
	Long bool
}

const (
	cellPadding = 1.8
	// smallSize is the size of a remark's letters, relative to a value's.
	smallSize = 0.87
	// Names and sentences are wrapped to no less than these widths, and remarks only if they are longer than longRemark.
	leastName, leastProse, longRemark = 13, 20, 24
	// mostBeside is the most room that a column of words claims before remarks move below their values.
	mostBeside = 40
)

// digitsWide estimates how many digits are as wide as s. It errs on the wide side for the usual fonts of user interfaces.
func digitsWide(s string, bold bool) (width float64) {
	for _, r := range Line(s) {
		switch {
		case strings.ContainsRune(" .,:;'|ijl", r):
			width += 0.55
		case strings.ContainsRune("()[]/-frtI", r):
			width += 0.7
		case strings.ContainsRune("mwMW%@", r):
			width += 1.7
		case unicode.IsDigit(r) || r >= 'a' && r <= 'z':
			width++
		default:
			width += max(1.35, float64(runewidth.RuneWidth(r)))
		}
	}
	if bold {
		width *= 1.13
	}
	return width
}

func layOutTables(all []Table) (laidOut []htmlTable) {
	for _, t := range withRows(all) {
		laidOut = append(laidOut, t.html())
	}
	return laidOut
}

func (t Table) html() htmlTable {
	h := htmlTable{Table: t}
	var beside, below float64
	for i, name := range t.Head {
		var heading, value, remark, both float64
		for word := range strings.FieldsSeq(name) {
			heading = max(heading, digitsWide(word, true))
		}
		for _, cell := range t.column(i) {
			v, r := digitsWide(cell.Text, cell.Tone != ""), smallSize*digitsWide(cell.Small, false)
			value, remark, both = max(value, v), max(remark, r), max(both, v+1+r)
		}
		column := htmlColumn{Name: name, Words: t.holdsWords(i)}
		wide, narrow := value, max(value, min(remark, longRemark))
		if column.Words {
			least := float64(leastProse)
			if i == 0 {
				least = leastName
			}
			value = min(max(value, remark), least)
			wide, narrow = min(both, mostBeside), value
		} else if column.Remarks = remark > 0; column.Remarks {
			wide += 1 + remark
		}
		column.Width = int(math.Ceil(value))
		h.Columns = append(h.Columns, column)
		beside += max(wide, heading, float64(column.Width)) + cellPadding
		below += max(narrow, heading, float64(column.Width)) + cellPadding
	}
	h.Beside, h.Below = int(math.Ceil(beside)), int(math.Ceil(below))
	for _, row := range t.Rows {
		line := htmlRow{Heading: t.isHeading(row)}
		for i, cell := range row {
			line.Cells = append(line.Cells, htmlCell{cell, h.Columns[i], smallSize*digitsWide(cell.Small, false) > longRemark})
		}
		h.Lines = append(h.Lines, line)
	}
	return h
}
