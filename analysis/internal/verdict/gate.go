package verdict

import (
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
)

// Gate describes the experiment of a comparison that mqlab gate ran. Such a comparison passes only if it rules a regression out.
type Gate struct {
	// Sequential means that the intervals are confidence sequences.
	Sequential bool    `json:"sequential"`
	Rounds     int     `json:"rounds"`
	BudgetS    float64 `json:"budget_s,omitempty"`
}

// gateOf returns nil unless both results come from one gate.
func gateOf(base, head *summary.Summary) *Gate {
	g := base.Experiment.Gate
	if g == nil || !Paired(base, head) {
		return nil
	}
	paired, _ := rounds(base, head)
	return &Gate{Sequential: g.Sequential, Rounds: len(paired), BudgetS: g.BudgetS}
}

// required reports whether a gated metric must be ruled out for a gate to pass. Latency is too noisy for that, unless the user asks for it.
func (r Rules) required(name string) bool {
	return r.Strict || len(r.Gate) > 0 || !strings.HasPrefix(name, "latency_")
}

// ruleOut decides whether the row excludes a regression of its least effect. a and b are the metric's values in all repetitions.
func (row *Row) ruleOut(m metric.Metric, a, b []float64, confidence float64) {
	switch {
	case row.Verdict == Worse:
	case m.Kind == metric.ErrorCount:
		// Errors come in a few rounds, which a confidence sequence takes for outliers. So the totals decide.
		row.RuledOut = floats.Sum(b)/float64(len(b)) <= (1+row.MinEffect)*floats.Sum(a)/float64(len(a))
	case row.differences != nil && !row.Unbounded && row.Value*float64(m.Better) < row.MinEffect && row.ofPlainMean(confidence).judge(m.Better, row.MinEffect) == Worse:
		row.Note = fmt.Sprintf("the head is much worse in some of the rounds, so that the mean of all rounds changed by %+.1f%%", 100*row.ofPlainMean(confidence).Value)
	default:
		worst := row.WorstCase(m.Better)
		row.RuledOut = worst <= 0 || !row.Absolute && worst < row.MinEffect
	}
	if row.differences != nil && !row.RuledOut && row.Verdict != Worse {
		row.Verdict = Inconclusive
	}
}

// reasonsBlind returns the reasons why a gate would pass without having measured a load.
func reasonsBlind(base *summary.Summary) []string {
	if c := base.Total.Counts; c.Expected > 0 && c.Delivered == 0 {
		return []string{"The base delivered none of its messages, so there is nothing to compare the head with. See the warnings, and the broker's log."}
	}
	return nil
}

// Unsettled returns the metrics that keep a gate from passing, though they are not worse.
func (c *Comparison) Unsettled() []Row {
	return slices.DeleteFunc(c.Gated(Inconclusive), func(r Row) bool { return !r.Required || r.RuledOut })
}

// Settled reports whether a sequential gate can stop, because more rounds are unlikely to change its verdict.
func (c *Comparison) Settled() bool {
	// Waiting for bounds also gives a base that loses messages now and then the time to show that.
	if c.Gate == nil || c.Gate.Rounds < MinRounds(c.Confidence) {
		return false
	}
	if c.Verdict == Worse || c.Verdict == None {
		return true
	}
	return c.Verdict != Inconclusive && !slices.ContainsFunc(c.Metrics, func(r Row) bool {
		return r.Gated && r.suspect(metric.Named(r.Name).Better, r.MinEffect)
	})
}
