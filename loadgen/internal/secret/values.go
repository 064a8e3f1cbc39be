package secret

import (
	"slices"
	"strings"
)

// Values are known secrets, to hide wherever they turn up.
type Values []string

// Hide replaces each of them in text.
func (v Values) Hide(text string) string {
	var pairs []string
	// The longest go first, since one may begin another.
	for _, value := range slices.SortedFunc(slices.Values(v), func(a, b string) int { return len(b) - len(a) }) {
		if value != "" {
			pairs = append(pairs, value, Hidden)
		}
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// HideInCommand hides them in what a command line passes on to the broker. Elsewhere, a match is by chance.
func (v Values) HideInCommand(words []string) []string {
	hidden := slices.Clone(words)
	for i, word := range words {
		for _, flag := range []string{"--broker", "--arg", "--env"} {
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
	return v.Hide(value)
}

// HideInTarget hides them in the command of an exec: target. Other targets are names, or URLs with a place for a password.
func (v Values) HideInTarget(target string) string {
	if before, command, ok := strings.Cut(target, "exec:"); ok {
		return before + "exec:" + v.Hide(command)
	}
	return target
}
