// Package topic expands topic templates, and knows which topics and filters the protocols allow.
//
// A template is text with fields in braces: {i} or {pair}, alone or followed by %N or /N, and {A..B}, which makes it stand for several topics.
// Templates are expanded straight from their text, so that a load stays plain data.
package topic

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
)

// MaxRange bounds the topics that one template stands for.
const MaxRange = 10_000_000

// Client has the values of {i} and {pair} for one client.
type Client struct{ Index, Pair int }

// field evaluates the text between braces. The field has count consecutive values from first; count is zero if the text is not a field.
func field(name string, c Client) (first, count int) {
	if from, to, isRange := strings.Cut(name, ".."); isRange {
		if a, b := natural(from), natural(to); a >= 0 && b >= a {
			return a, b - a + 1
		}
		return 0, 0
	}
	value := c.Index
	rest, known := strings.CutPrefix(name, "i")
	if !known {
		value = c.Pair
		rest, known = strings.CutPrefix(name, "pair")
	}
	switch {
	case !known:
	case rest == "":
		return value, 1
	case rest[0] == '%' && natural(rest[1:]) > 0:
		return value % natural(rest[1:]), 1
	case rest[0] == '/' && natural(rest[1:]) > 0:
		return value / natural(rest[1:]), 1
	}
	return 0, 0
}

// natural parses a whole number. It returns -1 for other text, and for 01, whose padding would be lost.
func natural(text string) int {
	n, err := strconv.ParseUint(text, 10, 30)
	if err != nil || len(text) > 1 && text[0] == '0' {
		return -1
	}
	return int(n)
}

// next cuts a template at its first field.
func next(template string) (before, name, after string, found bool) {
	before, after, _ = strings.Cut(template, "{")
	name, after, found = strings.Cut(after, "}")
	return before, name, after, found
}

// Check says what is wrong with a template. The other functions take only templates that pass.
func Check(template string) error {
	for rest, n := template, 1; ; {
		before, name, after, found := next(rest)
		if strings.Contains(before, "}") || !found && before != rest {
			return fmt.Errorf("%.60q has an unmatched brace", template)
		}
		if !found {
			return nil
		}
		_, count := field(name, Client{})
		if count == 0 {
			if start, end := findPlaceholder(template); end > 0 && strings.Contains(template[start:end], "{"+name+"}") {
				return fmt.Errorf("%.40s is not a field; for each client's own number, write %.80q", template[start:end], withOwnFields(template))
			}
			return fmt.Errorf("{%.40s} is not a field; use {i}, {i%%10}, {i/10}, {pair} or a range such as {0..9}", name)
		}
		if n *= count; n > MaxRange {
			return fmt.Errorf("%.60q stands for more than the limit of %d topics", template, MaxRange)
		}
		rest = after
	}
}

// HasField reports whether a template is more than plain text.
func HasField(template string) bool { return strings.Contains(template, "{") }

// Count returns how many topics the templates expand to, including duplicates.
func Count(templates ...string) int {
	total := 0
	for _, rest := range templates {
		n := 1
		for {
			_, name, after, found := next(rest)
			if !found {
				break
			}
			_, count := field(name, Client{})
			n, rest = n*count, after
		}
		total += n
	}
	return total
}

// Nth returns one of the topics that a template expands to. Its last range varies fastest.
func Nth(template string, c Client, n int) string {
	if !HasField(template) {
		return template
	}
	var space [64]byte
	out, stride := space[:0], Count(template)
	for {
		before, name, after, found := next(template)
		out = append(out, before...)
		if !found {
			return string(out)
		}
		first, count := field(name, c)
		stride /= count
		out, template = strconv.AppendInt(out, int64(first+n/stride%count), 10), after
	}
}

// All returns the distinct topics that the templates stand for, in order.
func All(templates []string, c Client) []string {
	total := Count(templates...)
	if total == 1 {
		return []string{Nth(templates[0], c, 0)}
	}
	set := newSet(total)
	for _, template := range templates {
		for n := range Count(template) {
			set.add(Nth(template, c, n))
		}
	}
	return set.list
}

// Choose returns k distinct topics at random, or all if there are no more. Its cost depends on k, and not on the size of the ranges.
func Choose(templates []string, c Client, k int, random *rand.Rand) []string {
	set := newSet(k)
	moved := map[int]int{} // a sparse Fisher-Yates shuffle, which stores only the positions that have changed
	at := func(place int) int {
		if n, ok := moved[place]; ok {
			return n
		}
		return place
	}
	for left := Count(templates...); left > 0 && len(set.list) < k; left-- {
		place := random.IntN(left)
		n := at(place)
		moved[place] = at(left - 1)
		for _, template := range templates {
			count := Count(template)
			if n < count {
				set.add(Nth(template, c, n))
				break
			}
			n -= count
		}
	}
	return set.list
}

type set struct {
	list []string
	has  map[string]bool
}

func newSet(size int) set {
	return set{list: make([]string, 0, size), has: make(map[string]bool, size)}
}

func (s *set) add(topic string) {
	if !s.has[topic] {
		s.has[topic] = true
		s.list = append(s.list, topic)
	}
}
