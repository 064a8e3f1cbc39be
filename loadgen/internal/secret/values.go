package secret

import (
	"slices"
	"strings"
)

// Values are known secrets, which are hidden wherever they appear.
type Values []string

// Hide replaces each of them in text.
func (v Values) Hide(text string) string {
	if len(v) > manyValues {
		v = v.within(text)
	}
	var pairs []string
	// The longest go first, because one secret may be a prefix of another.
	for _, value := range slices.SortedFunc(slices.Values(v), func(a, b string) int { return len(b) - len(a) }) {
		if value != "" {
			pairs = append(pairs, value, Hidden)
		}
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// manyValues is the number of secrets from which Hide first finds those that the text has. A fleet may have a million.
const manyValues = 100

// shortText is the length up to which searching a text for each value is quicker than indexing the values.
const shortText = 1024

// within returns the values that occur in text. It takes one pass over a long text for each length of value.
func (v Values) within(text string) (found Values) {
	if len(text) <= shortText {
		for _, value := range v {
			if value != "" && strings.Contains(text, value) && !slices.Contains(found, value) {
				found = append(found, value)
			}
		}
		return found
	}
	byLength := map[int]map[string]bool{}
	for _, value := range v {
		if byLength[len(value)] == nil {
			byLength[len(value)] = map[string]bool{}
		}
		byLength[len(value)][value] = true
	}
	for length, values := range byLength {
		for at := 0; length > 0 && at+length <= len(text); at++ {
			if part := text[at : at+length]; values[part] {
				found = append(found, part)
				delete(values, part)
			}
		}
	}
	return found
}

// HideInCommand hides the secrets in the arguments that are passed on to the broker. A match in any other is a coincidence.
func (v Values) HideInCommand(words []string) []string {
	hidden := slices.Clone(words)
	for i, word := range words {
		for _, flag := range []string{"--broker", "--broker-option", "--arg", "--env"} {
			if value, ok := strings.CutPrefix(word, flag+"="); ok {
				hidden[i] = flag + "=" + v.hideInValue(flag, value)
			} else if i > 0 && words[i-1] == flag {
				hidden[i] = v.hideInValue(flag, word)
			}
		}
	}
	return hidden
}

func (v Values) hideInValue(flag, value string) string {
	if flag == "--broker" {
		return v.HideInTarget(value)
	}
	if flag == "--broker-option" {
		start := brokerOption().FindString(value)
		if start == "" {
			return value
		}
		return start + v.Hide(value[len(start):])
	}
	return v.Hide(value)
}

// HideInTarget hides the secrets in the command of an exec: target. Other targets are names, or URLs with a password field.
func (v Values) HideInTarget(target string) string {
	if before, command, ok := strings.Cut(target, "exec:"); ok {
		return before + "exec:" + v.Hide(command)
	}
	return target
}
