package analysis

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/warning"
	"mqlab/record"
)

// overview is the summary.json of several results, one for each broker and case. Scripts depend on its field names.
type overview struct {
	Format   int              `json:"format"`
	Name     string           `json:"name"`
	Finding  string           `json:"finding"`
	Warnings []record.Warning `json:"warnings"`
	Capacity *record.Capacity `json:"capacity,omitempty"`
	Ratios   []ratios         `json:"ratios,omitempty"`
	Rankings []ranking        `json:"rankings,omitempty"`
	Sweeps   []sweepLine      `json:"sweeps,omitempty"`
	// Parts are the results that have at least one finished repetition.
	Parts  []part       `json:"parts"`
	Failed []failedPart `json:"failed"`

	// all also includes the parts with no finished repetition.
	all []part
	// endings say why experiments ended early, if none of their parts records the reason.
	endings []summary.Ending
	// verdict is the folder of the comparison, if the experiment is a gate's, and verdictLink is the path to it.
	verdict, verdictLink string
	// brokers holds the names that are shown. They and the cases are in the order of their first parts.
	brokers, cases []string
}

// part is one result in an overview. No two have both the same Label and the same Case.
type part struct {
	Folder string `json:"folder"`
	Label  string `json:"label"`
	Case   string `json:"case"`
	*summary.Summary

	// shown is the name that a person reads for Label.
	shown string
	// link is the path from the overview's folder to the part's, or empty if there is none.
	link string
	// shortfall says why the load was not sustained, if it was not. A failure is one such reason.
	shortfall string
	// parameters are the settings in which the part differs from the others.
	parameters []record.Parameter
}

// newOverview combines the parts of one index, or the results of several folders.
func newOverview(folders ...folder) *overview {
	o := &overview{Format: record.Format, Warnings: []record.Warning{}, Failed: []failedPart{}}
	var all []*summary.Summary
	for _, f := range folders {
		all = append(all, f.parts...)
		if f.index != nil {
			o.addIndexFailures(f)
		}
	}
	var scenarios []string
	for _, s := range all {
		scenarios = appendNew(scenarios, s.Scenario.Name)
	}
	o.Name = strings.Join(scenarios, ", ")
	for _, s := range all {
		o.all = append(o.all, part{
			Folder: s.Dir, Label: s.Broker.Label, Case: caseName(s, all, len(scenarios) > 1), Summary: s, shown: s.BrokerName(all...), shortfall: s.Shortfall(),
		})
		if p := &o.all[len(o.all)-1]; p.failedItself() {
			p.shortfall = "a repetition failed"
		}
	}
	if f := folders[0]; len(folders) == 1 && f.index != nil {
		o.Name, o.Capacity = cmp.Or(f.index.Name, o.Name), f.index.Capacity
		for i, name := range f.names {
			o.all[i].Folder, o.all[i].link = name, name
		}
		if len(all) > 0 && all[0].Experiment.Gate != nil {
			o.verdict = filepath.Join(f.dir, comparisonFolder)
		}
	}
	o.disambiguateLabels()
	slices.SortStableFunc(o.all, func(a, b part) int { return slices.Index(o.cases, a.Case) - slices.Index(o.cases, b.Case) })
	o.addParameters()
	o.Parts = withResults(o.all)
	o.listFailures()
	o.gatherWarnings()
	if o.Capacity == nil {
		o.compareBrokers()
	}
	// A gate's verdict has rules of its own, which a ranking could seem to contradict.
	if o.Capacity == nil && o.verdict == "" {
		o.rankBrokers()
		o.followSweeps()
	}
	return o
}

// linkParts gives a link to each part whose report is outside dir, the folder of the overview.
func (o *overview) linkParts(dir string) {
	if o.verdict != "" {
		o.verdictLink = relativeFolder(dir, o.verdict)
	}
	for _, parts := range [][]part{o.all, o.Parts} {
		for i, p := range parts {
			parts[i].link = cmp.Or(p.link, relativeFolder(dir, p.Dir))
		}
	}
}

func withResults(parts []part) []part {
	return slices.DeleteFunc(append([]part{}, parts...), func(p part) bool { return p.Runs == 0 })
}

func appendNew(list []string, s string) []string {
	if slices.Contains(list, s) {
		return list
	}
	return append(list, s)
}

// caseName names a load. If different loads have the same name, the settings in which they differ are appended.
func caseName(s *summary.Summary, all []*summary.Summary, severalScenarios bool) string {
	name := cmp.Or(s.Scenario.Case, s.Scenario.Name)
	if severalScenarios {
		name = loadName(s)
	}
	sameName := slices.DeleteFunc(slices.Clone(all), func(t *summary.Summary) bool { return loadName(t) != loadName(s) })
	for _, key := range verdict.LoadDifferences(sameName...) {
		name += ", " + key + "=" + cmp.Or(s.Scenario.Load[key], "unset")
	}
	return name
}

// disambiguateLabels adds the folder's name, or else a number, to the label of a broker that ran the same case twice.
func (o *overview) disambiguateLabels() {
	for _, rename := range []func(i int, p part) (label, shown string){
		func(_ int, p part) (string, string) {
			suffix := " (" + filepath.Base(p.Folder) + ")"
			return p.Label + suffix, p.shown + suffix
		},
		func(i int, p part) (string, string) {
			suffix := fmt.Sprintf(" #%d", i+1)
			return p.Broker.Label + suffix, p.BrokerName() + suffix
		},
	} {
		count := map[[2]string]int{}
		for _, p := range o.all {
			count[[2]string{p.Case, p.Label}]++
		}
		for i, p := range o.all {
			if count[[2]string{p.Case, p.Label}] > 1 && o.Capacity == nil {
				o.all[i].Label, o.all[i].shown = rename(i, p)
			}
		}
	}
	for _, p := range o.all {
		o.brokers, o.cases = appendNew(o.brokers, p.shown), appendNew(o.cases, p.Case)
	}
}

// name returns the part's case, its broker, or both: whichever is needed to identify it in this overview.
func (o *overview) name(p part) string {
	switch {
	case len(o.brokers) == 1:
		return p.Case
	case len(o.cases) == 1:
		return p.shown
	}
	return p.Case + " · " + p.shown
}

func summaries(parts []part) (all []*summary.Summary) {
	for _, p := range parts {
		all = append(all, p.Summary)
	}
	return all
}

// partsForWarnings returns the parts whose warnings the overview shows. In a capacity search that is only the trial that gave the answer,
// because trials beyond the limit are expected to fail, and the table of trials describes them.
func (o *overview) partsForWarnings() []part {
	if o.Capacity != nil && o.Capacity.Load != nil {
		if p, ok := o.trialAt(*o.Capacity.Load); ok {
			return []part{p}
		}
	}
	return o.all
}

// gatherWarnings lists each kind of warning once, with the parts that it applies to. Each part's own report has its numbers.
func (o *overview) gatherWarnings() {
	type group struct {
		record.Warning
		names []string
		// varies is set where the parts' messages differ in their figures.
		varies bool
	}
	var groups []*group
	for _, p := range o.partsForWarnings() {
		for _, w := range p.Warnings {
			if o.Capacity != nil && w.Code == warning.OneRepetition {
				continue // the search decides how often a trial is repeated
			}
			// Warnings with one code may have different causes: the generator may miss the rate in one part, and the broker in another.
			i := slices.IndexFunc(groups, func(g *group) bool {
				// Two failures with one cause, such as a closed port and a mistyped command, may need different remedies.
				sameEvent := w.Code != warning.Incomplete || !p.Failed() || g.Message == w.Message
				return g.Code == w.Code && g.Cause == w.Cause && sameEvent && !slices.Contains(g.names, o.name(p))
			})
			if i < 0 {
				i, groups = len(groups), append(groups, &group{Warning: w})
			}
			groups[i].names, groups[i].varies = append(groups[i].names, o.name(p)), groups[i].varies || groups[i].Message != w.Message
		}
	}
	for _, g := range groups {
		if g.varies {
			others := summary.InWords(g.names[1:], maxNamed)
			if len(g.names) == len(o.all) && len(o.all) > 2 {
				others = "every other part"
			}
			g.Message = g.names[0] + " (and, with other details, " + others + "): " + g.Message
		} else if len(g.names) < len(o.all) {
			g.Message = summary.ShortList(g.names) + ": " + g.Message
		}
		o.Warnings = append(o.Warnings, g.Warning)
	}
}
