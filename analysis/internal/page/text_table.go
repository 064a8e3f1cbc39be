package page

import (
	"slices"
	"strings"

	"github.com/mattn/go-runewidth"
)

const (
	indent = "  "
	// Columns are set apart by wideGap where there is room, and else by narrowGap.
	wideGap, narrowGap = 3, 2
	// leastWrapped is the width to which names, sentences and remarks may be wrapped. In a tight layout, remarks may be as narrow as leastRemark.
	leastWrapped, leastRemark = 22, 12
)

// textColumn is a column of a table in the terminal.
type textColumn struct {
	index int
	words bool
	// width starts as the least that the column needs. It can use up to cells for its cells, and up to heading for its heading.
	width, cells, heading int
}

// textLayout is some or all of a table's columns, with their widths.
type textLayout struct {
	columns []textColumn
	textStyle
	gap int
}

// textStyle is a way to save room.
type textStyle struct {
	smallBelow bool
	indent     string
	// remark is the width to which a Small may be wrapped.
	remark int
}

// textStyles are tried in this order.
var textStyles = []textStyle{{false, indent, leastWrapped}, {true, indent, leastWrapped}, {true, "", leastRemark}}

// text writes the table in at most width columns. To fit, it wraps headings, names and sentences, then moves remarks below their values,
// gives up its indent, and at last splits the columns over several tables, each of which repeats the first.
func (t Table) text(b *strings.Builder, width int) {
	if t.Terse {
		t = t.withoutSmall()
	}
	b.WriteString("\n")
	paragraph(b, t.Title, width)
	for from := 1; ; {
		to := len(t.Head)
		layout := t.layOut(from, to, width)
		for layout.width() > width && to > from+1 {
			to--
			layout = t.layOut(from, to, width)
		}
		t.writeColumns(b, layout, width)
		if from = to; from >= len(t.Head) {
			return
		}
		b.WriteString("\n")
	}
}

// layOut fits the first column and those from from up to to into width. The result is wider only if it has more than two columns.
func (t Table) layOut(from, to, width int) (l textLayout) {
	for _, style := range textStyles {
		l = textLayout{columns: []textColumn{t.measure(0, style)}, textStyle: style, gap: narrowGap}
		for i := from; i < to; i++ {
			l.columns = append(l.columns, t.measure(i, style))
		}
		if l.width() <= width {
			break
		}
	}
	for len(l.columns) <= 2 && l.width() > width {
		widest := &l.columns[0]
		if last := &l.columns[len(l.columns)-1]; last.width > widest.width {
			widest = last
		}
		widest.width--
	}
	l.widen(width, func(c textColumn) int { return c.cells })
	l.widen(width, func(c textColumn) int { return c.heading })
	if l.gap = wideGap; l.width() > width {
		l.gap = narrowGap
	}
	return l
}

func (t Table) measure(i int, style textStyle) textColumn {
	c := textColumn{index: i, words: t.holdsWords(i)}
	if i < len(t.Head) {
		c.width, c.heading = min(longestWord(t.Head[i]), leastWrapped), columnsOf(Line(t.Head[i]))
	}
	for _, cell := range t.column(i) {
		for j, part := range cell.parts(style.smallBelow) {
			whole := columnsOf(Line(part))
			// A remark goes below its value before the two are wrapped together.
			if c.cells = max(c.cells, whole); c.words && (style.smallBelow || cell.Small == "") || j > 0 {
				whole = min(whole, max([]int{leastWrapped, style.remark}[j], min(longestWord(part), 2*leastWrapped)))
			}
			c.width = max(c.width, whole)
		}
	}
	return c
}

// parts returns the texts of a cell that each start a line.
func (c Cell) parts(smallBelow bool) []string {
	if smallBelow {
		return []string{c.Text, c.Small}
	}
	return []string{c.String()}
}

func (l textLayout) width() int {
	width := len(l.indent) - l.gap
	for _, c := range l.columns {
		width += l.gap + c.width
	}
	return width
}

// widen shares the room that is left among the columns that want more.
func (l textLayout) widen(width int, wanted func(textColumn) int) {
	for grew := true; grew; {
		grew = false
		for i, c := range l.columns {
			if c.width < wanted(c) && l.width() < width {
				l.columns[i].width, grew = c.width+1, true
			}
		}
	}
}

func (t Table) writeColumns(b *strings.Builder, l textLayout, width int) {
	head := make([]Cell, len(t.Head))
	for i, name := range t.Head {
		head[i].Text = name
	}
	l.writeRow(b, head, true)
	for _, row := range t.Rows {
		if t.isHeading(row) {
			paragraph(b, row[0].String(), width)
		} else {
			l.writeRow(b, row, false)
		}
	}
}

// writeRow writes a row on as many lines as its cells need. The cells of the head end on the same line, and all others start on the same.
func (l textLayout) writeRow(b *strings.Builder, row []Cell, head bool) {
	cells, height := make([][]string, len(l.columns)), 0
	for i, c := range l.columns {
		if c.index < len(row) {
			for _, part := range row[c.index].parts(l.smallBelow) {
				cells[i] = append(cells[i], wrap(part, c.width)...)
			}
		}
		height = max(height, len(cells[i]))
	}
	for i, lines := range cells {
		if blank := make([]string, height-len(lines)); head {
			cells[i] = slices.Concat(blank, lines)
		} else {
			cells[i] = slices.Concat(lines, blank)
		}
	}
	for n := range height {
		var line []string
		for i, c := range l.columns {
			if c.words {
				line = append(line, runewidth.FillRight(cells[i][n], c.width))
			} else {
				line = append(line, runewidth.FillLeft(cells[i][n], c.width))
			}
		}
		b.WriteString(strings.TrimRight(l.indent+strings.Join(line, strings.Repeat(" ", l.gap)), " ") + "\n")
	}
}
