package csvfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"mqlab/internal/lazy"
	"mqlab/loadgen/internal/spec/topic"
)

const (
	// separators are tried in this order.
	separators = ",;\t|"
	// headerSearchRows is how many rows at the top of a file, with comments but without empty ones, may hold the header.
	headerSearchRows = 100
	passwordColumn   = "password"
	addHeader        = "begin the file with a row that names the columns, such as client-id,username,password"
)

// identityColumns are the columns that set something. Only their names may appear in an error.
var identityColumns = []string{topic.ClientIDField, topic.UsernameField, passwordColumn, "cert-file", "key-file"}

func isIdentity(name string) bool { return slices.Contains(identityColumns, name) }

var otherPasswordName = lazy.Regexp(`^(pass|pw)$|(password|passwd|pwd|passwort|kennwort)s?$`)

// separatorLine is the first line by which a file tells Excel its separator.
var separatorLine = lazy.Regexp(`^(?i)"?sep=([[:punct:]\t ])"?[,;\t ]*\n`)

// header is the row that names the columns.
type header struct {
	row
	// names has the name of each column, up to the last that has one.
	names        []string
	above, below []row
	// body begins after the header.
	body scanner
}

// findHeader tries each separator, and takes the one that gives the best header.
func findHeader(text string) (*header, error) {
	start, candidates := scanner{rest: text, line: 1}, separators
	if found := separatorLine().FindStringSubmatch(text); found != nil {
		start, candidates = scanner{rest: text[len(found[0]):], line: 2}, found[1]
	}
	var best *header
	var firstErr error
	for _, separator := range []byte(candidates) {
		start.separator = separator
		h, err := headerWith(start)
		if firstErr = cmp.Or(firstErr, err); h != nil && (best == nil || slices.Compare(h.score(), best.score()) > 0) {
			best = h
		}
	}
	// A row that the right separator cannot split may pass as one cell with a wrong one.
	if best == nil || firstErr != nil && len(best.cells) == 1 && countIdentities(best.names) == 0 {
		return nil, cmp.Or(firstErr, problemf(0, "the file is empty, or has no header in its first %d rows; %s", headerSearchRows, addHeader))
	}
	return best, best.check()
}

// headerWith finds the header for one separator: the row that names the most identity columns, or else the first with several cells.
// A row that cannot be split ends the search. Its error is returned if no header came before it.
func headerWith(s scanner) (*header, error) {
	var all []header
	var rows []row
	var err error
	for range headerSearchRows {
		var r row
		if r, err = s.next(nil); r.cells == nil {
			break
		}
		if !r.beginsWithHash() || isCommentedHeader(r) {
			all = append(all, header{row: r, names: columnNames(r), above: rows, body: s})
		}
		if !r.beginsWithHash() {
			rows = append(rows, r)
		}
	}
	if len(all) == 0 {
		return nil, err
	}
	h := slices.MaxFunc(all, func(a, b header) int { return slices.Compare(a.rank(), b.rank()) })
	h.below = slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return r.line <= h.line })
	return &h, nil
}

// isCommentedHeader reports a row that begins like "# client-id,", or like "#,client-id", whose first column numbers the rows.
func isCommentedHeader(r row) bool {
	names := columnNames(r)
	return countIdentities(names) > 0 && (names[0] == "" || isIdentity(names[0]))
}

// rank orders the rows that may be the header.
func (h *header) rank() []int {
	if n := countIdentities(h.names); n > 0 {
		return []int{n, oneIf(!h.beginsWithHash())}
	}
	return []int{0, oneIf(h.filled() > 1)}
}

// score orders the headers that different separators give.
func (h *header) score() []int {
	fitting := 0
	for _, r := range h.below {
		fitting += oneIf(len(r.cells) == len(h.cells))
	}
	return []int{countIdentities(h.names), oneIf(len(h.cells) > 1), fitting, len(h.cells)}
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

func countIdentities(names []string) (n int) {
	for _, name := range identityColumns {
		n += oneIf(slices.Contains(names, name))
	}
	return n
}

func columnNames(r row) []string {
	names := make([]string, len(r.cells))
	for i, c := range r.cells {
		if i == 0 {
			c.text = strings.TrimLeft(c.text, "#")
		}
		names[i] = topic.ColumnName(norm.NFC.String(strings.Join(strings.FieldsFunc(c.text, isSpace), " ")))
	}
	for len(names) > 0 && names[len(names)-1] == "" {
		names = names[:len(names)-1]
	}
	return names
}

// column names a column in an error.
func (h *header) column(i int) string {
	if i < len(h.names) && isIdentity(h.names[i]) {
		return fmt.Sprintf("column %d (%s)", i+1, h.names[i])
	}
	return fmt.Sprintf("column %d", i+1)
}

func (h *header) check() error {
	if len(h.names) > maxColumns {
		return problemf(h.line, "the header is over the limit of %d columns; keep only those that the run needs", maxColumns)
	}
	for i, name := range h.names {
		for _, meant := range identityColumns {
			if !isFieldName(name) && strings.Contains(name, meant) {
				return problemf(h.line, "the name of column %d has other characters around %q; write only that, and separate the columns with commas", i+1, meant)
			}
		}
	}
	if i := slices.IndexFunc(h.names, otherPasswordName().MatchString); i >= 0 && !slices.Contains(h.names, passwordColumn) {
		return problemf(h.line, `column %d seems to hold passwords, which are sent only from a column named "password"; rename it`, i+1)
	}
	if h.looksLikeData() {
		return problemf(h.line, "the file seems to have no header; %s", addHeader)
	}
	for _, r := range h.above {
		if r.filled() > 1 && r.filled() >= h.filled() {
			return problemf(r.line, "this row has too many cells for a title, but line %d looks like the header; put a # before a title, or %s", h.line, addHeader)
		}
	}
	for i, name := range h.names {
		if first := slices.Index(h.names, name); name != "" && first < i {
			return problemf(h.line, "%s has the same name as column %d; rename or remove one of them", h.column(i), first+1)
		}
	}
	return nil
}

// looksLikeData reports a header that is probably the first client. The word "password" is no proof, since it may be one.
func (h *header) looksLikeData() bool {
	identities := countIdentities(h.names)
	if identities > oneIf(slices.Contains(h.names, passwordColumn)) {
		return false
	}
	withoutDigits := func(text string) string {
		return strings.Join(strings.FieldsFunc(text, isDigit), "0")
	}
	for i, name := range h.names {
		text := h.cells[i].text
		if len(h.below) > 0 && i < len(h.below[0].cells) && strings.ContainsFunc(text, isDigit) && withoutDigits(text) == withoutDigits(h.below[0].cells[i].text) {
			return true
		}
		if identities == 0 && name != "" && isDigit(rune(name[0])) {
			return true
		}
	}
	return !slices.ContainsFunc(h.names, isFieldName)
}

// isFieldName reports whether a template can refer to a column of this name.
func isFieldName(name string) bool {
	return slices.Equal(topic.TextFields("{"+name+"}"), []string{name})
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }
