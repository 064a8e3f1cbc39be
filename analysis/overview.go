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
	}
	o.tellApart()
	slices.SortStableFunc(o.Parts, func(a, b part) int { return slices.Index(o.cases, a.Case) - slices.Index(o.cases, b.Case) })
	o.gatherWarnings()
	o.compareBrokers()
	return o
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
	var codes []string
	names, texts := map[string][]string{}, map[string][]string{}
	for _, p := range parts {
		for _, w := range p.Warnings {
			codes = appendNew(codes, w.Code)
			if !slices.Contains(texts[w.Code], w.Message) && slices.Contains(names[w.Code], o.name(p)) {
				o.Warnings = append(o.Warnings, record.Warning{Code: w.Code, Message: o.name(p) + ": " + w.Message}) // a part's second of its kind
			}
			names[w.Code], texts[w.Code] = appendNew(names[w.Code], o.name(p)), appendNew(texts[w.Code], w.Message)
		}
	}
	var first []record.Warning
	for _, code := range codes {
		who, text := names[code], texts[code][0]
		switch {
		case len(texts[code]) == 1 && len(who) == len(o.Parts):
		case len(texts[code]) == 1 || len(who) == 1:
			text = some(who) + ": " + text
		default:
			text = who[0] + ": " + text + " Likewise, with figures in their own reports: " + some(who[1:]) + "."
		}
		first = append(first, record.Warning{Code: code, Message: text})
	}
	o.Warnings = append(first, o.Warnings...)
}

// some lists the first few names.
func some(names []string) string {
	const most = 6
	if len(names) > most {
		return fmt.Sprintf("%s; and %d more", strings.Join(names[:most-1], "; "), len(names)-most+1)
	}
	return strings.Join(names, "; ")
}
