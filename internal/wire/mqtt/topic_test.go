package mqtt

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

// matchByLevels is the standard's definition, written for clarity.
func matchByLevels(filter, topic []string) bool {
	switch {
	case len(filter) > 0 && filter[0] == "#":
		return true
	case len(filter) == 0 || len(topic) == 0:
		return len(filter) == len(topic)
	default:
		return (filter[0] == "+" || filter[0] == topic[0]) && matchByLevels(filter[1:], topic[1:])
	}
}

func checkAgainstModel(t *testing.T, filter, topic string) {
	text := func(s string) bool {
		return s != "" && len(s) < 1<<16 && utf8.ValidString(s) && !strings.Contains(s, "\x00")
	}
	levels := strings.Split(filter, "/")
	goodFilter := text(filter) && !slices.Contains(levels[:len(levels)-1], "#") &&
		!slices.ContainsFunc(levels, func(level string) bool { return len(level) > 1 && strings.ContainsAny(level, "+#") })
	goodTopic := text(topic) && !strings.ContainsAny(topic, "+#")
	if ValidFilter(filter) != goodFilter || ValidTopic([]byte(topic)) != goodTopic {
		t.Fatalf("want filter %q valid: %v, and topic %q valid: %v", filter, goodFilter, topic, goodTopic)
	}
	if goodFilter && goodTopic {
		hidden := topic[0] == '$' && (levels[0] == "+" || levels[0] == "#")
		if want := !hidden && matchByLevels(levels, strings.Split(topic, "/")); Match(filter, topic) != want {
			t.Fatalf("Match(%q, %q) is not %v", filter, topic, want)
		}
	}
}

func allStrings(alphabet string, longest int) []string {
	all := []string{""}
	for i := 0; len(all[i]) < longest; i++ {
		for _, letter := range alphabet {
			all = append(all, all[i]+string(letter))
		}
	}
	return all
}

func TestEveryShortFilterAndTopic(t *testing.T) {
	topics := allStrings("ab/$", 3)
	for _, filter := range allStrings("a/+#$", 4) {
		for _, topic := range topics {
			checkAgainstModel(t, filter, topic)
		}
	}
}

func TestSplitShared(t *testing.T) {
	for subscription, want := range map[string]string{
		"a/b": " a/b", "$share": " $share", "$share/g/a/#": "g a/#", "$share/g//": "g /",
		"$share/g": "", "$share/g/": "", "$share//a": "", "$share/+/a": "",
	} {
		group, filter, ok := SplitShared(subscription)
		if ok != (want != "") || ok && group+" "+filter != want {
			t.Errorf("%q gives %q, %q, %v", subscription, group, filter, ok)
		}
	}
}

func FuzzTopics(f *testing.F) {
	f.Add("sport/+/player1/#", "sport/tennis/player1")
	f.Add("+/größe", "$SYS/größe")
	f.Add("a\x00", "\xed\xa0\x80")
	f.Add("a/b#", "a/+")
	f.Add("a long name/+", "a long name/with a # in it")
	f.Fuzz(checkAgainstModel)
}
