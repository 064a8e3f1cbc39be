package template

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"mqlab/internal/lazy"
)

var (
	// beginsLikeJSON matches an object, an array of objects or strings, and an object whose quotes are wrong or were taken by a shell.
	beginsLikeJSON = lazy.Regexp(`^[\s\[]*(?:\{\s*(?:["'“”‘’\\]|[\pL_][\pL\pN_-]*\s*:)|\[\s*")`)
	// numberArray matches what is meant as an array of numbers, and not a line of a log such as "[1] started".
	numberArray = lazy.Regexp(`^\s*\[[\d\s.,\[\]-]*,[\d\s.,\[\]-]*$`)
)

// LooksLikeJSON reports whether a text begins as a JSON object or array does.
func LooksLikeJSON(text string) bool { return beginsLikeJSON().MatchString(text) }

// jsonDelimiters end a number or another value outside a string.
const jsonDelimiters = " \t\r\n,:[]{}\""

// unquoted is a JSON value outside any string that has fields in it: the text before them, and the fields. The last one's After ends with the value.
type unquoted struct {
	before string
	fields []Field
	// first is the index of the first field in the template.
	first int
}

// analyseJSON decides whether the template is JSON. If so, it finds the fields inside strings, and checks the others as far as it can without a client.
func (t *Template) analyseJSON() error {
	// A digit is valid wherever a field can be, inside a string or outside.
	sample := []byte(t.Head)
	for i := range t.Fields {
		sample = append(append(sample, '1'), t.Fields[i].After...)
	}
	if bytes.IndexAny(bytes.TrimSpace(sample), `{["`) != 0 {
		return nil
	}
	err := checkJSONLines(sample)
	if t.isJSON = err == nil; !t.isJSON {
		if !beginsLikeJSON().Match(sample) && !numberArray().Match(sample) {
			return nil
		}
		t.suspect("it looks like JSON and is not valid: " + err.Error())
	}
	var state stringState
	state.advance(t.Head)
	for i := range t.Fields {
		f := &t.Fields[i]
		if f.quoted = state.inString; state.escapeLeft > 0 {
			return fmt.Errorf(`{%.40s} is inside a JSON escape, which its value could break; write \\ for a backslash`, f.name)
		}
		state.advance(f.After)
	}
	return t.findUnquoted()
}

// checkJSONLines accepts one JSON value, or several that each begin a line.
func checkJSONLines(text []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	for {
		var value json.RawMessage
		err := decoder.Decode(&value)
		rest := text[decoder.InputOffset():]
		var syntax *json.SyntaxError
		switch next := bytes.TrimLeft(rest, " \t\r\n"); {
		case errors.As(err, &syntax):
			return fmt.Errorf("on line %d, %w", 1+bytes.Count(text[:min(max(int(syntax.Offset)-1, 0), len(text))], []byte("\n")), err)
		case errors.Is(err, io.ErrUnexpectedEOF):
			return errors.New("a closing quote, brace or bracket is missing")
		case err != nil || len(next) == 0:
			return err
		case !bytes.Contains(rest[:len(rest)-len(next)], []byte("\n")):
			return fmt.Errorf("%.20q follows its end", next)
		}
	}
}

// stringState follows JSON text in and out of its strings.
type stringState struct {
	inString bool
	// escapeLeft is how many characters of an escape are still to come.
	escapeLeft     int
	afterBackslash bool
}

func (s *stringState) advance(text string) {
	for i := range len(text) {
		switch c := text[i]; {
		case s.afterBackslash && c == 'u':
			s.escapeLeft, s.afterBackslash = 4, false
		case s.escapeLeft > 0:
			s.escapeLeft, s.afterBackslash = s.escapeLeft-1, false
		case c == '\\' && s.inString:
			s.escapeLeft, s.afterBackslash = 1, true
		case c == '"':
			s.inString = !s.inString
		}
	}
}

// findUnquoted checks the values outside strings that are alike for all clients, and keeps the others for CheckValues.
func (t *Template) findUnquoted() error {
	for first := 0; t.isJSON && first < len(t.Fields); first++ {
		if t.Fields[first].quoted {
			continue
		}
		before, last := t.Head, first
		if first > 0 {
			before = t.Fields[first-1].After
		}
		for last < len(t.Fields)-1 && !strings.ContainsAny(t.Fields[last].After, jsonDelimiters) {
			last++
		}
		u := unquoted{before[strings.LastIndexAny(before, jsonDelimiters)+1:], slices.Clone(t.Fields[first : last+1]), first}
		end := &u.fields[last-first].After
		*end = (*end)[:strings.IndexAny(*end+" ", jsonDelimiters)]
		if slices.ContainsFunc(u.fields, func(f Field) bool { return f.Kind == Client }) {
			t.unquoted = append(t.unquoted, u)
		} else if err := t.checkUnquoted(&u, nil); err != nil {
			return err
		}
		first = last
	}
	return nil
}

// CheckValues says how a client's Values would break the JSON, if the template is JSON and they would.
func (t *Template) CheckValues(values []string) error {
	for i := range t.unquoted {
		if err := t.checkUnquoted(&t.unquoted[i], values); err != nil {
			return err
		}
	}
	return nil
}

// checkUnquoted tries the numbers that could make a value invalid: the lowest for a misplaced sign, and the nearest to zero for a leading zero.
func (t *Template) checkUnquoted(u *unquoted, values []string) error {
	for _, lowest := range []bool{true, false} {
		text, varies := []byte(u.before), false
		for i := range u.fields {
			switch f := &u.fields[i]; {
			case f.Kind == Client:
				text = append(text, values[t.Fields[u.first+i].Slot]...)
			case f.Kind == Stamp || f.Kind == ISOTime:
				return fmt.Errorf(`{%s} is text, so outside quotes it breaks the JSON; write "{%[1]s}"`, f.name)
			case lowest:
				text, varies = append(text, f.Number.Format(new(NumberSpace), f.Number.Low)...), true
			default:
				text = append(text, f.Number.Format(new(NumberSpace), f.Number.nearestZero())...)
			}
			text = append(text, u.fields[i].After...)
		}
		if !json.Valid(text) {
			written := u.before
			for _, f := range u.fields {
				written += "{" + f.name + "}" + f.After
			}
			return fmt.Errorf("%.60s is outside quotes and gives %.60q, which is not a JSON value; put it in quotes, or make it a number such as 7 or 1.5", written, text)
		}
		if !varies {
			break
		}
	}
	return nil
}

// escapeJSON escapes what RFC 8259, section 7, does not allow in a string.
func escapeJSON(value string) string {
	if !strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r == '"' || r == '\\' }) {
		return value
	}
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // a string always can be
	return out.String()[1 : out.Len()-len("\"\n")]
}
