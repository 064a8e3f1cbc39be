package summary

import (
	"fmt"
	"slices"
	"strings"
)

// JoinSentences joins those that are not empty.
func JoinSentences(sentences ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(sentences), func(text string) bool { return text == "" }), " ")
}

// InWords lists at most that many items as a sentence does, as in "a, b and 3 more".
func InWords(items []string, most int) string {
	if len(items) > most {
		items = append(slices.Clone(items[:most-1]), fmt.Sprintf("%d more", len(items)-most+1))
	}
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:len(items)-1], ", ") + " and " + items[len(items)-1]
}

// ShortList joins the first few names, which may contain commas, and says how many more there are.
func ShortList(names []string) string { return shortList(names, 6) }

func shortList(names []string, most int) string {
	if len(names) > most {
		return fmt.Sprintf("%s; and %d more", strings.Join(names[:most-1], "; "), len(names)-most+1)
	}
	return strings.Join(names, "; ")
}

// joinParts names the parts that have a problem, briefly enough to open a report.
func joinParts(names []string) string {
	switch len(names) {
	case 0, 1, 2:
		return strings.Join(names, " and ")
	case 3:
		return ShortList(names)
	}
	return fmt.Sprintf("%d parts (%s)", len(names), shortList(names, 3))
}
