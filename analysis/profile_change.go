package analysis

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/profile"
	"mqlab/analysis/internal/stats"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/cpuprofile"
	"mqlab/internal/metric"
)

// profiledSide is one side of a comparison.
type profiledSide struct {
	summary *summary.Summary
	// name is what the page calls it.
	name string
	// cpuPerDeliveryNs is the figure that the comparison shows. If either side's is zero, the summaries' own figures are used.
	cpuPerDeliveryNs float64
}

// addProfileChanges adds the functions whose cost changed most, and a differential flame graph. load names a case, or is empty.
// It returns sentences to follow the finding of a regression, and a differential pprof file. Both are nil unless both sides have a profile.
func addProfileChanges(p *page.Page, base, head profiledSide, load string) (changed []string, pprof []byte) {
	pair, basis, ok := profilePair(p, base, head)
	if !ok {
		return nil, nil
	}
	var under string
	if load != "" {
		under = " in " + load
	}
	changes := pair.Changes(listedFunctions)
	table := changeTable(changes, basis, base.name, head.name)
	table.Title = "Functions whose " + basis.name + " changed most" + under
	table.Note = fmt.Sprintf("From %s of %s, and %s of %s. %s Only changes beyond sampling noise and of at least %g%% of the whole are listed. "+
		"A function of the broker includes the library functions and system calls that it calls, which may also have rows of their own. %s",
		describeSamples(pair.Base), base.name, describeSamples(pair.Head), head.name, basis.explanation(), 100*profile.LeastChange, callerNote)
	changed = []string{describeGain(changes, basis, under)}
	if !pair.Testable() {
		changed = []string{"No function can be named" + under + ", because it takes two profiled rounds of each side to tell a change from noise."}
	}
	if len(changes) == 0 {
		table.Head, table.Rows = []string{"Function"}, [][]page.Cell{{{Text: "None changed beyond sampling noise."}}}
		if !pair.Testable() {
			table.Rows[0][0].Text = "There are too few profiled rounds to tell."
		}
		p.Brief = append(p.Brief, table)
	} else {
		p.Brief = append(p.Brief, briefChanges(table))
	}
	p.Tables = append(p.Tables, table)
	p.FlameGraphs = append(p.FlameGraphs, differentialFlameGraph(pair, basis, base.name, head.name, under))
	return changed, cpuprofile.Difference(pair.Base.Profile, pair.Head.Profile, basis.scale*pair.Base.Cost, basis.scale*pair.Head.Cost, basis.sampleType)
}

// profilePair reads both profiles and adds their warnings to the page. It reports whether they can be compared.
func profilePair(p *page.Page, base, head profiledSide) (pair profile.Pair, basis costBasis, ok bool) {
	a, baseWarnings := readProfile(base.summary)
	b, headWarnings := readProfile(head.summary)
	for _, w := range slices.Concat(baseWarnings, headWarnings) {
		if !slices.Contains(headWarnings, w) {
			w = "Base: " + w
		} else if !slices.Contains(baseWarnings, w) {
			w = "Head: " + w
		}
		p.Warnings = appendNew(p.Warnings, w)
	}
	if a == nil || b == nil {
		return pair, basis, false
	}
	if a.UserOnly != b.UserOnly || a.WholeRepetition != b.WholeRepetition {
		p.Warnings = appendNew(p.Warnings, "The profiles are not compared, because only one of them includes the kernel or has deliveries. Profile both sides in one run.")
		return pair, basis, false
	}
	basis = basisOf(a)
	baseCost, headCost := base.cpuPerDeliveryNs, head.cpuPerDeliveryNs
	if basis != perDelivery || !(baseCost > 0 && headCost > 0) {
		baseCost, headCost = basis.measured(base.summary), basis.measured(head.summary)
	}
	if baseCost <= 0 || headCost <= 0 {
		return profile.Pair{Base: profile.NewSide(a, 1), Head: profile.NewSide(b, 1)}, sharesOnly, true
	}
	return profile.Pair{
		Base: profile.NewSide(a, baseCost), Head: profile.NewSide(b, headCost), CostError: costError(metric.Named(basis.metric), base.summary, head.summary),
	}, basis, true
}

// costError returns the relative standard error of the ratio of two results' figures for a metric.
func costError(m metric.Metric, base, head *summary.Summary) float64 {
	const ofOneRepetition = 0.1 // a guess on the high side, since one repetition shows no spread
	logs := func(s *summary.Summary) (values []float64, rounds []int) {
		for _, rep := range s.Repetitions {
			if v, ok := m.Of(rep); ok && v > 0 {
				values, rounds = append(values, math.Log(v)), append(rounds, rep.Round)
			}
		}
		return values, rounds
	}
	a, baseRounds := logs(base)
	b, headRounds := logs(head)
	if len(a) < 2 || len(b) < 2 {
		return ofOneRepetition
	}
	return stats.Difference(a, b, verdict.Paired(base, head) && slices.Equal(baseRounds, headRounds)).StdErr
}

func changeTable(changes []profile.Change, basis costBasis, base, head string) page.Table {
	table := page.Table{Head: []string{"Function", "Change", "In own time", base, head, "Called from"}}
	for _, c := range changes {
		name, change := page.Cell{Text: shortName(c.Name)}, page.Cell{Text: basis.signed(c.Value()), Tone: page.Good}
		if c.Scope == profile.WithCallees {
			name.Small = "(with all callees)"
		}
		if c.Value() > 0 {
			change.Tone = page.Bad
		}
		table.Rows = append(table.Rows, []page.Cell{
			name, change, {Text: basis.signed(c.Own)}, {Text: basis.format(c.Base)}, {Text: basis.format(c.Head)}, {Text: shortName(c.Caller), Prose: true},
		})
	}
	return table
}

// briefChanges leaves out the two sides' costs, for which a terminal has no room.
func briefChanges(table page.Table) page.Table {
	const from, to = 3, 5
	brief := briefOf(table)
	brief.Head = slices.Delete(slices.Clone(brief.Head), from, to)
	for i, row := range brief.Rows {
		brief.Rows[i] = slices.Delete(row, from, to)
	}
	return brief
}

func (b costBasis) signed(change float64) string {
	if text := b.format(change); change > 0 && text != b.format(0) {
		return "+" + text
	}
	return b.format(change)
}

// describeGain names the function that gained most. It prefers the broker's own function to the library function that it calls.
func describeGain(changes []profile.Change, basis costBasis, under string) string {
	gains := slices.DeleteFunc(slices.Clone(changes), func(c profile.Change) bool { return c.Value() < 0 })
	if len(gains) == 0 {
		return "No function's " + basis.name + " rose beyond sampling noise" + under + "."
	}
	top := gains[0]
	if i := slices.IndexFunc(gains, func(c profile.Change) bool { return c.Name == top.Caller && c.Value() > top.Value()/2 }); i >= 0 && top.Scope == profile.OwnTime {
		top = gains[i]
	}
	var where string
	callee := slices.IndexFunc(gains, func(c profile.Change) bool {
		return c.Scope == profile.OwnTime && c.Caller == top.Name && c.Value() > top.Value()/2
	})
	switch {
	case top.Scope == profile.OwnTime && top.Caller != "":
		where = ", called from " + shortName(top.Caller)
	case top.Own >= top.Value()/2:
	case callee >= 0:
		where = ", mostly in " + shortName(gains[callee].Name)
	default:
		where = ", mostly in what it calls"
	}
	amount := basis.signed(top.Value()) + basis.per + where
	if (cpuprofile.Frame{Function: top.Name}).Unnamed() {
		return fmt.Sprintf("The largest increase%s is in code without symbols, called from %s (%s).", under, cmp.Or(shortName(top.Caller), "several places"), basis.signed(top.Value())+basis.per)
	}
	return fmt.Sprintf("The function whose cost rose most%s is %s (%s).", under, shortName(top.Name), amount)
}
