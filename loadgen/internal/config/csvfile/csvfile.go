// Package csvfile reads a table with a header, as spreadsheets save it.
package csvfile

import (
	"encoding/csv"
	"fmt"
	"os"

	"mqlab/loadgen/internal/spec/topic"
)

// Table is a file's rows, without its header and its empty rows.
type Table struct {
	// Columns has each column's cells by its topic.ColumnName. All have the length of Lines.
	Columns map[string][]string
	// Lines has the line of the file on which each row begins.
	Lines []int32
}

// Read reads a file or a pipe. Its errors begin with the path, and quote no cell, since any may be a password.
func Read(path string) (*Table, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	rows, err := csv.NewReader(f).ReadAll()
	if err != nil || len(rows) == 0 {
		return nil, fmt.Errorf("%s: not a table: %w", path, err)
	}
	t := &Table{Columns: map[string][]string{}}
	for i, row := range rows[1:] {
		t.Lines = append(t.Lines, int32(i+2))
		for c, cell := range row {
			name := topic.ColumnName(rows[0][c])
			t.Columns[name] = append(t.Columns[name], cell)
		}
	}
	return t, nil
}
