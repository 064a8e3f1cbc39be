package auth

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"mqlab/internal/lazy"
)

// Mosquitto's formats have no trailing comments, quotes or escapes: the rest of a line is the filter or the name.
// This file finds the lines whose author evidently expected such syntax.

var (
	trailingComment = lazy.Regexp(`^# |\s(#|;|//|/\*|--|<!--)|\s\([^)/]*\)$|;(\s|$)|\s\s|\t`)
	// variable matches a placeholder in any common syntax. It also matches a URL escape, so that filterMistake can skip those.
	variable  = lazy.Regexp(`%[0-9A-Fa-f]{2}|%(?:user|client)\w*|%[A-Za-z]|[$%]?\{+[A-Za-z_. ]+\}+|<\w+>|\$(?i:user(?:name)?|client_?id)\b`)
	urlEscape = lazy.Regexp(`^%[0-9A-Fa-f]{2}$`)
	// list matches a comma, unless it is between digits as in coordinates.
	list = lazy.Regexp(`\D,|,\D`)
	// denyWord matches a filter whose start was meant as the access word "deny". It is large, so it is compiled only if it is used.
	denyWord = lazy.Regexp(`(?i)^deny($|[^\pL\pN/_.-])`)
)

const quotes = "\"'`‘’“”"

// textMistake says why a filter or a name would not be read as its author meant. It returns nil if there is no mistake.
func textMistake(text string) error {
	if trailingComment().MatchString(text) {
		return errors.New("the rest of the line is part of it; put a comment on a line of its own, beginning with #")
	}
	return characterMistake(text)
}

func characterMistake(text string) error {
	if !utf8.ValidString(text) {
		return errors.New("it is not UTF-8; save the file as UTF-8")
	}
	if r, found := invisible(text); found {
		return fmt.Errorf("it holds the invisible character %U; type it again", r)
	}
	if first, _ := utf8.DecodeRuneInString(text); strings.ContainsRune(quotes, first) {
		return errors.New("the quotes are part of it; leave them out, even around spaces")
	}
	return nil
}

// invisible finds a character that shows as nothing or as a plain space. Some scripts use those between their own letters.
func invisible(text string) (rune, bool) {
	runes := []rune(text)
	for i, r := range runes {
		inScript := i > 0 && i+1 < len(runes) && runes[i-1] > unicode.MaxASCII && runes[i+1] > unicode.MaxASCII
		if r != ' ' && r != '\t' && (unicode.IsControl(r) || unicode.In(r, unicode.Z, unicode.Cf) && !inScript) {
			return r, true
		}
	}
	return 0, false
}

// filterMistake says why a rule's filter would not match the topics that its writer meant.
func filterMistake(filter string, pattern bool) error {
	if err := textMistake(filter); err != nil {
		return err
	}
	if word, rest := cutWord(filter); rest != "" && rights[strings.ToLower(word)] != 0 {
		return fmt.Errorf("%q is part of it; a line has one access word, and deny covers reading and writing alike", word)
	}
	if list().MatchString(filter) {
		return errors.New("a line has one filter, and the comma is part of it; give each filter a line of its own")
	}
	if strings.HasPrefix(filter, "$share/") || strings.HasPrefix(filter, "$queue/") {
		return errors.New("access goes by a message's topic, also in a shared subscription; write the filter without that prefix")
	}
	if strings.Contains(filter, "*") || filter == ">" || strings.HasSuffix(filter, "/>") || strings.HasSuffix(filter, ".>") {
		return errors.New("the only wildcards are + for one level and # for all the rest; write one of those")
	}
	for _, found := range variable().FindAllString(filter, -1) {
		switch known := found == "%u" || found == "%c"; {
		case urlEscape().MatchString(found), known && pattern:
		case known:
			return fmt.Errorf(`%s is replaced only in a "pattern" line; begin the line with that`, found)
		default:
			return fmt.Errorf(`%s is not replaced; a "pattern" line has %%u for the user name and %%c for the client identifier`, found)
		}
	}
	return nil
}

// denyWarning returns a warning if a deny rule's filter, which may be correct, covers less than its author might expect.
func denyWarning(filter string) string {
	switch {
	case strings.ContainsAny(filter, " ,;"):
		return fmt.Sprintf("this denies the single filter %q; give each filter, and a comment, a line of its own", filter)
	case strings.HasSuffix(filter, "/"):
		return fmt.Sprintf("this denies only the topic %q; for those below it, write %s#", filter, filter)
	}
	return ""
}

// userMistake says why a "user" line would apply to nobody. A name such as *.example.com may be a certificate's.
func userMistake(name string) error {
	if slices.Contains([]string{"+", "#", "%u", "%c"}, name) || strings.HasSuffix(name, "*") || strings.HasPrefix(name, "*") && !strings.HasPrefix(name, "*.") {
		return errors.New(`a name has no wildcards; for a rule that holds for everyone, write a "pattern" line`)
	}
	if strings.Contains(name, ",") && !strings.Contains(name, "=") { // a certificate's subject has both
		return errors.New("a line has one name, and the comma is part of it; repeat the rules for each user")
	}
	return textMistake(name)
}
