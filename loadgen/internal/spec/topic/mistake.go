package topic

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"mqlab/internal/lazy"
)

// Syntax is how a text is read.
type Syntax int

// The syntaxes. The first four are templates.
const (
	MQTTTopic Syntax = iota
	// AMQPPattern is a key of a topic exchange, and AMQPKey one of any other.
	AMQPPattern
	AMQPKey
	QueueName
	Prefix
	Literal
)

var (
	// placeholder matches what other tools, shells and format strings replace: %i, %03d, %(i)s, $i, ${i}, %{i}, {{i}}, <i> and [i].
	// It leaves URL escapes such as %c3 and %2d alone, and levels such as $aws and $state.
	placeholder = lazy.Regexp(`(%[icudsvn]|%0\d+d|%rand_\d+|%\(\w+\)[sd]|\$(?i:` + clientWords + `))(?:[^A-Za-z0-9]|$)|` +
		`([$%]\{[\w%/]+\}|\{\{[ .]*\w[\w ]*\}\}|<(?i:` + clientWords + `)>|\[[in]\])`)
	// otherRange matches a range in square brackets.
	otherRange = lazy.Regexp(`\[(0|[1-9]\d*)(?:-|\.\.)([1-9]\d*)\]`)
	// numberLike matches a field of numbers, and attempts at one such as {i:5} and {i*2}.
	numberLike = lazy.Regexp(`\{ *(?:(?:i|pair)\b|\d+\.\.)[^{}]*\}`)
	ownField   = lazy.Regexp(`\{(?:(?:i|pair)(?:[%/]\d+)?|\d+\.\.\d+)\}`)
)

const clientWords = `i|n|id|index|seq|client|client[_-]?id|user|username`

// Mistake returns a clause that says what a text was probably meant to be, or "" if the text looks right.
func Mistake(text string, syntax Syntax) string {
	if syntax == Literal || syntax == Prefix {
		found := ownField().FindString(text)
		// <i> in a payload with closing tags is markup.
		if start, end := findPlaceholder(text); end > 0 && (text[start] != '<' || !strings.Contains(text, "</")) {
			found = text[start:end]
		}
		if found != "" {
			return fmt.Sprintf("%.40q in it is not replaced, and is the same for all clients; this key takes no fields such as {i}", found)
		}
		if syntax == Literal {
			return ""
		}
		return strayCharacters(text)
	}
	if start, end := findPlaceholder(text); end > 0 {
		return fmt.Sprintf("%.40q is not how mqlab writes a field; for each client's own number, write %.80q", text[start:end], withOwnFields(text))
	}
	if found := otherRange().FindString(text); found != "" {
		return fmt.Sprintf("%.40q is not how mqlab writes a range; for each of those numbers, write %.80q", found, otherRange().ReplaceAllString(text, "{$1..$2}"))
	}
	if hint := strayCharacters(text); hint != "" || syntax == QueueName {
		return hint
	}
	if strings.Contains(text, ",") {
		return fmt.Sprintf("%.80q is one topic, with a comma in it; for several, repeat the flag or write a list", text)
	}
	if syntax == MQTTTopic {
		return foreignInMQTT(text)
	}
	return foreignInAMQP(text, syntax == AMQPPattern)
}

// MistakeInFilled is Mistake for the template of an id or a user name, in which a brace that opens no field is text.
func MistakeInFilled(template string, c Client) string {
	if start, end := findPlaceholder(template); end > 0 {
		return fmt.Sprintf("%.40q is not how mqlab writes a field; for each client's own number, write %.80q", template[start:end], withOwnFields(template))
	}
	for _, name := range TextFields(template) {
		if _, known := c.Value(name); !known {
			return fmt.Sprintf("{%.40s} is neither a field nor a column of identities, so it is the same for all clients", name)
		}
	}
	for _, found := range numberLike().FindAllString(template, -1) {
		if _, known := c.Value(found[1 : len(found)-1]); !known {
			return fmt.Sprintf("%.40s is not a field here, so it is the same for all clients; use {i}, {i+1}, {i%%10}, {i/10} or {i:05}", found)
		}
	}
	return strayCharacters(template)
}

// findPlaceholder returns the position of the first match of placeholder. The end is zero if there is none.
func findPlaceholder(text string) (start, end int) {
	switch m := placeholder().FindStringSubmatchIndex(text); {
	case m == nil:
		return 0, 0
	case m[2] >= 0:
		return m[2], m[3]
	default:
		return m[4], m[5]
	}
}

func withOwnFields(text string) string {
	var out strings.Builder
	for start, end := findPlaceholder(text); end > 0; start, end = findPlaceholder(text) {
		field := "{i}"
		if inner := ownField().FindString(text[start:end]); inner != "" {
			field = inner
		}
		out.WriteString(text[:start] + field)
		text = text[end:]
	}
	return out.String() + text
}

// strayCharacters finds quotes, spaces and separate accents that a shell or a copy from a web page has left in a name.
func strayCharacters(text string) string {
	hidden := func(r rune) bool { return r == '\u200b' || r == '\ufeff' || r == '\u00a0' || r == '\u2060' }
	switch bare := strings.Trim(text, "'\"‘’“”"); {
	case strings.TrimFunc(text, unicode.IsSpace) != text || strings.ContainsFunc(text, hidden):
		return fmt.Sprintf("%+.80q has a space at one end or an invisible character, which is part of the name; remove it", text)
	case !strings.HasPrefix(text, bare) && !strings.HasSuffix(text, bare):
		return fmt.Sprintf("its quotes are part of the name; write %.80s without them", bare)
	case !norm.NFC.IsNormalString(text):
		return fmt.Sprintf("%+.80q has an accent as a character of its own, so it differs from the same name as it is typed; type it again", text)
	}
	return ""
}

// foreignInMQTT finds the wildcards of AMQP, NATS and shells.
func foreignInMQTT(text string) string {
	if !strings.Contains(text, "*") && text != ">" && !strings.HasSuffix(text, "/>") && !strings.HasSuffix(text, ".>") {
		return ""
	}
	separator := "."
	if strings.Contains(ownField().ReplaceAllString(text, ""), "/") {
		separator = "/"
	}
	levels := splitLevels(text, separator)
	for i, level := range levels {
		switch {
		case i == len(levels)-1 && (level == ">" || level == "**"):
			levels[i] = "#"
		case strings.Contains(level, "*"):
			levels[i] = "+"
		}
	}
	return fmt.Sprintf("MQTT's only wildcards are + and #, so %.80q matches only itself; for a subscriber's filter, write %.80q", text, strings.Join(levels, "/"))
}

// foreignInAMQP finds the wildcards of MQTT and NATS, and wildcards that do not fill a word.
func foreignInAMQP(text string, topicExchange bool) string {
	if strings.HasPrefix(text, "$share/") {
		return "AMQP has no $share; subscribers share messages by having the same queue"
	}
	suspect := func(word string) bool {
		return word == ">" || word != "*" && word != "#" && strings.ContainsAny(word, "*#") || slices.Contains(strings.Split(word, "/"), "+")
	}
	if !slices.ContainsFunc(splitLevels(text, "."), suspect) {
		return ""
	}
	words := splitLevels(text, "./")
	for i, word := range words {
		switch {
		case word == ">" || word == "**" || strings.Contains(word, "#"):
			words[i] = "#"
		case word == "+" || strings.Contains(word, "*"):
			words[i] = "*"
		}
	}
	remedy := "write"
	if !topicExchange {
		remedy = "set exchange to topic and write"
	}
	return fmt.Sprintf("AMQP's only wildcards are * and #, each as a whole word between dots, so %.80q holds none; for a subscriber's binding, %s %.80q",
		text, remedy, strings.Join(words, "."))
}

// splitLevels splits a template at the separators that are outside its fields.
func splitLevels(template, separators string) []string {
	var levels []string
	start, inField := 0, false
	for i, r := range template {
		if inField = r == '{' || inField && r != '}'; !inField && strings.ContainsRune(separators, r) {
			levels, start = append(levels, template[start:i]), i+1
		}
	}
	return append(levels, template[start:])
}
