package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/document"
	"mqlab/loadgen/internal/config/key"
)

const (
	maxGroups = 100
	maxCases  = 1000
	// maxGroupsInAll counts a group once for each load that it is in.
	maxGroupsInAll = 10_000
)

// section is a scenario's top level, or one of its cases.
type section struct {
	name string // of a case
	at   origin
	keys settings
	// groups is nil if the section has no groups key, and empty if it asks for no clients.
	groups []settings
}

// axis is a swept key.
type axis struct {
	path   string
	points []setting
}

// file is a scenario as it was written. Each value is valid, but their combination has not been checked.
type file struct {
	section
	cases []section
	sweep []axis
}

// reader reads a scenario file. Its value is the file's name, for errors.
type reader string

func (r reader) at(line int) origin { return origin{file: string(r), line: line} }

func read(filename string, data []byte) (file, error) {
	r := reader(filename)
	root, err := document.Parse(data)
	if syntax := (*document.Error)(nil); errors.As(err, &syntax) {
		return file{}, r.at(syntax.Line).errorf("%s", syntax.Message)
	}
	if root.Kind != document.Map || len(root.Entries) == 0 {
		return file{}, r.at(root.Line).errorf(`the file holds no "key: value" lines; "mqlab run bench-100 --dry-run" prints a scenario to start from`)
	}
	f := file{section: section{at: r.at(1), keys: settings{}}}
	for _, e := range root.Entries {
		switch {
		case e.Key == "$schema", strings.HasPrefix(e.Key, "x-"): // $schema is for editors, and x- keys can hold YAML anchors
		case e.Key == "groups":
			f.groups, err = r.groups(e)
		case e.Key == "cases":
			f.cases, err = r.cases(e)
		case e.Key == "sweep":
			f.sweep, err = r.sweep(e)
		default:
			err = r.set(f.keys, e, topLevel)
		}
		if err != nil {
			return file{}, err
		}
	}
	return f, errors.Join(f.keys.checkConflicts(), f.checkSweep())
}

// place is a part of a file, or the command line, with the keys that are allowed there.
type place struct {
	name   string
	scopes key.Scope
	// paths allows GROUP.KEY.
	paths  bool
	others []string
}

var (
	topLevel = place{"at the top level", key.Setup | key.Load | key.Client, false, []string{"groups", "cases", "sweep"}}
	inGroup  = place{"in a group", key.Group | key.Client, false, nil}
	inCase   = place{"in a case", key.Load | key.Client, true, []string{"name", "groups"}}
	inSweep  = place{"in a sweep", key.Load | key.Client, true, nil}
	inFlags  = place{"on the command line", key.Setup | key.Load | key.Client | key.Flag, true, nil}
)

func (p place) find(path string) (*key.Key, error) {
	if group, name := splitPath(path); p.paths && group != "" {
		if name == "name" || name == "role" {
			return nil, fmt.Errorf("a group's %s cannot change; give the case groups of its own", name)
		}
		return inGroup.find(name)
	}
	k := key.Named(path)
	switch {
	case k == nil:
		names := slices.Clone(p.others)
		for _, k := range key.All {
			if k.Scope&p.scopes != 0 {
				names = append(names, k.Name)
			}
		}
		advice := key.Suggest(path, names)
		if advice == "" {
			advice = `; "mqlab run --help" lists the keys`
		}
		path, _, _ = strings.Cut(path, ":") // what follows is a value, and may be secret
		return nil, fmt.Errorf("unknown key %.60q %s%s", path, p.name, advice)
	case k.Scope&p.scopes != 0:
		return k, nil
	case path == "password":
		return nil, errors.New("a password does not belong in a scenario; use password-env, password-file or the variable MQLAB_PASSWORD")
	case k.Scope == key.Flag:
		return nil, fmt.Errorf("%s is not allowed in a file; use --%[1]s", path)
	case k.Scope == key.Group && p.paths:
		return nil, fmt.Errorf("%s belongs to a group; write GROUP.%[1]s", path)
	case k.Scope == key.Group:
		return nil, fmt.Errorf("%s is not allowed %s; move it into one of the groups", path, p.name)
	}
	return nil, fmt.Errorf("%s is not allowed %s; move it to the top level", path, p.name)
}

func (r reader) set(into settings, e document.Entry, p place) error {
	k, err := p.find(e.Key)
	if err != nil {
		return r.at(e.Line).errorf("%w", err)
	}
	into[e.Key], err = r.setting(k, e.Line, e.Value)
	return err
}

func (r reader) setting(k *key.Key, line int, n *document.Node) (setting, error) {
	s := setting{key: k, at: r.at(line)}
	items := []*document.Node{n}
	if n.Kind == document.List && k.List {
		items = n.Items
	}
	if len(items) == 0 && k.Scope == key.Client {
		return s, s.errorf("the list is empty")
	}
	if len(items) == 0 && k.Name == "fault" {
		return s, s.add(key.NoFault)
	}
	for _, item := range items {
		if item != n {
			s.at.line = item.Line
		}
		if k.Name == "broker" {
			own, target, err := r.brokerEntry(item)
			if err != nil {
				return s, err
			}
			s.entries, item = append(s.entries, own), target
		}
		switch {
		case item.Kind == document.Empty && k.Name == "description":
		case item.Kind == document.Empty:
			return s, s.errorf(`the value is missing; put quotes around one that begins with "#"`)
		case item.Kind == document.List && k.Scope&(key.Load|key.Client) != 0:
			return s, s.errorf("this takes one value; to try several, list them under sweep")
		case item.Kind != document.Scalar:
			return s, s.errorf(`this takes a plain value (%s); put quotes around one that holds ": " or begins with a bracket or a brace`, k.Help)
		}
		if err := s.add(item.Text); err != nil {
			return s, err
		}
	}
	s.at.line = line
	return s, nil
}

// brokerEntry splits a broker that is written as a map into its options and its [LABEL=]TARGET. It returns any other node as it is.
func (r reader) brokerEntry(n *document.Node) (own settings, target *document.Node, err error) {
	if n.Kind != document.Map {
		return nil, n, nil
	}
	own, texts := settings{}, map[string]string{}
	for _, e := range n.Entries {
		switch {
		case slices.Contains(key.PerBroker, e.Key):
			own[e.Key], err = r.setting(key.Named(e.Key), e.Line, e.Value)
		case e.Key != "label" && e.Key != "target":
			err = r.at(e.Line).errorf("broker: %w", notPerBroker(e.Key, "label", "target"))
		case e.Value.Kind != document.Scalar:
			err = r.at(e.Line).errorf(`broker: %s takes a plain value; put quotes around one that holds ": ", a comma, a bracket or a brace`, e.Key)
		default:
			texts[e.Key] = e.Value.Text
		}
		if err != nil {
			return nil, nil, err
		}
	}
	text := texts["target"]
	if label, has := texts["label"]; has {
		if err := key.CheckName(label); err != nil {
			return nil, nil, r.at(n.Line).errorf("broker: the label %w", err)
		}
		text = label + "=" + text
	}
	return own, &document.Node{Kind: document.Scalar, Line: n.Line, Text: text}, own.checkConflicts()
}

// maps returns the items of a list of maps.
func (r reader) maps(e document.Entry, limit int, example string) ([]*document.Node, error) {
	if e.Value.Kind != document.List || slices.ContainsFunc(e.Value.Items, func(n *document.Node) bool { return n.Kind != document.Map }) {
		return nil, r.at(e.Line).errorf("%s is a list; begin each of them with a line such as %q", e.Key, example)
	}
	if len(e.Value.Items) > limit {
		return nil, r.at(e.Line).errorf("%d %s are over the limit of %d", len(e.Value.Items), e.Key, limit)
	}
	return e.Value.Items, nil
}

func (r reader) groups(list document.Entry) ([]settings, error) {
	nodes, err := r.maps(list, maxGroups, "- role: publisher")
	if err != nil {
		return nil, err
	}
	groups := make([]settings, len(nodes))
	taken := names{}
	for i, n := range nodes {
		g := settings{}
		for _, e := range n.Entries {
			if err := r.set(g, e, inGroup); err != nil {
				return nil, err
			}
		}
		if !g.has("role") {
			return nil, r.at(n.Line).errorf(`this group has no role; add "role: publisher", "role: subscriber" or "role: idle"`)
		}
		if g.has("name") && !taken.claim(g.text("name")) {
			return nil, g["name"].errorf("another group is named %q", g.text("name"))
		}
		if err := g.checkConflicts(); err != nil {
			return nil, err
		}
		groups[i] = g
	}
	for _, g := range groups {
		if !g.has("name") {
			g.put("name", taken.distinct(strings.Replace(g.text("role")+"s", "idles", "idle", 1)))
		}
	}
	return groups, nil
}

func (r reader) cases(list document.Entry) ([]section, error) {
	nodes, err := r.maps(list, maxCases, "- name: small")
	if err != nil {
		return nil, err
	}
	cases := make([]section, len(nodes))
	taken := reportNames()
	for i, n := range nodes {
		c := section{at: r.at(n.Line), keys: settings{}}
		for _, e := range n.Entries {
			switch e.Key {
			case "name":
				var name setting
				if name, err = r.setting(key.Named("name"), e.Line, e.Value); err == nil && !taken.claim(name.text()) {
					err = name.errorf("another case, or a file of the report, is named %q", name.text())
				}
				c.name = name.text()
			case "groups":
				c.groups, err = r.groups(e)
			default:
				err = r.set(c.keys, e, inCase)
			}
			if err != nil {
				return nil, err
			}
		}
		if c.name == "" {
			return nil, c.at.errorf(`this case has no name; add a line such as "name: small"`)
		}
		if err := c.keys.checkConflicts(); err != nil {
			return nil, err
		}
		cases[i] = c
	}
	return cases, nil
}

func (r reader) sweep(sweep document.Entry) ([]axis, error) {
	if sweep.Value.Kind != document.Map {
		return nil, r.at(sweep.Line).errorf(`sweep gives keys their lists of values, in lines such as "clients: [10, 100, 1000]"`)
	}
	var axes []axis
	for _, e := range sweep.Value.Entries {
		k, err := inSweep.find(e.Key)
		if err != nil {
			return nil, r.at(e.Line).errorf("%w", err)
		}
		if n := len(e.Value.Items); n == 0 || n > maxCases {
			return nil, r.at(e.Line).errorf("%s: a sweep takes a list of values, such as [1, 2], up to the limit of %d", e.Key, maxCases)
		}
		a, seen := axis{path: e.Key}, map[string]bool{}
		for _, item := range e.Value.Items {
			point, err := r.setting(k, item.Line, item)
			if err != nil {
				return nil, err
			}
			if seen[point.text()] {
				return nil, point.errorf("the sweep has %.60q twice", point.text())
			}
			seen[point.text()] = true
			a.points = append(a.points, point)
		}
		axes = append(axes, a)
	}
	return axes, nil
}

// checkSweep bounds the number of loads, and refuses a value in a case that the sweep would hide.
func (f file) checkSweep() error {
	loads, swept := max(len(f.cases), 1), settings{}
	for _, a := range f.sweep {
		if loads *= len(a.points); loads > maxCases {
			return a.points[0].errorf("the sweep makes more loads than the limit of %d", maxCases)
		}
		swept[a.path] = a.points[0]
		for _, c := range f.cases {
			if s, ok := c.keys[a.path]; ok && !slices.Contains(sizeKeys, a.path) {
				return s.errorf("the sweep sets this too; keep one of the two")
			}
		}
	}
	return swept.checkConflicts()
}
