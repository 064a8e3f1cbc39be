package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"mqlab/loadgen/internal/config/key"
)

// origin is where a setting came from: a line of a file, or a flag. It is zero for a default.
type origin struct {
	file string
	line int
	flag bool
}

func (o origin) errorf(format string, args ...any) error {
	if o.file != "" {
		return fmt.Errorf("%s:%d: %w", o.file, o.line, fmt.Errorf(format, args...))
	}
	return fmt.Errorf(format, args...)
}

// setting is a key with its value, or for a list its values.
type setting struct {
	key    *key.Key
	values []key.Value
	at     origin
	// entries is for the key broker. It has each value's own options, which are nil for a broker that has none. It may itself be nil.
	entries []settings
	// label is set if the setting comes from the flag --broker-option, and names its broker.
	label string
}

// errorf returns an error that begins with the setting's name and origin.
func (s setting) errorf(format string, args ...any) error {
	name := s.key.Name
	if s.label != "" {
		name = "--broker-option " + s.label + "." + name
	} else if s.at.flag {
		name = "--" + name
	}
	return s.at.errorf("%s: %w", name, fmt.Errorf(format, args...))
}

// subject names the setting at the start of a sentence.
func (s setting) subject() string {
	if s.at.flag {
		return "The flag --" + s.key.Name
	}
	return fmt.Sprintf("The key %s (%s:%d)", s.key.Name, s.at.file, s.at.line)
}

// written reports whether a file or a flag gave the setting a value.
func (s setting) written() bool { return s.at != origin{} && len(s.values) > 0 }

func (s *setting) add(text string) error {
	v, err := s.key.Syntax.Read(text)
	if err != nil {
		return s.errorf("%w", err)
	}
	s.values = append(s.values, v)
	return nil
}

func (s setting) texts() []string {
	var texts []string
	for _, v := range s.values {
		texts = append(texts, v.Text)
	}
	return texts
}

func (s setting) text() string { return strings.Join(s.texts(), ", ") }

func (s setting) same(other setting) bool { return slices.Equal(s.texts(), other.texts()) }

// generated returns a setting that comes from mqlab, not from a file or a flag. Its text must be valid.
func generated(name, text string) setting {
	s := setting{key: key.Named(name)}
	if err := s.add(text); err != nil {
		panic(err)
	}
	return s
}

// settings maps key names to settings. In flags, cases and sweeps, a name may also be GROUP.KEY.
type settings map[string]setting

func (m settings) has(name string) bool {
	_, ok := m[name]
	return ok
}

func (m settings) put(name, text string) { m[name] = generated(name, text) }

func (m settings) text(name string) string { return m[name].text() }

func (m settings) span(name string) key.Span {
	if s := m[name]; len(s.values) > 0 && len(s.values[0].Spans) > 0 {
		return s.values[0].Spans[0]
	}
	return key.Span{}
}

func (m settings) number(name string) float64 { return m.span(name).From }

func (m settings) count(name string) int { return int(m.number(name)) }

// fields returns what the settings set. A field whose key is absent stays zero.
func (m settings) fields() (f key.Fields) {
	for _, s := range m {
		for i := 0; s.key.Set != nil && i < len(s.values); i++ {
			s.key.Set(&f, s.values[i])
		}
	}
	return f
}

// firstGiven picks the setting to name in an error that involves several: the first given as a flag, or else the first given in the file.
func (m settings) firstGiven(names ...string) setting {
	var found []setting
	for _, name := range names {
		if s := m[name]; s.at.flag {
			return s
		} else if s.at.file != "" {
			found = append(found, s)
		}
	}
	return append(found, setting{key: key.Named(names[0])})[0]
}

// names returns the keys in the table's order, and then the GROUP.KEY ones.
func (m settings) names() []string {
	place := func(name string) int {
		if i := slices.IndexFunc(key.All, func(k key.Key) bool { return k.Name == name }); i >= 0 {
			return i
		}
		return len(key.All)
	}
	names := slices.Sorted(maps.Keys(m))
	slices.SortStableFunc(names, func(a, b string) int { return place(a) - place(b) })
	return names
}

// checkConflicts refuses two keys that exclude each other.
func (m settings) checkConflicts() error {
	for _, name := range m.names() {
		for _, other := range m[name].key.Replaces {
			if m.has(other) && m.has(m[name].key.Name) && slices.Contains(m[other].key.Replaces, name) {
				return m[other].errorf("%s is set too; keep one of the two", name)
			}
		}
	}
	return nil
}

// splitPath cuts GROUP.KEY in two. The group is empty for a plain key.
func splitPath(path string) (group, name string) {
	dot := strings.LastIndexByte(path, '.')
	return path[:max(dot, 0)], path[dot+1:]
}

// replaces reports whether m, when it overrides a scenario, replaces the scenario's setting at path.
func (m settings) replaces(path string) bool {
	group, name := splitPath(path)
	for over, s := range m {
		none := s.text() == "0" && (s.key.Name == "messages" || s.key.Name == "count") // these leave the duration or the share in place
		replaced := slices.Contains(s.key.Replaces, name) && !none || s.key.Name == name
		if overGroup, _ := splitPath(over); replaced && (overGroup == "" || overGroup == group) {
			return true
		}
	}
	return false
}

// without returns a copy of m that lacks the settings that over replaces. If m belongs to a group, group is that group's name.
func (m settings) without(over settings, group string) settings {
	kept := settings{}
	for name, s := range m {
		path := name
		if group != "" {
			path = group + "." + name
		}
		if s.key.Name == "name" || !over.replaces(path) {
			kept[name] = s
		}
	}
	return kept
}
