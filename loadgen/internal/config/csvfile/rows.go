package csvfile

import (
	"slices"
	"strings"

	"mqlab/internal/lazy"
)

// readRows reads the rows below a header, of which there are at most maxRows.
func readRows(h *header, maxRows int) (*Table, error) {
	width := len(h.names)
	maxRows = min(maxRows, maxCells/width)
	columns, lines := make([][]string, width), make([]int32, 0, maxRows)
	for i := range columns {
		columns[i] = make([]string, 0, maxRows)
	}
	var first, last row
	var spare []cell
	for {
		r, err := h.body.next(spare)
		if err != nil {
			return nil, err
		} else if r.cells == nil {
			break
		}
		if spare = r.cells; h.isComment(r) {
			continue
		}
		if len(lines) == maxRows {
			return nil, problemf(r.line, "the table is over the limit of %d cells; keep only the rows and columns that the run needs", maxCells)
		}
		if first.cells == nil {
			first = row{r.line, slices.Clone(r.cells)}
		}
		if err := h.checkRow(r, first); err != nil {
			return nil, err
		}
		for i := range columns {
			value, fault := h.value(i, r.cells[i])
			if fault != "" {
				return nil, problemf(r.line, "%s %s", h.column(i), fault)
			}
			columns[i] = append(columns[i], value)
		}
		lines, last, spare = append(lines, int32(r.line)), r, last.cells
	}
	if len(lines) == 0 {
		return nil, problemf(h.line, "no rows follow the header; add a row for each client")
	}
	if err := h.checkEnds(first, last); err != nil {
		return nil, err
	}
	table := &Table{Columns: map[string][]string{}, Lines: lines}
	for i, name := range h.names {
		if name != "" {
			table.Columns[name] = columns[i]
		}
	}
	return table, nil
}

// isComment reports a line that begins with # and is too short to be a client.
func (h *header) isComment(r row) bool { return r.beginsWithHash() && len(r.cells) < len(h.names) }

func (h *header) checkRow(r, first row) error {
	switch {
	case r.beginsWithHash() && !slices.Contains(spreadsheetErrors, r.cells[0].text):
		return problemf(r.line, "the row begins with #, and may be a comment or a client; remove the row, or put its first cell in quotes")
	case h.isRepeatedIn(r):
		return problemf(r.line, "the row repeats the header; remove it, and check that the rows below have their columns in the same order")
	case isTotalLabel(r.firstText()) && r.filled() < h.filled():
		return problemf(r.line, "the row looks like a total, not a client; remove it")
	case len(h.cells) == 1 && !r.cells[0].quoted && strings.ContainsAny(r.cells[0].text, ",;\t"):
		return problemf(r.line, "the row has a separator, but the header has one column; name every column, or put the cell in quotes")
	}
	return h.checkWidth(r, first)
}

// checkWidth refuses a row whose cells may have shifted. Empty cells after the last column are no sign of that
// if the header has them too, or every row has.
func (h *header) checkWidth(r, first row) error {
	n, width := len(r.cells), len(h.names)
	tooMany := func(r row) error {
		return problemf(r.line, "the row has %d cells, but the header names %d columns; put quotes around a cell that contains %q, or name every column",
			len(r.cells), width, string(h.body.separator))
	}
	switch {
	case n < width, n < len(h.cells) && n < len(first.cells) && r.cells[width-1].text == "":
		return problemf(r.line, "the row has only %d of the header's %d cells; separate all of them with %q, even empty ones, or remove the row if it is no client",
			n, len(h.cells), string(h.body.separator))
	case row{cells: r.cells[width:]}.filled() > 0, n > max(len(h.cells), len(first.cells)):
		return tooMany(r)
	case len(first.cells) > max(len(h.cells), n):
		return tooMany(first)
	}
	return nil
}

// isRepeatedIn reports whether a row has only the header's names, in any order, as where two files have been joined.
func (h *header) isRepeatedIn(r row) bool {
	for _, c := range r.cells {
		if c.text != "" && !slices.ContainsFunc(h.cells, func(name cell) bool { return strings.EqualFold(name.text, c.text) }) {
			return false
		}
	}
	return r.filled() == h.filled()
}

func isTotalLabel(text string) bool {
	text = strings.TrimSuffix(text, ":")
	return slices.ContainsFunc([]string{"total", "totals", "subtotal", "grand total", "sum", "summe", "gesamt", "count"},
		func(label string) bool { return len(label) == len(text) && strings.EqualFold(label, text) })
}

var rowCount = lazy.Regexp(`(?i)^\(?\d+ (rows?|records?|devices?|clients?)\b|^total:? \d+`)

// checkEnds refuses a row of units below the header, and a total or a note below the table.
func (h *header) checkEnds(first, last row) error {
	text := last.firstText()
	isNote := last.filled() == 1 && first.filled() > 1 && strings.Contains(text, " ")
	if isNote || isTotalLabel(text) || rowCount().MatchString(text) {
		return problemf(last.line, "the last row looks like a total or a note; remove it, or if it is a client, move it up")
	}
	for _, r := range []row{first, last} {
		if i := h.missingIdentity(r); i >= 0 {
			return problemf(r.line, `the row has nothing in %s, and may hold units or totals; remove it, or if it is a client, write "" in that cell`, h.column(i))
		}
	}
	return nil
}

// missingIdentity returns the first identity column, or else the first column, if the row has nothing in any such. Otherwise it returns -1.
func (h *header) missingIdentity(r row) int {
	has := func(c cell) bool { return c.text != "" || c.quoted }
	for i, name := range h.names {
		if isIdentity(name) && has(r.cells[i]) {
			return -1
		}
	}
	i := slices.IndexFunc(h.names, isIdentity)
	if i < 0 {
		i = slices.IndexFunc(h.names, func(name string) bool { return name != "" })
	}
	if has(r.cells[i]) {
		return -1
	}
	return i
}
