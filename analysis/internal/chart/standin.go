package chart

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// standIns has the stretches of one chart's text that cannot be drawn. Each is shown as a numbered name, such as [Arabic 1].
type standIns []string

// drawable reports whether some font has r, and r needs no shaping: it is written from left to right, and its neighbours do not change it.
func drawable(r rune) bool {
	if r < unicode.MaxASCII {
		return unicode.IsPrint(r)
	}
	const firstEmoji, lastEmoji = 0x1f000, 0x1faff
	simple := unicode.In(r, unicode.Common, unicode.Latin, unicode.Greek, unicode.Cyrillic, unicode.Armenian, unicode.Georgian, unicode.Ethiopic,
		unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Bopomofo, unicode.Hangul)
	return simple && unicode.IsPrint(r) && !unicode.IsMark(r) && (r < firstEmoji || r > lastEmoji) && (builtIn(r) || systemFonts.lookUp(r) != nil)
}

// replace puts each text on one line, with stand-ins for what cannot be drawn.
func (k *standIns) replace(texts ...*string) {
	for _, s := range texts {
		runes := []rune(norm.NFC.String(strings.Join(strings.Fields(*s), " ")))
		var b strings.Builder
		for i := 0; i < len(runes); {
			end := i
			for end < len(runes) && (!drawable(runes[end]) || end > i && runes[end] == ' ' && !drawable(runes[end+1])) {
				end++
			}
			if end == i {
				b.WriteRune(runes[i])
				i++
				continue
			}
			stretch := string(runes[i:end])
			if !slices.Contains(*k, stretch) {
				*k = append(*k, stretch)
			}
			b.WriteString(k.name(slices.Index(*k, stretch)))
			i = end
		}
		*s = b.String()
	}
}

func (k standIns) name(i int) string {
	first, script := []rune(k[i])[0], "symbol"
	for name, table := range unicode.Scripts {
		if unicode.Is(table, first) && table != unicode.Common && table != unicode.Inherited {
			script = name
		}
	}
	return fmt.Sprintf("[%s %d]", script, i+1)
}

// key returns a line for each stand-in, with the code points that it stands for.
func (k standIns) key() (lines []string) {
	const mostLines = 24
	for i, stretch := range k[:min(len(k), mostLines)] {
		lines = append(lines, k.name(i)+" stands for "+strings.Trim(fmt.Sprintf("%U", []rune(stretch)), "[]"))
	}
	if len(k) > 0 {
		lines = append(lines, "These characters cannot be drawn here. The report's text has them.")
	}
	return lines
}

func (k *standIns) heading(h *Heading) { k.replace(&h.Title, &h.Subtitle, &h.Note) }

// axis and spans copy what they change, as other charts share it.
func (k *standIns) axis(a *Axis) {
	k.replace(&a.Label)
	a.Ticks = maps.Clone(a.Ticks)
	for _, at := range slices.Sorted(maps.Keys(a.Ticks)) {
		name := a.Ticks[at]
		k.replace(&name)
		a.Ticks[at] = name
	}
}

func (k *standIns) spans(all []Span) []Span {
	all = slices.Clone(all)
	for i := range all {
		k.replace(&all[i].Name)
	}
	return all
}
