package payload

import "mqlab/loadgen/internal/spec/template"

// A step is a field of a template, prepared so that it can be written quickly.
type step struct {
	*template.Field
	// choices is how many values a random field has. texts, if set, has the text of each.
	choices uint64
	texts   []shortText
	// after has the field's After, if that fits.
	after shortText
}

// A shortText is copied whole, which needs no call. Its last byte is its length.
type shortText [16]byte

func (t *shortText) length() int { return int(t[len(t)-1]) }

func newShortText(text []byte) (t shortText, fits bool) {
	t[len(t)-1] = byte(copy(t[:len(t)-1], text))
	return t, len(text) < len(t)
}

// maxTexts bounds the prepared texts of one range, and maxTextsInAll those of a template, so that they stay in the CPU's caches.
const maxTexts, maxTextsInAll = 1 << 14, 1 << 16

func newSteps(t *template.Template) []step {
	steps, prepared, left := make([]step, len(t.Fields)), map[template.Number][]shortText{}, uint64(maxTextsInAll)
	for i := range steps {
		s := &steps[i]
		s.Field = &t.Fields[i]
		if s.after, _ = newShortText([]byte(s.After)); s.Kind != template.Random {
			continue
		}
		s.choices = uint64(s.Number.High-s.Number.Low) + 1
		if _, known := prepared[s.Number]; !known && s.choices <= min(maxTexts, left) {
			prepared[s.Number], left = textsOf(&s.Number), left-s.choices
		}
		s.texts = prepared[s.Number]
	}
	return steps
}

// textsOf returns the text of each value in a range, or nil if one is too long.
func textsOf(n *template.Number) []shortText {
	texts := make([]shortText, n.High-n.Low+1)
	var space template.NumberSpace
	for i := range texts {
		var fits bool
		if texts[i], fits = newShortText(n.Format(&space, n.Low+int64(i))); !fits {
			return nil
		}
	}
	return texts
}
