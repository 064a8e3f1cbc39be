// Package template parses payload templates.
//
// A template is text with fields in braces: the fields of a topic.Client, and {stamp}, {seq}, {time} and {random A..B}, which
// change with each message. A brace that opens no field is text. A load holds only a template's text, so that it stays plain data.
package template

import (
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mqlab/loadgen/internal/spec/topic"
)

// StampLength is the length of the text that {stamp} stands for.
const StampLength = 32

// ISOLayout is the form of {time iso}.
const ISOLayout = "2006-01-02T15:04:05.000Z"

// maxFields bounds the work for each client before a run, and for each message.
const maxFields = 10_000

// Kind is what a field stands for.
type Kind uint8

// The kinds of field.
const (
	// Client is a value that is the same in all of a client's messages.
	Client Kind = iota
	Stamp
	Seq
	Random
	UnixTime
	ISOTime
)

// Template is a parsed template: Head, and then each field with the text that follows it.
type Template struct {
	Head   string
	Fields []Field
	// Stamped says that one of the fields is the stamp.
	Stamped bool

	// slots has the different Client fields, in the order of their first use.
	slots []slot
	// isJSON says that the template is JSON if its fields have suitable values. The rest is empty unless that is so.
	isJSON bool
	// unquoted has the JSON values that have a Client field outside a string.
	unquoted []unquoted
	// mistakes has a clause for each thing that is legal but was probably not meant.
	mistakes []string
}

// Field is one field, with the text from there to the next.
type Field struct {
	Kind Kind
	// RunsOn says that the field is a whole number of varying length, and that a digit may follow it.
	RunsOn bool
	// Slot is the index of a Client field's value in the result of Template.Values.
	Slot int
	// Number has the values that a Seq, Random or UnixTime field can take.
	Number Number
	// Unit is the nanoseconds in one step of a UnixTime field.
	Unit  int64
	After string

	name string
	// quoted says that the field is inside a JSON string.
	quoted bool
}

type slot struct {
	name   string
	quoted bool
	uses   int
}

// messageFields are the fields that change with each message, apart from {random A..B}.
var messageFields = map[string]Field{
	"stamp":    {Kind: Stamp},
	"seq":      {Kind: Seq, Number: newNumber(0, 1<<40-1, 0)},
	"time":     unixTime(1e6),
	"time s":   unixTime(1e9),
	"time ms":  unixTime(1e6),
	"time us":  unixTime(1e3),
	"time ns":  unixTime(1),
	"time iso": {Kind: ISOTime},
}

// EarliestTime is the first Unix time, in nanoseconds, that a time field can show. It is in 2001, since when the number of digits has not changed.
const EarliestTime = 1e18

func unixTime(unit int64) Field {
	return Field{Kind: UnixTime, Unit: unit, Number: newNumber(EarliestTime/unit, 9e18/unit, 0)}
}

// MessageFields returns the names of the fields that only a payload has.
func MessageFields() []string { return slices.Sorted(maps.Keys(messageFields)) }

// verbatim begins a template that has the bytes of its payload in base64. No text that a user writes begins with it.
const verbatim = "\x00base64:"

// Verbatim returns a template without fields that stands for any bytes. It is valid UTF-8, so it can be sent to workers as JSON.
func Verbatim(payload []byte) string { return verbatim + base64.StdEncoding.EncodeToString(payload) }

// Parse parses a template. The client, which may be any of its group, says which columns are fields.
func Parse(text string, c topic.Client) (*Template, error) {
	if encoded, ok := strings.CutPrefix(text, verbatim); ok {
		payload, err := base64.StdEncoding.DecodeString(encoded)
		return &Template{Head: string(payload)}, err
	}
	t := &Template{}
	if err := t.split(text, c); err != nil {
		return nil, err
	}
	if err := t.analyseJSON(); err != nil {
		return nil, err
	}
	t.assignSlots()
	return t, t.markRunOns()
}

// split divides the text at its fields.
func (t *Template) split(text string, c topic.Client) error {
	// literal is where the text after the last field begins.
	literal, open := 0, -1
	for at := range len(text) {
		if text[at] == '{' {
			open = at
		}
		if text[at] != '}' || open < 0 {
			continue
		}
		before, name, after := text[:open], text[open+1:at], text[at+1:]
		field, known, err := parseField(name, c)
		switch {
		case err != nil:
			return err
		case known && field.Kind == Stamp && t.Stamped:
			return errors.New("{stamp} is there twice, and a message has one; for another number that differs in each message, use {seq}")
		case known && len(t.Fields) == maxFields:
			return fmt.Errorf("it has more than the limit of %d fields", maxFields)
		case known:
			*t.lastText(), literal = text[literal:open], at+1
			t.Fields, t.Stamped = append(t.Fields, field), t.Stamped || field.Kind == Stamp
			t.suspect(strayPunctuation(before, &field, after))
		default:
			t.suspect(mistypedField(name))
		}
		open = -1
	}
	*t.lastText() = text[literal:]
	t.suspect(otherToolsField(text))
	return nil
}

func (t *Template) lastText() *string {
	if len(t.Fields) == 0 {
		return &t.Head
	}
	return &t.Fields[len(t.Fields)-1].After
}

// parseField parses what stands between two braces.
func parseField(name string, c topic.Client) (f Field, known bool, err error) {
	if strings.Contains(name, `"`) { // a JSON object, of which a large template has many
		return f, false, nil
	}
	if f, known = messageFields[name]; !known {
		_, known = c.Value(name)
	}
	switch f.name = name; {
	case known:
	case topic.ColumnName(name) == "password":
		err = fmt.Errorf("it has {%.40s}, and a password is never a field", name)
	case topic.ColumnName(name) == topic.UsernameField:
		err = fmt.Errorf("it has {%.40s}, and the clients have no user name, or not the same for every broker; set username", name)
	case meantAsRandom().MatchString(name):
		f.Kind, known = Random, true
		f.Number, err = parseRandom(name)
	}
	return f, known, err
}

func (t *Template) assignSlots() {
	for i := range t.Fields {
		if f := &t.Fields[i]; f.Kind == Client {
			if f.Slot = slices.IndexFunc(t.slots, func(s slot) bool { return s.name == f.name && s.quoted == f.quoted }); f.Slot < 0 {
				f.Slot, t.slots = len(t.slots), append(t.slots, slot{name: f.name, quoted: f.quoted})
			}
			t.slots[f.Slot].uses++
		}
	}
}

// maxRunOns bounds the ways in which a subscriber must try to divide a message without a stamp into its fields.
const maxRunOns = 4

func (t *Template) markRunOns() error {
	runOns := 0
	for i := range t.Fields {
		f := &t.Fields[i]
		digitFollows := f.After == "" && i < len(t.Fields)-1 || f.After != "" && isDigit(f.After[0])
		if f.RunsOn = digitFollows && (f.Kind == Seq || f.Kind == Random) && f.Number.variesInDigits(); f.RunsOn {
			runOns++
		}
	}
	if runOns > maxRunOns && !t.Stamped {
		return fmt.Errorf("more than %d numbers run straight into a digit or another field, so a subscriber cannot tell where they end; separate them, or add {stamp}", maxRunOns)
	}
	return nil
}

// Values returns the text of a client's fields, by Field.Slot. Those inside a JSON string are escaped.
func (t *Template) Values(c topic.Client) []string {
	values := make([]string, len(t.slots))
	for i, s := range t.slots {
		if values[i], _ = c.Value(s.name); s.quoted {
			values[i] = escapeJSON(values[i])
		}
	}
	return values
}

// Uses returns how often the template has a text field, given by its topic.ColumnName.
func (t *Template) Uses(name string) (n int) {
	for _, s := range t.slots {
		if topic.ColumnName(s.name) == name {
			n += s.uses
		}
	}
	return n
}

// PerClient reports whether the template has any Client field.
func (t *Template) PerClient() bool { return len(t.slots) > 0 }

// ValuesLength returns how many bytes of a payload are a client's Values.
func (t *Template) ValuesLength(values []string) (n int) {
	for i, s := range t.slots {
		n += s.uses * len(values[i])
	}
	return n
}

// Length bounds the length of a payload up to the field with that index, leaving out the Client fields.
// An index of len(t.Fields) gives the whole payload.
func (t *Template) Length(field int) (shortest, longest int) {
	shortest, longest = len(t.Head), len(t.Head)
	for i := range field {
		f, least, most := &t.Fields[i], 0, 0
		switch f.Kind {
		case Stamp:
			least, most = StampLength, StampLength
		case ISOTime:
			least, most = len(ISOLayout), len(ISOLayout)
		case Seq, Random, UnixTime:
			least, most = f.Number.length()
		case Client:
		}
		shortest, longest = shortest+least+len(f.After), longest+most+len(f.After)
	}
	return shortest, longest
}
