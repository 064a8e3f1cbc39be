// Package csvfile reads a table of clients' identities, as spreadsheets and people save it.
//
// A row that is misread becomes a client with the wrong login, so whatever could be read in two ways is refused.
// encoding/csv is not enough for that: it does not say whether a cell was in quotes, which decides what its spaces mean.
package csvfile

import (
	"errors"
	"fmt"
	"strings"
)

const (
	maxBytes   = 512 << 20
	maxLines   = 20_000_000
	maxColumns = 256
	// maxCells bounds the memory of a table, in which even an empty cell takes 16 bytes.
	maxCells = 50_000_000
	// maxCellBytes is the length of the longest text that MQTT can send.
	maxCellBytes = 65535
	// maxRowCells is the width of a worksheet, all of whose empty columns may have been saved.
	maxRowCells = 16384
)

// Table is a file's rows, without its header and its empty rows.
type Table struct {
	// Columns has each column's cells by its topic.ColumnName. All have the length of Lines.
	Columns map[string][]string
	// Lines has the line of the file on which each row begins.
	Lines []int32
}

// Read reads a file or a pipe. Its errors name the path, and quote no cell, since any may be a password.
func Read(path string) (*Table, error) {
	table, err := read(path)
	if p, ok := errors.AsType[*problem](err); ok {
		p.path = path
	}
	return table, err
}

func read(path string) (*Table, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	lines := strings.Count(strings.TrimSuffix(text, "\n"), "\n") + 1
	if lines > maxLines {
		return nil, problemf(0, "the file is over the limit of %d lines; keep only the rows that the run needs", maxLines)
	}
	h, err := findHeader(text)
	if err != nil {
		return nil, err
	}
	return readRows(h, lines-h.line)
}

// problem is a fault in a file's content. Its line is 0 if it concerns the whole file.
type problem struct {
	path, text string
	line       int
}

func problemf(line int, format string, args ...any) error {
	return &problem{line: line, text: fmt.Sprintf(format, args...)}
}

func (p *problem) Error() string {
	if p.line == 0 {
		return p.path + ": " + p.text
	}
	return fmt.Sprintf("%s:%d: %s", p.path, p.line, p.text)
}
