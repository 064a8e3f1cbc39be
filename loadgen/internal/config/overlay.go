package config

import (
	"maps"
	"slices"

	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
)

// Override is a flag: a key, and a value that takes precedence over all of the scenario's values for that key.
type Override struct{ Key, Value string }

// readOverrides collects all values of a list key, and keeps the last value of any other key.
func readOverrides(overrides []Override) (settings, error) {
	flags := settings{}
	for _, o := range overrides {
		k, err := inFlags.find(o.Key)
		if err != nil {
			return nil, err
		}
		s := setting{key: k, at: origin{flag: true}}
		if k.List {
			s.values = flags[o.Key].values
		}
		if err := s.add(o.Value); err != nil {
			return nil, err
		}
		flags[o.Key] = s
	}
	return flags, flags.checkConflicts()
}

// without returns a copy of s that lacks the settings that over replaces, in its groups too.
func (s section) without(over settings) section {
	s.keys = s.keys.without(over, "")
	s.groups = slices.Clone(s.groups)
	for i, g := range s.groups {
		s.groups[i] = g.without(over, g.text("name"))
	}
	return s
}

// with returns a copy of s that is overridden by other settings.
func (s section) with(over settings) (section, error) {
	s = s.without(over)
	for _, path := range over.names() {
		group, name := splitPath(path)
		if group == "" {
			s.keys[name] = over[path]
			continue
		}
		var known []string
		for _, g := range s.groups {
			known = append(known, g.text("name"))
		}
		if i := slices.Index(known, group); i >= 0 {
			s.groups[i][name] = over[path]
		} else if len(known) > 0 {
			return s, over[path].errorf("no group is named %.60q%s", group, key.Suggest(group, known))
		}
	}
	return s, nil
}

// overridden returns f with the flags applied.
func (f file) overridden(flags settings) file {
	// Some flags cannot simply move to the top level: a number of clients that is relative to other numbers, which each
	// case may set for itself, and a key of one group. They become a sweep with one value, which overrides every case.
	relative := flags.has("publishers") || flags.has("subscribers") || f.sets("publishers") || f.sets("subscribers") ||
		slices.ContainsFunc(f.cases, func(c section) bool { return allCounted(c.groups) })
	plain, swept := settings{}, settings{}
	for path, s := range flags {
		if group, _ := splitPath(path); group != "" || relative && slices.Contains(sizeKeys, path) {
			swept[path] = s
		} else {
			plain[path] = s
		}
	}
	f.sweep = slices.DeleteFunc(slices.Clone(f.sweep), func(a axis) bool {
		return flags.replaces(a.path) || a.path == "clients" && flags.has("publishers") && flags.has("subscribers")
	})
	for _, path := range swept.names() {
		f.sweep = append(f.sweep, axis{path: path, points: []setting{swept[path]}})
	}
	f.section = f.without(plain)
	maps.Copy(f.keys, plain)
	// A message count in a case or the sweep would replace the flag's duration, so the duration is repeated at that level.
	duration, timed := plain["duration"]
	if timed && slices.ContainsFunc(f.sweep, func(a axis) bool { return a.path == "messages" }) {
		f.sweep, timed = append(f.sweep, axis{path: "duration", points: []setting{duration}}), false
	}
	f.cases = slices.Clone(f.cases)
	for i, c := range f.cases {
		if f.cases[i] = c.without(plain); timed && f.cases[i].keys.has("messages") {
			f.cases[i].keys["duration"] = duration
		}
	}
	return f
}

// each visits every setting in the file, with the name of the case that contains it, if any.
func (f file) each(visit func(s setting, inCase string)) {
	for _, s := range append([]section{f.section}, f.cases...) {
		for _, m := range append([]settings{s.keys}, s.groups...) {
			for _, name := range m.names() {
				visit(m[name], s.name)
			}
		}
	}
	for _, a := range f.sweep {
		visit(a.points[0], "")
	}
}

func (f file) sets(name string) bool {
	found := false
	f.each(func(s setting, _ string) { found = found || s.key.Name == name && s.at != origin{} })
	return found
}

// draft is one load as the file gives it: a case at a point of the sweep.
type draft struct {
	section
	// sizes are the layers for split, from the top level to the sweep.
	sizes []settings
	// fromCase is the case that the draft comes from, and point has its value on each axis that has several values.
	fromCase section
	point    []axis
}

// drafts returns each case at each point of the sweep. The last axis varies fastest.
func (f file) drafts() ([]draft, error) {
	cases := f.cases
	if len(cases) == 0 {
		cases = []section{{}}
	}
	var drafts []draft
	var groups int
	for _, c := range cases {
		base, baseSizes := f.section, f.keys
		if c.groups != nil {
			base.groups = c.groups
			if allCounted(c.groups) {
				baseSizes = nil // the case gives every group a count
			}
		} else if base.groups == nil {
			base.groups = pairs()
		}
		merged, err := base.with(c.keys)
		if err != nil {
			return nil, err
		}
		for i, own := range c.groups { // for a case's own groups, the case's keys are only defaults
			maps.Copy(merged.groups[i], own)
		}
		for _, point := range f.points(base.groups) {
			if groups += len(base.groups); groups > maxGroupsInAll {
				return nil, f.at.errorf("the loads times their groups are over the limit of %d", maxGroupsInAll)
			}
			d, over := draft{fromCase: c}, settings{}
			for _, a := range point {
				over[a.path] = a.points[0]
				if slices.ContainsFunc(f.sweep, func(whole axis) bool { return whole.path == a.path && len(whole.points) > 1 }) {
					d.point = append(d.point, a)
				}
			}
			if d.section, err = merged.with(over); err != nil {
				return nil, err
			}
			d.sizes = []settings{baseSizes, c.keys, over}
			drafts = append(drafts, d)
		}
	}
	return drafts, nil
}

// points returns the sweep's Cartesian product, each point as axes of one value. It omits a key that applies to none of the groups.
func (f file) points(groups []settings) [][]axis {
	points := [][]axis{nil}
	for _, a := range f.sweep {
		if !appliesToAny(a.points[0], groups) {
			continue
		}
		var longer [][]axis
		for _, point := range points {
			for i := range a.points {
				longer = append(longer, append(slices.Clone(point), axis{path: a.path, points: a.points[i : i+1]}))
			}
		}
		points = longer
	}
	return points
}

// appliesToAny reports whether a setting applies to the load as a whole, or to the role of one of the groups.
func appliesToAny(s setting, groups []settings) bool {
	if s.key.Scope == key.Load && !slices.Contains(sizeKeys, s.key.Name) {
		return true
	}
	return slices.ContainsFunc(groups, func(g settings) bool { return s.key.Only&lacks(g) == 0 })
}

// lacks returns the roles whose keys do not apply to a group.
func lacks(group settings) key.Only {
	switch role := spec.Role(group.text("role")); {
	case role == spec.Subscriber:
		return key.Publishers
	case role != spec.Publisher:
		return key.Publishers | key.Subscribers
	case group.has("subscribe"):
		return 0
	}
	return key.Subscribers
}

func allCounted(groups []settings) bool {
	return len(groups) > 0 && !slices.ContainsFunc(groups, func(g settings) bool { return !g.has("count") })
}

// pairs returns the groups of a scenario that names none.
func pairs() []settings {
	var groups []settings
	for _, role := range []spec.Role{spec.Subscriber, spec.Publisher} {
		g := settings{}
		g.put("name", string(role)+"s")
		g.put("role", string(role))
		g.put("share", "50%")
		groups = append(groups, g)
	}
	return groups
}
