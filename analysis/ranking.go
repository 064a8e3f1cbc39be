package analysis

import (
	"cmp"
	"slices"

	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/metric"
	"mqlab/record"
)

// criterion is one measure that brokers are ranked on.
type criterion struct {
	// name is its key in summary.json, noun names it in a sentence, and first says what the first place has of it.
	name, noun, first string
	// of returns its metric under a load, and reports false if it says nothing there.
	of func(*summary.Summary) (metric.Metric, bool)
	// needsWork means that a broker is ranked only if it sustained the load.
	needsWork bool
}

// lostShare is used in place of the count, because brokers in a closed loop get different numbers of messages.
var lostShare = metric.Metric{
	Name: "lost_percent", Title: "Lost", Unit: metric.Percent, Better: metric.Lower, Kind: metric.ErrorCount,
	Of: func(r record.Repetition) (float64, bool) {
		return 100 * float64(r.Counts.Lost) / float64(max(r.Counts.Expected, 1)), r.Counts.Expected > 0
	},
}

const (
	rateCriterion = "rate"
	lossCriterion = "loss"
)

func criteria() []criterion {
	leading := func(pick func(summary.Lead) string) func(*summary.Summary) (metric.Metric, bool) {
		return func(s *summary.Summary) (metric.Metric, bool) { return metric.Named(pick(s.Focus().Lead())), true }
	}
	return []criterion{
		{rateCriterion, "rate", "Highest", leading(func(l summary.Lead) string { return l.Amount }), false},
		{"cpu", "CPU", "Least", func(s *summary.Summary) (metric.Metric, bool) { return verdict.CPUMetric(s), true }, true},
		{"memory", "peak memory", "Least", func(*summary.Summary) (metric.Metric, bool) { return metric.Named(peakMemory), true }, true},
		{"median", "median latency", "Lowest", leading(func(l summary.Lead) string { return l.Median }), true},
		{"p99", "p99 latency", "Lowest", leading(func(l summary.Lead) string { return l.Tail }), true},
		{"drain", "drain rate", "Highest", func(*summary.Summary) (metric.Metric, bool) { return metric.Named("backlog_drained_per_s"), true }, true},
		{lossCriterion, "loss", "Least", func(s *summary.Summary) (metric.Metric, bool) { return lostShare, s.Focus() == summary.Delivering }, false},
	}
}

// ranking orders the brokers of one case by one criterion. It is part of summary.json, so scripts depend on its field names.
type ranking struct {
	Case      string  `json:"case"`
	Criterion string  `json:"criterion"`
	Metric    string  `json:"metric"`
	Places    []place `json:"places"`

	metric metric.Metric
}

type place struct {
	Broker string `json:"broker"`
	verdict.Place

	shown string
}

// comparedCases returns the cases without faults that several brokers were given.
func (o *overview) comparedCases() []string {
	return slices.DeleteFunc(slices.Clone(o.cases), func(name string) bool {
		parts := o.allOf(name)
		return len(parts) < 2 || len(o.partsOf(name)) == 0 || parts[0].HasFaults()
	})
}

// allOf is partsOf with the parts that have no finished repetition.
func (o *overview) allOf(caseName string) []part {
	return slices.DeleteFunc(slices.Clone(o.all), func(p part) bool { return p.Case != caseName })
}

// rankBrokers makes a ranking for each criterion that says something in a case. It has no places unless two brokers can be compared by it.
func (o *overview) rankBrokers() {
	for _, name := range o.comparedCases() {
		parts := o.partsOf(name)
		for _, c := range criteria() {
			m, applies := c.of(parts[0].Summary)
			// Where every broker sustained a fixed rate, all have the rate that the scenario asked for.
			varies := func(p part) bool { return p.Scenario.ClosedLoop || p.shortfall != "" && !p.failedItself() }
			if c.name == rateCriterion && (m.Unit != metric.PerSecond || !slices.ContainsFunc(parts, varies)) {
				applies = false
			}
			if applies && slices.ContainsFunc(parts, func(p part) bool { return len(m.Values(p.Repetitions)) > 0 }) {
				o.Rankings = append(o.Rankings, ranking{Case: name, Criterion: c.name, Metric: m.Name, Places: places(c, m, parts), metric: m})
			}
		}
	}
}

func places(c criterion, m metric.Metric, parts []part) []place {
	parts = slices.DeleteFunc(slices.Clone(parts), func(p part) bool {
		return p.failedItself() || !verdict.Measurable(m, p.Summary) || c.needsWork && p.shortfall != ""
	})
	// Where the metric was read from different sources, the largest group with one source is ranked.
	var alike []part
	for _, p := range parts {
		if group := slices.DeleteFunc(slices.Clone(parts), func(q part) bool { return !verdict.Comparable(m, p.Summary, q.Summary) }); len(group) > len(alike) {
			alike = group
		}
	}
	all := []place{}
	for i, at := range verdict.Rank(m, summaries(alike), func(s *summary.Summary) bool { return c.name == rateCriterion && s.GeneratorLimited() }) {
		all = append(all, place{alike[i].Label, at, alike[i].shown})
	}
	slices.SortStableFunc(all, func(a, b place) int { return cmp.Or(a.Best-b.Best, a.Worst-b.Worst) })
	return all
}

func (o *overview) rankingOf(caseName string, c criterion) (ranking, bool) {
	i := slices.IndexFunc(o.Rankings, func(r ranking) bool { return r.Case == caseName && r.Criterion == c.name })
	if i < 0 {
		return ranking{}, false
	}
	return o.Rankings[i], true
}

// leaders returns the brokers that no other is ahead of.
func (r ranking) leaders() (names []string) {
	for _, p := range r.Places {
		if p.Best == 1 {
			names = append(names, p.shown)
		}
	}
	return names
}

func (r ranking) allTied() bool { return len(r.leaders()) == len(r.Places) }

// complete reports whether every broker has a place in each of the rankings.
func (o *overview) complete(rankings ...ranking) bool {
	return !slices.ContainsFunc(rankings, func(r ranking) bool { return len(r.Places) < len(o.brokers) })
}
