// Package config reads scenario files and flags, checks them, and resolves them into the types of package spec.
package config

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Study is a scenario that has been checked and resolved. It never changes.
type Study struct {
	written   file
	overrides []Override

	setup spec.Setup
	cases []spec.Case
	yaml  []byte
}

// Parse reads a scenario file. Its errors name the file and line, or the flag.
func Parse(filename string, data []byte, overrides ...Override) (*Study, error) {
	f, err := read(filename, data)
	if err != nil {
		return nil, err
	}
	if !f.keys.has("name") {
		base := filepath.Base(filename)
		f.keys.put("name", key.SafeName(strings.TrimSuffix(base, filepath.Ext(base))))
	}
	return newStudy(f, slices.Clone(overrides), true)
}

// Setup returns what all the cases share.
func (s *Study) Setup() spec.Setup { return s.setup }

// Cases returns the loads, of which there is at least one. The caller must not change them.
func (s *Study) Cases() []spec.Case { return s.cases }

// YAML returns a scenario file that says the same, with the overrides worked in and without any password.
func (s *Study) YAML() []byte { return slices.Clone(s.yaml) }

// With returns the study with one more override. A flag that this leaves without effect is a warning, not an error,
// so that a search can pass through such a load.
func (s *Study) With(key, value string) (*Study, error) {
	return newStudy(s.written, append(slices.Clone(s.overrides), Override{key, value}), false)
}

// Sets reports whether the file or an override gave the key, anywhere.
func (s *Study) Sets(key string) bool {
	return s.written.sets(key) || slices.ContainsFunc(s.overrides, func(o Override) bool { return o.Key == key })
}

func newStudy(written file, overrides []Override, refuseUnused bool) (*Study, error) {
	flags, err := readOverrides(overrides)
	if err != nil {
		return nil, err
	}
	f := written.overridden(flags)
	f.keys.inherit(key.Named("repeat"), f.keys)
	f.keys.inherit(key.Named("engine"), f.keys)
	s := &Study{written: written, overrides: overrides}
	if s.setup, err = newSetup(f.keys); err != nil {
		return nil, err
	}
	plans, err := f.plans(s.setup)
	if err != nil {
		return nil, err
	}
	if err := checkPassword(s.setup, f.keys, plans); err != nil {
		return nil, err
	}
	warnOfMistakes(plans)
	if err := checkEffects(f, flags, plans, s.setup); err != nil && refuseUnused {
		return nil, err
	}
	for i := range plans {
		plans[i].warnOfMemoryOnly(s.setup)
		plans[i].warn(loginWarnings(s.setup, f.keys, plans[i].load.Protocol)...)
	}
	setupKeys := public(f.keys, s.setup.Secrets)
	if len(plans) == 1 {
		p := plans[0]
		if flags.has("case") && !flags.has("name") {
			s.setup.Name = key.SafeName(s.setup.Name + "-" + p.name)
			setupKeys.put("name", s.setup.Name)
		}
		s.yaml = p.alone(setupKeys).write(p.summary())
		s.cases = []spec.Case{{Settings: p.settings(), YAML: s.yaml, Load: p.load, Warnings: p.warnings}}
		return s, nil
	}
	s.yaml = f.explicit(setupKeys, plans).write(fmt.Sprintf("%d loads", len(plans)))
	delete(setupKeys, "out")
	for _, p := range plans {
		setupKeys.put("name", key.SafeName(s.setup.Name+"-"+p.name))
		s.cases = append(s.cases, spec.Case{
			Name: p.name, Parameters: p.parameters(), Settings: p.settings(),
			YAML: p.alone(setupKeys).write(p.summary()), Load: p.load, Warnings: p.warnings,
		})
	}
	return s, nil
}

// plans resolves the loads that are to run. With --case, it leaves f with only that case.
func (f *file) plans(setup spec.Setup) ([]plan, error) {
	drafts, err := f.drafts()
	if err != nil {
		return nil, err
	}
	taken := reportNames()
	for i := range drafts {
		drafts[i].name = taken.distinct(drafts[i].title())
	}
	if f.keys.has("case") {
		if drafts, err = f.choose(drafts); err != nil {
			return nil, err
		}
	}
	plans := make([]plan, len(drafts))
	for i, d := range drafts {
		if plans[i], err = resolve(d, setup); err != nil {
			if len(drafts) > 1 {
				err = fmt.Errorf("%w (in the case %s)", err, d.name)
			}
			return nil, err
		}
	}
	return plans, cmp.Or(checkProtocols(plans), checkUsed(*f, plans))
}

// choose keeps the drafts of the case that --case names, or the one draft of that name.
func (f *file) choose(drafts []draft) ([]draft, error) {
	wanted := f.keys["case"]
	if len(f.cases) == 0 && len(drafts) == 1 {
		return nil, wanted.errorf("the scenario has no cases")
	}
	var known []string
	var chosen []draft
	for _, d := range drafts {
		if known = append(known, d.name); d.name == wanted.text() || d.of.name == wanted.text() {
			chosen = append(chosen, d)
		}
	}
	if len(chosen) == 0 {
		return nil, wanted.errorf("no case is named %.60q; there are %s", wanted.text(), strings.Join(known[:min(len(known), 20)], ", "))
	}
	f.cases = slices.DeleteFunc(f.cases, func(c section) bool { return c.name != chosen[0].of.name })
	// What was written for the other cases goes with them.
	others := func(s setting) bool {
		return !s.at.flag && s.key.Scope&(key.Load|key.Client) != 0 && !concerns(s, chosen[0].groups)
	}
	f.sweep = slices.DeleteFunc(f.sweep, func(a axis) bool { return others(a.points[0]) })
	maps.DeleteFunc(f.keys, func(_ string, s setting) bool { return others(s) })
	if chosen[0].of.groups != nil {
		f.groups = nil
	}
	return chosen, nil
}

func (d draft) title() string {
	words := []string{d.of.name}
	for _, a := range d.point {
		words = append(words, a.path, a.points[0].text())
	}
	return strings.ReplaceAll(strings.Join(words, "-"), " then ", "-")
}

// parameters are the draft's case and its values of the sweep or, where there is no sweep, its case's own values.
func (d draft) parameters() []record.Parameter {
	axes := d.point
	if len(axes) == 0 {
		for _, path := range d.of.keys.names() {
			axes = append(axes, axis{path: path, points: []setting{d.of.keys[path]}})
		}
	}
	var parameters []record.Parameter
	if len(d.point) > 0 && d.of.name != "" {
		parameters = append(parameters, record.Parameter{Key: "case", Value: d.of.name})
	}
	for _, a := range axes {
		s := a.points[0]
		p := record.Parameter{Key: a.path, Value: s.text()}
		if spans := s.values[0].Spans; len(spans) == 1 && spans[0].From == spans[0].To {
			p.Number, p.Unit = &spans[0].From, s.key.Syntax.Unit
		}
		parameters = append(parameters, p)
	}
	return parameters
}
