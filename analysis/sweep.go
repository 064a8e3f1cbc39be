package analysis

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"mqlab/analysis/internal/scaling"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/warning"
	"mqlab/record"
)

// caseKey is the parameter that names the case when several cases are each swept. It selects a line, and is never an axis.
const caseKey = "case"

// sweptKey is a key that has several values among the parts.
type sweptKey struct {
	key string
	// values are in the order of the parts. numeric is set if they can stand on an axis of numbers.
	values  []string
	numeric bool
	// example is one of its parameters, for their unit.
	example record.Parameter
}

// sweepLine is one broker's results along one numeric key, with every other key the same.
// It is part of summary.json, so scripts depend on its field names.
type sweepLine struct {
	Key    string `json:"key"`
	Broker string `json:"broker"`
	// With holds the values of the other keys that vary.
	With map[string]string `json:"with"`
	// NotSustainedAt is the lowest value at which the load was not sustained, above those at which it was. Trends leave out all such values.
	NotSustainedAt *float64        `json:"not_sustained_at,omitempty"`
	Trends         []scaling.Trend `json:"trends"`

	name  string
	swept sweptKey
	// parts are in the order of the key's values, which xs holds.
	parts []part
	xs    []float64
}

// addParameters gives each part the settings in which it differs from the others. Separate experiments record none,
// but if they differ only in their numbers of clients, they are a sweep of that.
func (o *overview) addParameters() {
	byClients := !slices.ContainsFunc(o.all, func(p part) bool { return len(p.Scenario.Parameters) > 0 }) &&
		!slices.ContainsFunc(verdict.LoadDifferences(summaries(o.all)...), func(key string) bool { return !strings.HasSuffix(key, ".count") }) &&
		!slices.ContainsFunc(o.all, o.setUpDifferently)
	for i, p := range o.all {
		if o.all[i].parameters = p.Scenario.Parameters; byClients {
			n := p.Scenario.Publishers + p.Scenario.Subscribers + p.Scenario.Idle
			o.all[i].parameters = []record.Parameter{{Key: "clients", Value: strconv.Itoa(n), Number: new(float64(n))}}
		}
	}
}

// setUpDifferently reports whether a part differs from its broker's first in the machine, the build, the caps or the like.
func (o *overview) setUpDifferently(p part) bool {
	first := o.all[slices.IndexFunc(o.all, func(q part) bool { return q.shown == p.shown })]
	return p.Broker.Version != first.Broker.Version || p.Broker.Target != first.Broker.Target ||
		slices.ContainsFunc(verdict.SetupWarnings(first.Summary, p.Summary, "", ""), func(w record.Warning) bool {
			return !slices.Contains([]string{warning.Unpaired, warning.SameResult, warning.DifferentSeeds}, w.Code)
		})
}

// experimentName tells apart the sweeps of separate experiments on one broker, which may differ in any setting. It is empty if there is one.
func (o *overview) experimentName(p part) string {
	var ids, names []string
	for _, q := range o.all {
		if q.shown == p.shown && len(q.Scenario.Parameters) > 0 && !slices.Contains(ids, q.Experiment.ID) {
			ids, names = append(ids, q.Experiment.ID), appendNew(names, q.Scenario.Name)
		}
	}
	switch {
	case len(ids) < 2:
		return ""
	case len(names) < len(ids):
		return p.Scenario.Name + " #" + strconv.Itoa(1+slices.Index(ids, p.Experiment.ID))
	}
	return p.Scenario.Name
}

func (p part) parameter(key string) (record.Parameter, bool) {
	if i := slices.IndexFunc(p.parameters, func(q record.Parameter) bool { return q.Key == key }); i >= 0 {
		return p.parameters[i], true
	}
	return record.Parameter{}, false
}

func (o *overview) sweptKeys() (all []sweptKey) {
	for _, p := range o.Parts {
		for _, parameter := range p.parameters {
			i := slices.IndexFunc(all, func(s sweptKey) bool { return s.key == parameter.Key })
			if i < 0 {
				i, all = len(all), append(all, sweptKey{key: parameter.Key, numeric: parameter.Key != "qos", example: parameter})
			}
			all[i].values, all[i].numeric = appendNew(all[i].values, parameter.Value), all[i].numeric && parameter.Number != nil
		}
	}
	return slices.DeleteFunc(all, func(s sweptKey) bool { return len(s.values) < 2 || s.key == caseKey })
}

// otherParameters returns a part's parameters apart from the swept one and those that all parts share.
func (o *overview) otherParameters(p part, s sweptKey) []record.Parameter {
	return slices.DeleteFunc(slices.Clone(p.parameters), func(own record.Parameter) bool {
		return own.Key == s.key || !slices.ContainsFunc(o.Parts, func(q part) bool {
			other, _ := q.parameter(own.Key)
			return other.Value != own.Value
		})
	})
}

// x returns a part's place on the key's axis, and reports false if it has none. Values that are not all numbers are spaced evenly.
func (s sweptKey) x(p part) (float64, bool) {
	own, ok := p.parameter(s.key)
	switch {
	case !ok, s.numeric && own.Number == nil:
		return 0, false
	case s.numeric:
		return *own.Number, true
	}
	return float64(slices.Index(s.values, own.Value)), true
}

// place returns the name of the line that a part belongs to in a sweep, and its X.
func (o *overview) place(p part, s sweptKey) (line string, x float64, ok bool) {
	x, ok = s.x(p)
	var names []string
	if len(o.brokers) > 1 {
		names = append(names, p.shown)
	}
	if name := o.experimentName(p); name != "" {
		names = append(names, name)
	}
	for _, other := range o.otherParameters(p, s) {
		names = append(names, strings.TrimPrefix(other.Key+"="+other.Value, caseKey+"="))
	}
	return strings.Join(names, ", "), x, ok
}

// followSweeps describes every line of every numeric sweep. The sweep with the most values comes first.
func (o *overview) followSweeps() {
	sweeps := slices.DeleteFunc(o.sweptKeys(), func(s sweptKey) bool { return !s.numeric })
	slices.SortStableFunc(sweeps, func(a, b sweptKey) int { return len(b.values) - len(a.values) })
	for _, s := range sweeps {
		var lines []sweepLine
		parts := slices.DeleteFunc(slices.Clone(o.all), func(p part) bool { return p.HasFaults() || p.Runs == 0 && !p.failedItself() })
		slices.SortStableFunc(parts, func(a, b part) int {
			x, _ := s.x(a)
			y, _ := s.x(b)
			return cmp.Compare(x, y)
		})
		for _, p := range parts {
			name, x, ok := o.place(p, s)
			if !ok {
				continue
			}
			i := slices.IndexFunc(lines, func(l sweepLine) bool { return l.name == name })
			if i < 0 {
				i, lines = len(lines), append(lines, sweepLine{Key: s.key, Broker: p.Label, With: map[string]string{}, Trends: []scaling.Trend{}, name: name, swept: s})
				for _, other := range o.otherParameters(p, s) {
					lines[i].With[other.Key] = other.Value
				}
			}
			lines[i].parts, lines[i].xs = append(lines[i].parts, p), append(lines[i].xs, x)
		}
		for _, l := range lines {
			// Two results at one value differ in something that the parameters do not show.
			if len(l.xs) > 1 && len(slices.Compact(slices.Clone(l.xs))) == len(l.xs) {
				l.describe()
				o.Sweeps = append(o.Sweeps, l)
			}
		}
	}
}

func (l *sweepLine) describe() {
	var points []scaling.Point
	for i, p := range l.parts {
		if p.shortfall == "" {
			points, l.NotSustainedAt = append(points, scaling.Point{X: l.xs[i], Summary: p.Summary}), nil
		} else if l.NotSustainedAt == nil {
			l.NotSustainedAt = &l.xs[i]
		}
	}
	for _, c := range l.criteria() {
		m, _ := c.of(l.highest().Summary)
		if trend, ok := scaling.Describe(m, points); ok {
			l.Trends = append(l.Trends, trend)
		}
	}
}

// highest returns the part at the highest value. Its load decides the metrics, since the lowest may have no clients.
func (l sweepLine) highest() part { return l.parts[len(l.parts)-1] }

// criteria returns what is followed along the line. At a fixed rate, the rate is what the scenario asked for.
func (l sweepLine) criteria() []criterion {
	return slices.DeleteFunc(criteria(), func(c criterion) bool {
		return c.name == lossCriterion || c.name == "median" || c.name == rateCriterion && !l.highest().Scenario.ClosedLoop
	})
}

func (l sweepLine) trend(c criterion) (scaling.Trend, bool) {
	m, _ := c.of(l.highest().Summary)
	if i := slices.IndexFunc(l.Trends, func(t scaling.Trend) bool { return t.Metric == m.Name }); i >= 0 {
		return l.Trends[i], true
	}
	return scaling.Trend{}, false
}
