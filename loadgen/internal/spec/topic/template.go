// Package topic expands topic templates, and knows which topics and filters the protocols allow.
//
// A template is text with fields in braces. {i} and {pair} are numbers, which +N, %N, /N and a padding such as :05 may follow.
// {A..B} makes a template stand for several topics. Any other field is text, such as {client-id} or a column of an identities file.
// Templates are expanded straight from their text, so that a load stays plain data.
package topic

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// MaxRange bounds the topics that one template stands for.
const MaxRange = 10_000_000

// next cuts a template at its first field.
func next(template string) (before, name, after string, found bool) {
	before, after, _ = strings.Cut(template, "{")
	name, after, found = strings.Cut(after, "}")
	return before, name, after, found
}

// Check says what is wrong with a template, apart from the names of its text fields. The other functions take only templates that pass.
func Check(template string) error {
	for rest, n := template, 1; ; {
		before, name, after, found := next(rest)
		if strings.Contains(before, "}") || !found && before != rest {
			return fmt.Errorf("%.60q has an unmatched brace", template)
		}
		if !found {
			return nil
		}
		count := Client{}.number(name).count
		if count == 0 && (!textField().MatchString(name) || strings.HasSuffix(before, "$") || strings.HasSuffix(before, "%")) {
			return NotAField(template, name)
		}
		if n *= max(count, 1); n > MaxRange {
			return fmt.Errorf("%.60q stands for more than the limit of %d topics", template, MaxRange)
		}
		rest = after
	}
}

// NotAField returns the error for a name in braces that stands for nothing.
func NotAField(template, name string) error {
	if start, end := findPlaceholder(template); end > 0 && strings.Contains(template[start:end], "{"+name+"}") {
		return fmt.Errorf("%.40s is not a field; for each client's own number, write %.80q", template[start:end], withOwnFields(template))
	}
	return fmt.Errorf("{%.40s} is not a field; use {i}, {i%%10}, {i/10}, {i+1}, {i:05}, {pair}, {client-id}, a range such as {0..9}, or a column of identities", name)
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
			n, rest = n*max(Client{}.number(name).count, 1), after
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
		if field := c.number(name); field.count > 0 {
			stride /= field.count
			out = field.appendNth(out, n/stride%field.count)
		} else {
			value, _ := c.Value(name)
			out = append(out, value...)
		}
		template = after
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
