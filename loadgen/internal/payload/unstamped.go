package payload

import (
	"bytes"
	"slices"

	"mqlab/loadgen/internal/spec/template"
)

// senders is the publishers of one group that send messages without a stamp to one topic. Such a message does not say whose it is,
// so they form a tree with a level for each of the template's client fields, which goes only as deep as it takes to tell them apart.
type senders struct {
	// writer is one of the publishers. Unless there are branches, all the others have the same values.
	writer *Writer
	*branches
}

// branches divides publishers by their value of the next client field.
type branches struct {
	byValue map[string]senders
	lengths []int // of those values
}

// addSender adds a publisher to a topic's groups. Publishers must be added group by group.
func addSender(groups []senders, w *Writer) []senders {
	if n := len(groups); n > 0 && (groups[n-1].writer == w || w.form != nil && groups[n-1].writer.form == w.form) {
		groups[n-1] = groups[n-1].with(w, 0)
		return groups
	}
	return append(groups, senders{writer: w})
}

// with adds a publisher whose values before the field with that index are those of all the others.
func (s senders) with(w *Writer, field int) senders {
	if s.writer == nil {
		return senders{writer: w}
	}
	if slices.Equal(s.writer.values, w.values) {
		return s
	}
	fields := w.form.Fields
	for fields[field].Kind != template.Client {
		field++
	}
	add := func(w *Writer) {
		value := w.values[fields[field].Slot]
		if s.byValue[value] = s.byValue[value].with(w, field+1); !slices.Contains(s.lengths, len(value)) {
			s.lengths = append(s.lengths, len(value))
		}
	}
	if s.branches == nil {
		s.branches = &branches{byValue: map[string]senders{}}
		add(s.writer)
	}
	add(w)
	return s
}

// couldHaveSent reports whether one of the publishers could have sent a payload. Its text and its client fields must be exact.
// Its numbers must be in their ranges, and its times of the right form.
func (s senders) couldHaveSent(payload []byte) bool {
	w := s.writer
	if w.form == nil {
		return len(payload) >= w.shortest && bytes.HasPrefix(w.longest, payload)
	}
	rest, ok := cut(payload, w.form.Head)
	return ok && s.match(w.form.Fields, rest)
}

// match reports whether text is those last fields of the template.
func (s senders) match(fields []template.Field, text []byte) bool {
	for i := range fields {
		f, n := &fields[i], 0
		var ok bool
		switch {
		case f.Kind == template.Client && s.branches != nil:
			return s.matchBranch(fields[i:], text)
		case f.Kind == template.Client:
			text, ok = cut(text, s.writer.values[f.Slot])
		case f.Kind == template.ISOTime:
			n, ok = len(template.ISOLayout), beginsWithISOTime(text)
		case f.RunsOn:
			return s.matchRunOn(fields[i:], text)
		default:
			n = f.Number.Scan(text, f.Number.Digits)
			ok = n > 0
		}
		if ok {
			text, ok = cut(text[n:], f.After)
		}
		if !ok {
			return false
		}
	}
	return len(text) == 0
}

// matchBranch is match where the first field has several values.
func (s senders) matchBranch(fields []template.Field, text []byte) bool {
	for _, n := range s.lengths {
		if rest, ok := cut(text[min(n, len(text)):], fields[0].After); ok && n <= len(text) {
			if branch, known := s.byValue[string(text[:n])]; known && branch.match(fields[1:], rest) {
				return true
			}
		}
	}
	return false
}

// matchRunOn is match where the first field is a number that could end after any of its digits.
func (s senders) matchRunOn(fields []template.Field, text []byte) bool {
	number, previous := &fields[0].Number, 0
	for digits := 1; digits <= number.Digits; digits++ {
		if n := number.Scan(text, digits); n > previous {
			if rest, ok := cut(text[n:], fields[0].After); ok && s.match(fields[1:], rest) {
				return true
			}
			previous = n
		}
	}
	return false
}

func cut(text []byte, prefix string) (rest []byte, ok bool) {
	if len(text) < len(prefix) || string(text[:len(prefix)]) != prefix {
		return nil, false
	}
	return text[len(prefix):], true
}

func beginsWithISOTime(text []byte) bool {
	if len(text) < len(template.ISOLayout) {
		return false
	}
	for i := range len(template.ISOLayout) {
		if want := template.ISOLayout[i]; text[i] != want && (want-'0' > 9 || text[i]-'0' > 9) {
			return false
		}
	}
	return true
}
