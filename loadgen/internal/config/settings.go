package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/config/key"
)

// origin is where a setting was made: a file's line, a flag, or nowhere for a default.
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
}

// errorf blames the setting.
func (s setting) errorf(format string, args ...any) error {
	name := s.key.Name
	if s.at.flag {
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

// made returns a setting that nobody wrote. Its text must be valid.
func made(name, text string) setting {
	s := setting{key: key.Named(name)}
	if err := s.add(text); err != nil {
		panic(err)
	}
	return s
}

// settings are by key. Those that are laid over a scenario may also be by GROUP.KEY.
type settings map[string]setting

func (m settings) has(name string) bool {
	_, ok := m[name]
	return ok
}

func (m settings) put(name, text string) { m[name] = made(name, text) }

func (m settings) text(name string) string { return m[name].text() }

func (m settings) is(name string) bool { return m.text(name) == "true" }

func (m settings) span(name string) key.Span {
	if s := m[name]; len(s.values) > 0 && len(s.values[0].Spans) > 0 {
		return s.values[0].Spans[0]
	}
	return key.Span{}
}

func (m settings) number(name string) float64 { return m.span(name).From }

func (m settings) count(name string) int { return int(m.number(name)) }

func (m settings) duration(name string) time.Duration { return quantity.Duration(m.number(name)) }

// blame returns the setting to name in an error that involves several: a flag if one is, else the first that was written.
func (m settings) blame(names ...string) setting {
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

// checkRivals refuses two keys of which only one can hold.
func (m settings) checkRivals() error {
	for _, name := range m.names() {
		for _, rival := range m[name].key.Displaces {
			if m.has(rival) && m.has(m[name].key.Name) && slices.Contains(m[rival].key.Displaces, name) {
				return m[rival].errorf("%s is set too; keep one of the two", name)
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

// replaces reports whether laying m over a scenario does away with what it has at path.
func (m settings) replaces(path string) bool {
	group, name := splitPath(path)
	for over, s := range m {
		displaces := slices.Contains(s.key.Displaces, name) && s.text() != "0" || s.key.Name == name
		if overGroup, _ := splitPath(over); displaces && (overGroup == "" || overGroup == group) {
			return true
		}
	}
	return false
}

// without returns a copy of m, the settings of the named group or of none, less what over replaces.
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
