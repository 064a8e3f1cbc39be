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

// Scenario is a parsed scenario with all its loads resolved. It is immutable.
type Scenario struct {
	written   file
	overrides []Override
	inputs    *inputs

	keys  settings // the top-level keys, after the overrides
	setup spec.Setup
	cases []spec.Case
	// faults has each case's key fault, for the place of an error.
	faults []setting
	yaml   []byte
}

// Parse reads a scenario file. Its errors name the file and line, or the flag.
func Parse(filename string, data []byte, overrides ...Override) (*Scenario, error) {
	f, err := read(filename, data)
	if err != nil {
		return nil, err
	}
	if !f.keys.has("name") {
		base := filepath.Base(filename)
		f.keys.put("name", key.SafeName(strings.TrimSuffix(base, filepath.Ext(base))))
	}
	return newScenario(f, slices.Clone(overrides), &inputs{}, true)
}

// Setup returns what all the cases share.
func (s *Scenario) Setup() spec.Setup { return s.setup }

// Cases returns the loads, of which there is at least one. The caller must not change them.
func (s *Scenario) Cases() []spec.Case { return s.cases }

// YAML returns an equivalent scenario file, which includes the overrides and no password.
func (s *Scenario) YAML() []byte { return slices.Clone(s.yaml) }

// With returns the scenario with one more override. If a flag then has no effect, that is a warning and not an error,
// so that a capacity search can try such a load.
func (s *Scenario) With(key, value string) (*Scenario, error) {
	return newScenario(s.written, append(slices.Clone(s.overrides), Override{key, value}), s.inputs, false)
}

// Sets reports whether the file or an override gave the key, anywhere.
func (s *Scenario) Sets(key string) bool { return s.written.sets(key) || s.Overrides(key) }

// Overrides reports whether an override gave the key.
func (s *Scenario) Overrides(key string) bool {
	return slices.ContainsFunc(s.overrides, func(o Override) bool { return o.Key == key })
}

func newScenario(written file, overrides []Override, files *inputs, refuseUnused bool) (*Scenario, error) {
	flags, err := readOverrides(overrides)
	if err != nil {
		return nil, err
	}
	f := written.overridden(flags)
	f.keys.inherit(key.Named("repeat"), f.keys)
	f.keys.inherit(key.Named("engine"), f.keys)
	s := &Scenario{written: written, overrides: overrides, inputs: files, keys: f.keys}
	perClient, shared := f.perClientKeys(), maps.Clone(f.keys)
	maps.DeleteFunc(shared, func(name string, _ setting) bool { return perClient.has(name) })
	if s.setup, err = newSetup(shared); err != nil {
		return nil, err
	}
	loads, err := f.loads(&environment{setup: s.setup, inputs: files, perClient: perClient, identitiesLeft: maxIdentitiesInAll})
	if err != nil {
		return nil, err
	}
	s.setup.Secrets = append(s.setup.Secrets, passwordsOf(loads)...)
	if err := checkPassword(s.setup, shared, loads); err != nil {
		return nil, err
	}
	warnOfMistakes(loads)
	warnOfChangedProtocol(written, flags, loads)
	if err := checkEffects(f, flags, loads, s.setup); err != nil && refuseUnused {
		return nil, err
	}
	for i := range loads {
		s.faults = append(s.faults, loads[i].keys["fault"])
		loads[i].warnOfIgnoredStorage(s.setup)
		loads[i].warnOfNothingToStore(s.setup)
		loads[i].warn(durableWarnings(s.setup)...)
		loads[i].warn(loginWarnings(s.setup, shared, loads[i].load.Protocol)...)
	}
	setupKeys := withoutSecrets(f.keys, s.setup)
	if len(loads) == 1 {
		r := loads[0]
		if flags.has("case") && !flags.has("name") {
			s.setup.Name = key.SafeName(s.setup.Name + "-" + r.name)
			setupKeys.put("name", s.setup.Name)
		}
		s.yaml = r.standalone(setupKeys).write(r.summary(), r.identityNotes()...)
		s.cases = []spec.Case{{Settings: r.settings(), YAML: s.yaml, Load: r.load, Warnings: r.warnings}}
		return s, nil
	}
	s.yaml = f.explicit(setupKeys, loads).write(fmt.Sprintf("%d loads", len(loads)))
	delete(setupKeys, "out")
	for _, r := range loads {
		setupKeys.put("name", key.SafeName(s.setup.Name+"-"+r.name))
		s.cases = append(s.cases, spec.Case{
			Name: r.name, Parameters: r.parameters(), Settings: r.settings(),
			YAML: r.standalone(setupKeys).write(r.summary(), r.identityNotes()...), Load: r.load, Warnings: r.warnings,
		})
	}
	return s, nil
}

// loads resolves the loads that are to run. With --case, it also removes the other cases from f.
func (f *file) loads(env *environment) ([]resolved, error) {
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
	f.each(func(s setting, _ string) { env.hasMQTTKeys = env.hasMQTTKeys || s.key.Only&key.MQTT != 0 })
	loads := make([]resolved, len(drafts))
	for i, d := range drafts {
		if loads[i], err = resolve(d, env); err != nil {
			if len(drafts) > 1 {
				err = fmt.Errorf("%w (in the case %s)", err, d.name)
			}
			return nil, err
		}
	}
	return loads, cmp.Or(checkProtocols(loads), checkUsed(*f, loads))
}

// choose keeps the drafts that --case names, by their case's name or by their own.
func (f *file) choose(drafts []draft) ([]draft, error) {
	wanted := f.keys["case"]
	if len(f.cases) == 0 && len(drafts) == 1 {
		return nil, wanted.errorf("the scenario has no cases")
	}
	for _, name := range wanted.texts() {
		if !slices.ContainsFunc(drafts, func(d draft) bool { return d.isNamed(name) }) {
			var known []string
			for _, d := range drafts[:min(len(drafts), 20)] {
				known = append(known, d.name)
			}
			return nil, wanted.errorf("no case is named %.60q; there are %s", name, strings.Join(known, ", "))
		}
	}
	chosen := slices.DeleteFunc(slices.Clone(drafts), func(d draft) bool { return !slices.ContainsFunc(wanted.texts(), d.isNamed) })
	anyChosen := func(test func(draft) bool) bool { return slices.ContainsFunc(chosen, test) }
	f.cases = slices.DeleteFunc(f.cases, func(c section) bool { return !anyChosen(func(d draft) bool { return d.fromCase.name == c.name }) })
	// Remove the keys and sweep axes that applied only to the other cases.
	others := func(s setting) bool {
		return !s.at.flag && s.key.Scope&(key.Load|key.Client) != 0 && !anyChosen(func(d draft) bool { return appliesToAny(s, d.groups) })
	}
	f.sweep = slices.DeleteFunc(f.sweep, func(a axis) bool { return others(a.points[0]) })
	maps.DeleteFunc(f.keys, func(_ string, s setting) bool { return others(s) })
	if !anyChosen(func(d draft) bool { return d.fromCase.groups == nil }) {
		f.groups = nil
	}
	if len(chosen) == 1 {
		return chosen, nil
	}
	// The saved scenario must run these loads and no others, so its sweep keeps only their values.
	for i, a := range f.sweep {
		unused := func(point setting) bool { return !anyChosen(func(d draft) bool { return d.isAt(a.path, point) }) }
		if kept := slices.DeleteFunc(slices.Clone(a.points), unused); len(kept) > 0 {
			f.sweep[i].points = kept
		}
	}
	if saved, err := f.drafts(); err != nil || len(saved) != len(chosen) {
		return nil, cmp.Or(err, wanted.errorf("a scenario runs each case at every point of its sweep, and these loads are only some of those; name whole cases, or run the loads one by one"))
	}
	return chosen, nil
}

func (d draft) isNamed(name string) bool { return d.name == name || d.fromCase.name == name }

// isAt reports whether the draft has that value on an axis of the sweep.
func (d draft) isAt(path string, point setting) bool {
	return slices.ContainsFunc(d.point, func(a axis) bool { return a.path == path && a.points[0].same(point) })
}

func (d draft) title() string {
	words := []string{d.fromCase.name}
	for _, a := range d.point {
		text := a.points[0].text()
		if a.path == "fault" {
			text = strings.NewReplacer(", ", "+", " ", "-").Replace(text)
		}
		words = append(words, a.path, text)
	}
	return strings.ReplaceAll(strings.Join(words, "-"), " then ", "-")
}

// parameters are the draft's case and its values of the sweep or, where there is no sweep, its case's own values.
func (d draft) parameters() []record.Parameter {
	axes := d.point
	if len(axes) == 0 {
		for _, path := range d.fromCase.keys.names() {
			axes = append(axes, axis{path: path, points: []setting{d.fromCase.keys[path]}})
		}
	}
	var parameters []record.Parameter
	// Cases with groups of their own differ in more than their values, so no chart may join them with a line.
	if (len(d.point) > 0 || len(axes) > 0 && d.fromCase.groups != nil) && d.fromCase.name != "" {
		parameters = append(parameters, record.Parameter{Key: "case", Value: d.fromCase.name})
	}
	for _, a := range axes {
		s := a.points[0]
		p := record.Parameter{Key: a.path, Value: s.text()}
		if len(s.values) > 0 && len(s.values[0].Spans) == 1 {
			if span := s.values[0].Spans[0]; span.From == span.To {
				p.Number, p.Unit = &span.From, s.key.Syntax.Unit
			}
		}
		parameters = append(parameters, p)
	}
	return parameters
}
