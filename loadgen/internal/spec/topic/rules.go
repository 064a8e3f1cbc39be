package topic

import (
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	"mqlab/internal/wire/mqtt"
)

// Shared reports whether an MQTT filter is a shared subscription.
func Shared(filter string) bool {
	group, _, _ := mqtt.SplitShared(filter)
	return group != ""
}

// CheckText refuses characters that a broker may reject in a topic, a key or a prefix (MQTT 5, 1.5.4).
func CheckText(text string) error {
	unfit := func(r rune) bool {
		return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.Is(unicode.Noncharacter_Code_Point, r)
	}
	if !utf8.ValidString(text) || strings.ContainsFunc(text, unfit) {
		return errors.New("holds a control character, or is not UTF-8")
	}
	return nil
}

// CheckName says why an MQTT client may not publish to a topic (MQTT 5, 4.7).
func CheckName(name string) error {
	if strings.ContainsAny(name, "+#") {
		return errors.New("holds a wildcard, and only subscribers may use those")
	}
	return checkReserved(name)
}

// CheckFilter says why an MQTT client may not subscribe to a filter (MQTT 5, 4.7.1 and 4.8.2).
func CheckFilter(filter string) error {
	_, filter, ok := mqtt.SplitShared(filter)
	if !ok {
		return errors.New("is not of the form $share/NAME/FILTER")
	}
	if !mqtt.ValidFilter(filter) {
		return errors.New("misplaces a wildcard: + and # each fill a whole level, and # comes last")
	}
	return checkReserved(filter)
}

func checkReserved(topic string) error {
	if strings.HasPrefix(topic, "$") {
		return errors.New(`begins with "$"; those topics are the broker's own, and its messages cannot be accounted for`)
	}
	return nil
}

// HasAMQPWildcard reports whether a key has a word that a topic exchange would take as a wildcard.
func HasAMQPWildcard(key string) bool {
	for word := range strings.SplitSeq(key, ".") {
		if word == "*" || word == "#" {
			return true
		}
	}
	return false
}
