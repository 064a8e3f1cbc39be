package config

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/loadgen/internal/spec"
)

// mixer writes scenarios that set the same few keys at every level at once.
type mixer struct{ *rand.Rand }

var (
	clientValues = map[string][]string{
		"rate": {"5", "20", "max"}, "size": {"32", "16..64"}, "text": {"a", "b"}, "qos": {"0", "1"}, "messages": {"0", "4"}, "window": {"256", "8"}, "topics": {"t", "u"},
	}
	loadValues = map[string][]string{
		"clients": {"6", "30"}, "publishers": {"0", "4"}, "subscribers": {"2", "5"}, "duration": {"2s", "10s"}, "driver": {"paho", "native"},
	}
	clientKeys = []string{"rate", "size", "text", "qos", "messages", "window", "topics"}
	mixedKeys  = append([]string{"clients", "publishers", "subscribers", "duration", "driver"}, clientKeys...)
)

func valuesOf(name string) []string { return slices.Concat(clientValues[name], loadValues[name]) }

// some formats each of a few keys with one of its values.
func (m mixer) some(keys []string, format string) []string {
	var out []string
	for _, name := range keys {
		if values := valuesOf(name); m.IntN(7) == 0 {
			out = append(out, fmt.Sprintf(format, name, values[m.IntN(len(values))]))
		}
	}
	return out
}

func (m mixer) section() []string {
	entries := m.some(mixedKeys, "%s: %s")
	if m.IntN(2) == 0 {
		return entries
	}
	var groups []string
	for range 1 + m.IntN(3) {
		group := append(m.some(clientKeys, "%s: %s"), "role: publisher")
		if m.IntN(3) == 0 {
			group = append(m.some([]string{"qos", "topics"}, "%s: %s"), "role: subscriber")
		}
		if m.IntN(2) == 0 {
			group = append(group, "count: 3")
		}
		groups = append(groups, "{"+strings.Join(group, ", ")+"}")
	}
	return append(entries, "groups: ["+strings.Join(groups, ", ")+"]")
}

func (m mixer) scenario() (text string, overrides []string) {
	lines := append(m.section(), "repeat: 1")
	if m.IntN(2) == 0 {
		lines = append(lines, "cases:")
		for _, name := range []string{"a", "b"} {
			lines = append(lines, "  - {"+strings.Join(append(m.section(), "name: "+name), ", ")+"}")
		}
		if m.IntN(3) == 0 {
			overrides = append(overrides, "case=b")
		}
	}
	if m.IntN(2) == 0 {
		name := mixedKeys[m.IntN(len(mixedKeys))]
		lines = append(lines, fmt.Sprintf("sweep: {%s: [%s]}", name, strings.Join(valuesOf(name), ", ")))
	}
	return strings.Join(lines, "\n"), append(overrides, m.some(mixedKeys, "%s=%s")...)
}

// holds reports whether a load has the value that a flag gave.
func holds(l *spec.Load, name, value string) bool {
	switch name {
	case "clients":
		return fmt.Sprint(l.TotalClients()) == value
	case "publishers", "subscribers":
		return fmt.Sprint(l.Clients(spec.Role(strings.TrimSuffix(name, "s")))) == value
	case "duration":
		d, _ := time.ParseDuration(value)
		return l.Duration == d
	case "driver":
		return l.Driver == value
	}
	return !slices.ContainsFunc(l.Groups, func(g spec.Group) bool {
		got := map[string]string{"qos": fmt.Sprint(g.QoS), "topics": g.Topics[0]}
		if g.Role == spec.Publisher {
			got["text"], got["messages"], got["window"], got["rate"] = g.Text, fmt.Sprint(g.Messages), fmt.Sprint(g.Window), "max"
			got["size"] = strings.TrimSuffix(fmt.Sprint(g.MinSize, "..", g.MaxSize), "..32")
			if !g.Rate.Max {
				got["rate"] = fmt.Sprint(g.Rate.Segments[0].From)
			}
		}
		have, applies := got[name]
		return applies && have != value
	})
}

func TestInAnyMixEveryFlagAppliesAndTheYAMLIsEquivalent(t *testing.T) {
	m, accepted := mixer{rand.New(rand.NewPCG(1, 1))}, 0
	const rounds = 300
	for range rounds {
		text, pairs := m.scenario()
		s, err := Parse("s.yaml", []byte(text), flags(pairs...)...)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "s.yaml:") && !strings.HasPrefix(err.Error(), "--") {
				t.Fatalf("%s\nwith %q: the error names no place: %v", text, pairs, err)
			}
			continue
		}
		accepted++
		if !t.Run("", func(t *testing.T) {
			t.Logf("%s\nwith %q", text, pairs)
			checkRoundTrip(t, s)
			for _, o := range flags(pairs...) {
				for _, c := range s.Cases() {
					if !holds(&c.Load, o.Key, o.Value) {
						t.Fatalf("--%s %s does not hold in\n%s", o.Key, o.Value, c.YAML)
					}
				}
			}
		}) {
			return
		}
	}
	if accepted < rounds/3 {
		t.Errorf("only %d of %d scenarios were accepted", accepted, rounds)
	}
}
