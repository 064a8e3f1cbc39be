package page

import (
	"strings"

	"github.com/mattn/go-runewidth"

	"mqlab/internal/lazy"
)

var (
	// word matches text between spaces, and keeps a number together with its unit.
	word = lazy.Regexp(`(?:\S*[0-9] (?:[nµm]?s|min|h|[KMG]iB|B|repetitions?)\b)+\S*|\S+`)
	// unbreakable matches the pieces between which a word may be broken: a number with its sign and unit, or a character with its marks.
	unbreakable = lazy.Regexp(`[-+]?[0-9]+(?:[.,][0-9]+)*(?:%|×|/s| (?:[nµm]?s|min|h|[KMG]iB|B)\b)?|.\pM*`)
)

func columnsOf(s string) int { return runewidth.StringWidth(s) }

func words(s string) []string {
	return word().FindAllString(strings.Join(strings.Fields(Line(s)), " "), -1)
}

func longestWord(s string) (longest int) {
	for _, w := range words(s) {
		longest = max(longest, columnsOf(w))
	}
	return longest
}

// wrap breaks s into lines of at most width columns. It breaks a word only if that is longer than a line, and likewise a number.
func wrap(s string, width int) (lines []string) {
	add := func(space, piece string) {
		if last := len(lines) - 1; last >= 0 && columnsOf(lines[last]+space+piece) <= width {
			lines[last] += space + piece
		} else {
			lines = append(lines, piece)
		}
	}
	for _, w := range words(s) {
		if columnsOf(w) <= width {
			add(" ", w)
			continue
		}
		space := " "
		for _, piece := range unbreakable().FindAllString(w, -1) {
			for part := range strings.SplitSeq(runewidth.Wrap(piece, width), "\n") {
				add(space, part)
				space = ""
			}
		}
	}
	return lines
}
