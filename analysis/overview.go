package analysis

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/record"
)

// overview is the summary.json of several results: brokers times cases. Scripts depend on its field names.
type overview struct {
	Format   int              `json:"format"`
	Name     string           `json:"name"`
	Warnings []record.Warning `json:"warnings"`
	Capacity *record.Capacity `json:"capacity,omitempty"`
	Ratios   []ratios         `json:"ratios,omitempty"`
	Parts    []part           `json:"parts"`

	// brokers and cases are in the order of their first parts.
	brokers, cases []string
}

// part is one result in an overview. No two have both the same Label and the same Case.
type part struct {
	Folder string `json:"folder"`
	Label  string `json:"label"`
	Case   string `json:"case"`
	*summary.Summary
}

// newOverview sets results side by side; index is nil where they come from several folders.
func newOverview(name string, all []*summary.Summary, index *record.Index) *overview {
	o := &overview{Format: record.Format, Name: name, Warnings: []record.Warning{}, Parts: []part{}}
	var scenarios []string
	for _, s := range all {
		scenarios = appendNew(scenarios, s.Scenario.Name)
	}
	o.Name = cmp.Or(name, strings.Join(scenarios, ", "))
	for i, s := range all {
		p := part{Folder: s.Dir, Label: s.Broker.Label, Case: caseName(s, all, len(scenarios) > 1), Summary: s}
		if index != nil {
			p.Folder = index.Parts[i]
		}
		o.Parts = append(o.Parts, p)
	}
	if index != nil {
		o.Capacity = index.Capacity
		o.Warnings = append(o.Warnings, missingParts(index)...)
	}
	o.tellApart()
	slices.SortStableFunc(o.Parts, func(a, b part) int { return slices.Index(o.cases, a.Case) - slices.Index(o.cases, b.Case) })
	o.gatherWarnings()
	o.compareBrokers()
	return o
}

// missingParts warns of the loads and brokers that an experiment did not get to.
func missingParts(index *record.Index) []record.Warning {
	if len(index.Missing) == 0 {
		return nil
	}
	cause := cmp.Or(strings.TrimRight(index.Failure, ". \n"), "it was stopped, or is still running")
	return []record.Warning{{Code: "incomplete", Message: fmt.Sprintf(
		"No repetition finished for %s, so no figure or threshold covers that. Run the experiment again. The cause: %s.", some(index.Missing), cause)}}
}

func appendNew(list []string, s string) []string {
	if slices.Contains(list, s) {
		return list
	}
	return append(list, s)
}

// caseName names a load. Loads that share a name and differ all the same also get the settings in which they do.
func caseName(s *summary.Summary, all []*summary.Summary, severalScenarios bool) string {
	name := cmp.Or(s.Scenario.Case, s.Scenario.Name)
	if severalScenarios {
		name = loadName(s)
	}
	namesakes := slices.DeleteFunc(slices.Clone(all), func(t *summary.Summary) bool { return loadName(t) != loadName(s) })
	for _, key := range verdict.LoadDifferences(namesakes...) {
		name += ", " + key + "=" + cmp.Or(s.Scenario.Load[key], "unset")
	}
	return name
}

// tellApart adds its folder's name, or else a number, to the label of a broker that ran the same case twice.
func (o *overview) tellApart() {
	for _, rename := range []func(i int, p part) string{
		func(_ int, p part) string { return p.Label + " (" + filepath.Base(p.Folder) + ")" },
		func(i int, p part) string { return fmt.Sprintf("%s #%d", p.Broker.Label, i+1) },
	} {
		count := map[[2]string]int{}
		for _, p := range o.Parts {
			count[[2]string{p.Case, p.Label}]++
		}
		for i, p := range o.Parts {
			if count[[2]string{p.Case, p.Label}] > 1 && o.Capacity == nil {
				o.Parts[i].Label = rename(i, p)
			}
		}
	}
	for _, p := range o.Parts {
		o.brokers, o.cases = appendNew(o.brokers, p.Label), appendNew(o.cases, p.Case)
	}
}

// name is as much of a part's case and broker as sets it apart.
func (o *overview) name(p part) string {
	switch {
	case len(o.brokers) == 1:
		return p.Case
	case len(o.cases) == 1:
		return p.Label
	}
	return p.Case + " · " + p.Label
}

func (o *overview) summaries() (all []*summary.Summary) {
	for _, p := range o.Parts {
		all = append(all, p.Summary)
	}
	return all
}

// gatherWarnings gives each kind of warning once, with the parts that it is about. Each part's own report has its figures.
func (o *overview) gatherWarnings() {
	parts := o.Parts
	if o.Capacity != nil && o.Capacity.Load != nil {
		// The trials beyond the limit are meant to go wrong, and the table of trials says how.
		if p, ok := o.trialAt(*o.Capacity.Load); ok {
			parts = []part{p}
		}
	}
	type group struct {
		record.Warning
		names []string
		// varies is set where the parts' messages differ in their figures.
		varies bool
	}
	var groups []*group
	for _, p := range parts {
		for _, w := range p.Warnings {
			// A missed rate may be the generator's fault in one part and the broker's in another.
			i := slices.IndexFunc(groups, func(g *group) bool {
				return g.Code == w.Code && !slices.Contains(g.names, o.name(p)) && (g.Message == w.Message || w.Code != summary.RateNotReached)
			})
			if i < 0 {
				i, groups = len(groups), append(groups, &group{Warning: w})
			}
			groups[i].names, groups[i].varies = append(groups[i].names, o.name(p)), groups[i].varies || groups[i].Message != w.Message
		}
	}
	for _, g := range groups {
		if g.varies {
			g.Message = g.names[0] + ": " + g.Message + " Likewise, with figures in their own reports: " + some(g.names[1:]) + "."
		} else if len(g.names) < len(o.Parts) {
			g.Message = some(g.names) + ": " + g.Message
		}
		o.Warnings = append(o.Warnings, g.Warning)
	}
}

// some lists the first few names.
func some(names []string) string {
	const most = 6
	if len(names) > most {
		return fmt.Sprintf("%s; and %d more", strings.Join(names[:most-1], "; "), len(names)-most+1)
	}
	return strings.Join(names, "; ")
}
