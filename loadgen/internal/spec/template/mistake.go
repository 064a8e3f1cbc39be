package template

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/lazy"
)

// maxMistakes bounds the warnings about one template.
const maxMistakes = 5

var (
	// fieldLike matches what could be meant as a field, and not the inside of a JSON object, a CSS rule or a set of labels.
	fieldLike = lazy.Regexp(`^ *[$.]?\pL(?:[\pL\pM\pN_. +%/*()|-]|:\d){0,63}$`)
	rangeLike = lazy.Regexp(`^-?[\d.]+\.\.-?[\d.]+$`)
	// placeholder matches the fields of other load generators: %i, %c, %u and words such as %TIMESTAMP%.
	placeholder = lazy.Regexp(`%[icu]\b|%[A-Z]{4,}%`)
)

// Mistakes returns a clause for each thing in the template that is legal, but was probably meant otherwise.
func (t *Template) Mistakes() []string { return t.mistakes }

func (t *Template) suspect(clause string) {
	if clause != "" && len(t.mistakes) < maxMistakes && !slices.Contains(t.mistakes, clause) {
		t.mistakes = append(t.mistakes, clause)
	}
}

const fieldList = "the fields are {stamp}, {seq}, {time}, {time iso}, {random 0..100}, {i}, {client-id}, {username}, {group} and the columns of identities"

// mistypedField judges what stands between two braces and is no field.
func mistypedField(name string) string {
	if rangeLike().MatchString(name) {
		return fmt.Sprintf("{%.40s} is not a field in a payload; for a random number, write {random %.40[1]s}", name)
	}
	if !fieldLike().MatchString(name) {
		return ""
	}
	meant := strings.Join(strings.Fields(strings.ToLower(name)), " ")
	if _, known := messageFields[meant]; known {
		return fmt.Sprintf("{%s} is not a field, and is sent as it is; write {%s}", name, meant)
	}
	return fmt.Sprintf("{%s} is not a field, and is sent as it is; %s", name, fieldList)
}

// strayPunctuation finds a field that is written as in another template language.
func strayPunctuation(before string, f *Field, after string) string {
	switch {
	case strings.HasSuffix(before, "{") && strings.HasPrefix(after, "}"):
		return fmt.Sprintf("the outer braces of {{%.40s}} are sent too; a field has one pair", f.name)
	case strings.HasSuffix(before, "$") && f.Kind != Random: // a random price is likely
		return fmt.Sprintf("the $ of ${%.40s} is sent too; a field needs only its braces", f.name)
	}
	return ""
}

func otherToolsField(text string) string {
	if !strings.Contains(text, "%") {
		return ""
	}
	if found := placeholder().FindString(text); found != "" {
		return fmt.Sprintf("%.40q is not how mqlab writes a field, and is sent as it is; %s", found, fieldList)
	}
	return ""
}

// HasField reports whether a text has a field that needs no identities file, or an attempt at one.
func HasField(text string) bool { return builtinField().MatchString(text) }

var builtinField = lazy.Regexp(`\{(?:stamp|seq|time(?: \w+)?|random [^{}]{1,60}|client-id|username|group)\}`)
