package csvfile

import (
	"strings"
	"unicode"
)

// cell is a cell's text, without its quotes and the spaces outside them.
type cell struct {
	text   string
	quoted bool
	// spaceBefore and spaceAfter report spaces that were removed from a cell without quotes.
	spaceBefore, spaceAfter bool
}

type row struct {
	line  int
	cells []cell
}

// filled counts the cells that are not empty.
func (r row) filled() (n int) {
	for _, c := range r.cells {
		if c.text != "" {
			n++
		}
	}
	return n
}

// firstText returns the text of the first cell that has any.
func (r row) firstText() string {
	for _, c := range r.cells {
		if c.text != "" {
			return c.text
		}
	}
	return ""
}

func (r row) beginsWithHash() bool {
	return !r.cells[0].quoted && strings.HasPrefix(r.cells[0].text, "#")
}

// isBlank reports a row with no values: an empty one, dashes under a header, or the fence of a Markdown code block.
func (r row) isBlank() bool {
	for _, c := range r.cells {
		if strings.Trim(c.text, "-") != "" {
			return len(r.cells) == 1 && (c.text == "```" || c.text == "```csv")
		}
	}
	return true
}

// scanner splits text into rows. A copy of it goes on from the same place.
type scanner struct {
	rest      string
	separator byte
	// line is the one on which rest begins.
	line int
}

// next returns the next row that is not blank, which has no cells at the end of the text. It puts the cells in buffer.
func (s *scanner) next(buffer []cell) (row, error) {
	for s.rest != "" {
		r := row{line: s.line, cells: buffer[:0]}
		for more := true; more; {
			if len(r.cells) == maxRowCells {
				return row{}, problemf(r.line, "the row is over the limit of %d columns; put each client on a line of its own", maxColumns)
			}
			c, err := s.cell(len(r.cells) + 1)
			if err != nil {
				return row{}, err
			}
			r.cells = append(r.cells, c)
			if more = s.rest != "" && s.rest[0] == s.separator; s.rest != "" {
				s.rest = s.rest[1:]
			}
		}
		if s.line++; !r.isBlank() {
			return r, nil
		}
		buffer = r.cells
	}
	return row{}, nil
}

// cell reads up to the next separator or line end that is not in quotes. A quote in the middle of a cell is text.
func (s *scanner) cell(column int) (cell, error) {
	raw := s.rest[:s.cellEnd()]
	text := strings.TrimLeftFunc(raw, isSpace)
	if strings.HasPrefix(text, `"`) {
		s.rest = s.rest[len(raw)-len(text)+1:]
		return s.quotedCell(column)
	}
	s.rest = s.rest[len(raw):]
	c := cell{text: strings.TrimRightFunc(text, isSpace), spaceBefore: len(text) < len(raw)}
	c.spaceAfter = len(c.text) < len(text)
	if len(c.text) > maxCellBytes {
		return cell{}, problemf(s.line, "column %d is over the limit of %d bytes for a cell; shorten it", column, maxCellBytes)
	}
	return c, nil
}

// quotedCell reads a cell from after its opening quote.
func (s *scanner) quotedCell(column int) (cell, error) {
	const fix = `close it, or if the quote belongs to the value, put the cell in quotes and write each quote inside twice, as in """a"" b"`
	end, doubled := 0, 0
	for {
		n := strings.IndexByte(s.rest[end:], '"')
		if n < 0 {
			return cell{}, problemf(s.line, "column %d opens a quote that is never closed; %s", column, fix)
		}
		if end += n; end-doubled > maxCellBytes {
			return cell{}, problemf(s.line, "column %d is over the limit of %d bytes for a cell; shorten it, or close its quote", column, maxCellBytes)
		}
		if !strings.HasPrefix(s.rest[end:], `""`) {
			break
		}
		end, doubled = end+2, doubled+1
	}
	text := s.rest[:end]
	s.rest = s.rest[end+1:]
	after := s.rest[:s.cellEnd()]
	if strings.TrimFunc(after, isSpace) != "" {
		return cell{}, problemf(s.line, "column %d opens a quote that is not closed at the end of the cell; %s", column, fix)
	}
	s.rest, s.line = s.rest[len(after):], s.line+strings.Count(text, "\n")
	return cell{text: strings.ReplaceAll(text, `""`, `"`), quoted: true}, nil
}

func (s *scanner) cellEnd() int {
	for i := range len(s.rest) {
		if b := s.rest[i]; b == s.separator || b == '\n' {
			return i
		}
	}
	return len(s.rest)
}

// isSpace includes the invisible characters that come with pasted text and with files that were joined.
func isSpace(r rune) bool {
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\u2060'
}
