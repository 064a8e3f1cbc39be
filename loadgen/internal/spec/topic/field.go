package topic

import (
	"strconv"
	"strings"

	"mqlab/internal/lazy"
)

// Client has the values of the fields for one client.
type Client struct {
	Index, Pair int
	Group       string
	// Columns has the other text fields by their ColumnName. A column has one value for all clients, or one for each.
	Columns map[string][]string
	// IDPrefix and Number make {client-id} where that is not among the columns.
	IDPrefix string
	Number   int
}

// The text fields that need no identities file.
const (
	ClientIDField = "client-id"
	UsernameField = "username"
	GroupField    = "group"
)

// maxWidth bounds the padding of {i:05}.
const maxWidth = 64

// Value returns the client's value of a field, which is the text between the braces. It reports false for a range, and for a name that is no field.
func (c Client) Value(name string) (string, bool) {
	if n := c.number(name); n.count > 0 {
		return string(n.appendNth(nil, 0)), !strings.Contains(name, "..")
	}
	column, known := c.Columns[name]
	if !known {
		name = ColumnName(name)
		column, known = c.Columns[name]
	}
	switch {
	case known:
		return column[min(c.Index, len(column)-1)], true
	case name == ClientIDField:
		return c.IDPrefix + strconv.Itoa(c.Number), true
	case name == GroupField:
		return c.Group, true
	}
	return "", false
}

// ColumnName returns the one spelling of a column's or a text field's name: in lower case, with a dash for each space or underscore.
func ColumnName(name string) string {
	name = strings.Join(strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return r == ' ' || r == '_' || r == '-' }), "-")
	switch name {
	case "clientid":
		return ClientIDField
	case "user-name":
		return UsernameField
	case "certfile", "keyfile":
		return strings.Replace(name, "file", "-file", 1)
	}
	return name
}

// numbers is a field that stands for count consecutive numbers from first, each padded with zeros to width digits.
type numbers struct{ first, count, width int }

func (n numbers) appendNth(to []byte, nth int) []byte {
	var space [20]byte
	digits := strconv.AppendInt(space[:0], int64(n.first+nth), 10)
	for range n.width - len(digits) {
		to = append(to, '0')
	}
	return append(to, digits...)
}

// number evaluates a field of numbers. The count is zero for any other text.
func (c Client) number(name string) (n numbers) {
	name, padding, padded := strings.Cut(name, ":0")
	if n.width = natural(padding); padded && (n.width < 1 || n.width > maxWidth) {
		return numbers{}
	}
	if from, to, isRange := strings.Cut(name, ".."); isRange {
		if a, b := natural(from), natural(to); a >= 0 && b >= a {
			n.first, n.count = a, b-a+1
		}
		return n
	}
	n.first = c.Index
	rest, known := strings.CutPrefix(name, "i")
	if !known {
		n.first = c.Pair
		rest, known = strings.CutPrefix(name, "pair")
	}
	for known && rest != "" {
		end := 1 + strings.IndexAny(rest[1:]+"+", "+%/")
		switch operand := natural(rest[1:end]); {
		case rest[0] == '+' && operand >= 0:
			n.first += operand
		case rest[0] == '%' && operand > 0:
			n.first %= operand
		case rest[0] == '/' && operand > 0:
			n.first /= operand
		default:
			known = false
		}
		rest = rest[end:]
	}
	if known {
		n.count = 1
	}
	return n
}

// natural parses a whole number. It returns -1 for other text, and for 01, whose padding would be lost.
func natural(text string) int {
	if text == "" || len(text) > 1 && text[0] == '0' {
		return -1
	}
	n, err := strconv.ParseUint(text, 10, 30)
	if err != nil {
		return -1
	}
	return int(n)
}

var (
	// braced matches a pair of braces with no brace inside.
	braced = lazy.Regexp(`\{[^{}]*\}`)
	// textField matches what could name a column.
	textField = lazy.Regexp(`^\pL[\pL\pM\pN_. -]*$`)
)

// TextFields returns what stands in braces in a template and could name a text field, as it is written.
func TextFields(template string) (names []string) {
	for _, found := range braced().FindAllString(template, -1) {
		if name := found[1 : len(found)-1]; textField().MatchString(name) && (Client{}).number(name).count == 0 {
			names = append(names, name)
		}
	}
	return names
}

// Fill replaces the fields in a template that stands for one text, such as a client id. A brace that opens no field is text.
func Fill(template string, c Client) string {
	var space [64]byte
	out := space[:0]
	for {
		end := strings.IndexByte(template, '}')
		if end < 0 {
			return string(append(out, template...))
		}
		start := strings.LastIndexByte(template[:end], '{')
		if value, known := c.Value(template[start+1 : end]); start >= 0 && known {
			out = append(append(out, template[:start]...), value...)
		} else {
			out = append(out, template[:end+1]...)
		}
		template = template[end+1:]
	}
}
