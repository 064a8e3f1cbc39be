package mqtt

import (
	"bytes"
	"math"
	"strings"
	"unicode/utf8"
)

// Text is a string, or a byte slice that points into a packet.
type Text interface{ string | []byte }

func validText(text []byte) bool {
	return len(text) <= math.MaxUint16 && bytes.IndexByte(text, 0) < 0 && utf8.Valid(text)
}

// ValidTopic reports whether a message may be published to this name.
func ValidTopic[T Text](topic T) bool {
	var all byte
	for i := range len(topic) {
		b := topic[i]
		if b <= '+' && (b == '+' || b == '#' || b == 0) {
			return false
		}
		all |= b
	}
	return len(topic) > 0 && len(topic) <= math.MaxUint16 && (all < utf8.RuneSelf || utf8.Valid([]byte(topic)))
}

// ValidFilter reports whether a filter is well formed: "+" fills a level, and "#" fills the last [MQTT-4.7.1-2] [MQTT-4.7.1-3].
func ValidFilter[T Text](filter T) bool {
	last := len(filter) - 1
	for i := range len(filter) {
		if b := filter[i]; b == '+' || b == '#' {
			if i > 0 && filter[i-1] != '/' || i < last && (b == '#' || filter[i+1] != '/') {
				return false
			}
		}
	}
	return last >= 0 && validText([]byte(filter))
}

// Match reports whether a valid filter matches a topic name. A leading wildcard does not match a leading "$" [MQTT-4.7.2-1].
func Match[T Text](filter string, topic T) bool {
	if len(topic) > 0 && topic[0] == '$' && !strings.HasPrefix(filter, "$") {
		return false
	}
	at := 0
	for i := range len(filter) {
		switch b := filter[i]; {
		case b == '#':
			return true
		case b == '+':
			for at < len(topic) && topic[at] != '/' {
				at++
			}
		case at == len(topic):
			return filter[i:] == "/#"
		case topic[at] != b:
			return false
		default:
			at++
		}
	}
	return at == len(topic)
}

// SplitShared takes "$share/GROUP/FILTER" apart. Any other filter is returned whole, with no group.
// ok is false if it begins with "$share/" but the rest is not of that form.
func SplitShared(subscription string) (group, filter string, ok bool) {
	rest, shared := strings.CutPrefix(subscription, "$share/")
	if !shared {
		return "", subscription, true
	}
	group, filter, _ = strings.Cut(rest, "/")
	return group, filter, group != "" && filter != "" && !strings.ContainsAny(group, "+#")
}
