package config

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"mqlab/internal/document"
	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
)

// compacted returns the load's settings. A key moves to the top level if it has the same value in all groups that it applies to.
func (r *resolved) compacted() section {
	s := section{keys: maps.Clone(r.keys), groups: make([]settings, len(r.groups))}
	for i, g := range r.groups {
		s.groups[i] = maps.Clone(g)
	}
	for i := range key.All {
		k := &key.All[i]
		// These read best in their groups, and a column would replace a client-id at the top level.
		if k.Scope != key.Client || slices.Contains([]string{"topics", "choose", "queue", "expect-topics", "client-id"}, k.Name) {
			continue
		}
		applicable := slices.DeleteFunc(slices.Clone(s.groups), func(g settings) bool { return r.whyInapplicable(k, g) != "" })
		if len(applicable) == 0 || slices.ContainsFunc(applicable, func(g settings) bool { return !g.has(k.Name) || !g[k.Name].same(applicable[0][k.Name]) }) {
			continue
		}
		s.keys[k.Name] = applicable[0][k.Name]
		for _, g := range applicable {
			delete(g, k.Name)
		}
	}
	return s
}

// settings returns what shapes the load, by key or GROUP.KEY.
func (r *resolved) settings() map[string]string {
	s := r.compacted()
	for _, m := range append([]settings{s.keys}, s.groups...) {
		if m.text("reconnect") == "false" { // the same as a load that lacks the key
			delete(m, "reconnect")
		}
	}
	all := map[string]string{}
	for name, value := range s.keys {
		if name != "seed" && name != "tolerate-connect-failures" && name != "tolerate-refusals" && !value.omittable() {
			all[name] = value.text()
		}
	}
	all["duration"] = r.load.Duration.String()
	if len(r.load.Faults) > 0 {
		all["fault"] = faultsText(&r.load)
	}
	for i, g := range s.groups {
		all[g.text("name")+".count"] = strconv.Itoa(r.load.Groups[i].Count)
		if r.groups[i].has("payload-file") { // the file may change between two runs
			all[g.text("name")+".payload-sha256"] = fmt.Sprintf("%.8x", sha256.Sum256([]byte(r.load.Groups[i].Payload)))
		}
		for name, value := range g {
			if (value.key.Scope == key.Client || name == "role" || name == "subscribe" || name == "node") && !value.omittable() {
				all[g.text("name")+"."+name] = value.text()
			}
		}
	}
	return all
}

// omittable reports whether a setting only repeats a default that few people change.
func (s setting) omittable() bool {
	return !s.key.Common && s.text() == s.key.Default && s.key.Name != "arg" && len(s.entry(0)) == 0
}

// standalone returns a file that runs only this load.
func (r *resolved) standalone(setup settings) file {
	s := r.compacted()
	maps.Copy(s.keys, setup)
	for _, m := range append([]settings{s.keys}, s.groups...) {
		maps.DeleteFunc(m, func(_ string, value setting) bool { return value.omittable() })
	}
	maps.Copy(s.keys, r.size(s.groups))
	return file{section: s}
}

// size returns the simplest top-level keys that give the groups their numbers of clients. If none do, it gives each group a count.
func (r *resolved) size(groups []settings) settings {
	var counts []int
	byRole, counted := settings{}, true
	for i, g := range r.load.Groups {
		if counts = append(counts, g.Count); groups[i].has("count") {
			groups[i].put("count", strconv.Itoa(g.Count))
		} else if counted = false; g.Role != spec.Idle {
			byRole.put(string(g.Role)+"s", strconv.Itoa(r.load.Clients(g.Role)))
		}
	}
	if counted {
		return nil
	}
	inAll := settings{}
	inAll.put("clients", strconv.Itoa(r.load.TotalClients()))
	for _, keys := range []settings{inAll, byRole} {
		if got, err := split(groups, keys); err == nil && slices.Equal(got, counts) {
			return keys
		}
	}
	for i, g := range groups {
		delete(g, "share")
		g.put("count", strconv.Itoa(counts[i]))
	}
	return nil
}

func (r *resolved) summary() string {
	some := func(role spec.Role) string {
		if n := r.load.Clients(role); n != 1 {
			return fmt.Sprintf("%d %ss", n, role)
		}
		return "1 " + string(role)
	}
	if idle := r.load.Clients(spec.Idle); idle > 0 {
		return fmt.Sprintf("%s, %s and %d idle", some(spec.Publisher), some(spec.Subscriber), idle)
	}
	return some(spec.Publisher) + " and " + some(spec.Subscriber)
}

// explicit returns a file of several loads with the common defaults that they share written out,
// and without the top-level values that the sweep hides.
func (f file) explicit(setup settings, loads []resolved) file {
	swept := settings{}
	for _, a := range f.sweep {
		swept[a.path] = a.points[0]
	}
	keys := maps.Clone(setup)
	for name, s := range f.keys {
		if s.key.Scope&(key.Load|key.Client) != 0 && (!swept.has(name) || name != "clients" && slices.Contains(sizeKeys, name) ||
			name == "clients" && (f.sets("publishers") || f.sets("subscribers"))) {
			keys[name] = s
		}
	}
	for _, k := range key.All {
		if !k.Common || k.Name == "topics" || keys.has(k.Name) || f.sets(k.Name) || slices.ContainsFunc(k.Replaces, f.sets) {
			continue
		}
		if s, ok := shared(k.Name, loads); ok {
			keys[k.Name] = s
		}
	}
	maps.DeleteFunc(keys, func(_ string, s setting) bool { return s.omittable() })
	f.keys = keys
	return f
}

// shared returns the one value that a key has wherever it applies.
func shared(name string, loads []resolved) (value setting, ok bool) {
	for _, r := range loads {
		if key.Named(name).Scope == key.Load && !r.keys.has(name) {
			return value, false
		}
		for _, m := range append([]settings{r.keys}, r.groups...) {
			if s, has := m[name]; has && ok && !s.same(value) {
				return value, false
			} else if has {
				value, ok = s, true
			}
		}
	}
	return value, ok
}

func (f file) write(summary string, notes ...string) []byte {
	var out bytes.Buffer
	fmt.Fprintf(&out, "# An mqlab scenario: %s. Every flag of \"mqlab run\" is also a key.\n", summary)
	for _, note := range notes {
		fmt.Fprintf(&out, "# %s\n", note)
	}
	f.section.write(&out, "", "")
	if len(f.cases) > 0 {
		out.WriteString("cases:\n")
	}
	for _, c := range f.cases {
		fmt.Fprintf(&out, "  - name: %s\n", document.Quote(c.name))
		c.write(&out, "    ", "    ")
	}
	if len(f.sweep) > 0 {
		out.WriteString("sweep:\n")
	}
	for _, a := range f.sweep {
		var points []string
		for _, point := range a.points {
			points = append(points, point.inline())
		}
		fmt.Fprintf(&out, "  %s: [%s]\n", document.Quote(a.path), strings.Join(points, ", "))
	}
	return out.Bytes()
}

// write begins its first line with first, and the others with indent.
func (s section) write(out *bytes.Buffer, first, indent string) {
	for _, name := range s.keys.names() {
		fmt.Fprintf(out, "%s%s:", first, document.Quote(name))
		s.keys[name].write(out, indent)
		first = indent
	}
	switch {
	case len(s.groups) > 0:
		fmt.Fprintf(out, "%sgroups:\n", indent)
	case s.groups != nil:
		fmt.Fprintf(out, "%sgroups: []\n", indent)
	}
	for _, g := range s.groups {
		section{keys: g}.write(out, indent+"  - ", indent+"    ")
	}
}

// write writes what follows the colon of a key that has that indent.
func (s setting) write(out *bytes.Buffer, indent string) {
	texts := s.texts()
	switch {
	case len(texts) == 0:
		out.WriteString(" []\n")
		return
	case len(texts) == 1 && len(s.entry(0)) == 0:
		fmt.Fprintf(out, " %s\n", document.Quote(texts[0]))
		return
	}
	out.WriteString("\n")
	for i, text := range texts {
		if len(s.entry(i)) == 0 {
			fmt.Fprintf(out, "%s  - %s\n", indent, document.Quote(text))
			continue
		}
		label := labelPrefix().FindString(text)
		fmt.Fprintf(out, "%s  - ", indent)
		if label != "" {
			fmt.Fprintf(out, "label: %s\n%s    ", document.Quote(strings.TrimSuffix(label, "=")), indent)
		}
		fmt.Fprintf(out, "target: %s\n", document.Quote(text[len(label):]))
		section{keys: s.entry(i)}.write(out, indent+"    ", indent+"    ")
	}
}

// inline returns the setting as an item of a list in brackets.
func (s setting) inline() string {
	texts := s.texts()
	for i, text := range texts {
		if texts[i] = document.Quote(text); texts[i] == text && strings.ContainsAny(text, "{},'") {
			texts[i] = strconv.Quote(text)
		}
	}
	if len(texts) == 1 {
		return texts[0]
	}
	return "[" + strings.Join(texts, ", ") + "]"
}
