package page

import (
	"slices"
	"strings"
)

// Table has a name in its first column, and numbers in the others. A row of a single cell is a heading for the rows that follow it.
type Table struct {
	Title string
	Note  string
	Head  []string
	Rows  [][]Cell
	// Folded tables are closed until the reader opens them.
	Folded bool
}

// Cell is a value, with its interval or another remark in Small.
type Cell struct {
	Text  string
	Small string
	Tone  Tone
	// Prose cells hold sentences, which may wrap.
	Prose bool
	// Folder, if it is set, makes Text a link, as in Link.
	Folder string
}

func (c Cell) String() string { return strings.TrimSpace(c.Text + " " + c.Small) }

// isHeading reports whether row is a heading. In a table of one column, no row is.
func (t Table) isHeading(row []Cell) bool { return len(row) == 1 && len(t.Head) > 1 }

// column returns the cells of a column, without the headings among the rows.
func (t Table) column(i int) (cells []Cell) {
	for _, row := range t.Rows {
		if !t.isHeading(row) && i < len(row) {
			cells = append(cells, row[i])
		}
	}
	return cells
}

// holdsWords reports whether a column has names or sentences, which are aligned to the left and may wrap.
func (t Table) holdsWords(i int) bool {
	return i == 0 || slices.ContainsFunc(t.column(i), func(c Cell) bool { return c.Prose })
}

// withRows returns the tables that have something to show.
func withRows(all []Table) []Table {
	return slices.DeleteFunc(slices.Clone(all), func(t Table) bool { return len(t.Rows) == 0 })
}

// OpenTables returns those of Tables that are not folded.
func (p Page) OpenTables() []Table {
	return slices.DeleteFunc(withRows(p.Tables), func(t Table) bool { return t.Folded })
}

// FoldedTables returns the rest of Tables.
func (p Page) FoldedTables() []Table {
	return slices.DeleteFunc(withRows(p.Tables), func(t Table) bool { return !t.Folded })
}
