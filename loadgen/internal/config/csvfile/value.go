package csvfile

import (
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"mqlab/internal/lazy"
	"mqlab/loadgen/internal/spec/topic"
)

var (
	spreadsheetErrors = []string{"#N/A", "#NAME?", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!", "#ERROR!", "#SPILL!"}
	scientific        = lazy.Regexp(`^\d(?:[.,](\d+))?E\+(\d\d+)$`)
	formattedNumber   = lazy.Regexp(`^(\d+[.,]0+|[1-9]\d{0,2}([,.'\x{a0}\x{202f}]\d{3})+|[０-９]+)$`)
	// textFormula is how exports keep a spreadsheet from reading an id as a number.
	textFormula = lazy.Regexp(`^="([[:alnum:]]+)"$`)
)

// value returns what a cell in column i stands for, or else what is wrong with it.
func (h *header) value(i int, c cell) (value, fault string) {
	name, heading := h.names[i], h.cells[i]
	identity := isIdentity(name)
	isID := name == topic.ClientIDField || name == topic.UsernameField
	switch {
	// Spreadsheets do not quote a cell for its spaces. They are layout only if the header is laid out in the same way.
	case name == passwordColumn && (c.spaceBefore && !heading.spaceBefore || c.spaceAfter && !heading.spaceAfter):
		return "", "begins or ends with a space; remove it, or if it belongs to the password, put the cell in quotes"
	case name == passwordColumn && !c.quoted && !norm.NFC.IsNormalString(c.text):
		return "", "has an accent as a character of its own, as macOS may store it; type it again, or if the broker has it so, put the cell in quotes"
	case c.text == "":
		return "", ""
	case name == "" && (i > 0 || !isNumber(c.text)): // pandas and R number the rows in a first column without a name
		return "", "has a value, but no name in the header on line " + strconv.Itoa(h.line) + "; name the column, or put a # before that line if it is a title"
	case identity && c.quoted && strings.Contains(c.text, "\n"):
		return "", "has a line break; remove it, or close the cell's quote on this line"
	case identity && c.text[0] == '#' && slices.Contains(spreadsheetErrors, c.text):
		return "", "holds a spreadsheet's error in place of a value; correct the cell, and save the file again"
	case isRounded(c.text, identity):
		return "", "holds a number that a spreadsheet has rounded to scientific notation; format the column as text, enter or import its values again, and save the file"
	case isID && isFormattedNumber(c):
		return "", "holds a number with a decimal point, grouped digits or full-width digits; format the column as text, and write plain digits"
	case c.text[0] == '=':
		return textFormula().ReplaceAllString(c.text, "$1"), ""
	case c.quoted || identity && !isID:
		return c.text, ""
	}
	// macOS may store an accent as a character of its own, which looks the same but would not match.
	return norm.NFC.String(c.text), ""
}

// isRounded reports a number like 1.23E+14. Outside the identity columns that may be a measurement, so there it must have
// lost digits, and be as long as the numbers that Excel shortens unasked.
func isRounded(text string, identity bool) bool {
	if !strings.Contains(text, "E+") {
		return false
	}
	found := scientific().FindStringSubmatch(text)
	if found == nil {
		return false
	}
	exponent, _ := strconv.Atoi(found[2])
	return identity || exponent >= 11 && len(found[1]) < exponent
}

// isFormattedNumber reports an id like 1002.0 or 1,002. Quotes show that it is meant, unless its commas needed them anyway.
func isFormattedNumber(c cell) bool {
	if first, _ := utf8.DecodeRuneInString(c.text); !unicode.IsDigit(first) || isNumber(c.text) || c.quoted && !strings.Contains(c.text, ",") {
		return false
	}
	if strings.Count(c.text, ".") == 3 { // an IP address
		return false
	}
	return formattedNumber().MatchString(c.text)
}

func isNumber(text string) bool { return text != "" && strings.TrimFunc(text, isDigit) == "" }
