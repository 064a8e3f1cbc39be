package verdict

import (
	"fmt"
	"slices"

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

// required reports whether a gated metric must be ruled out for a gate to pass. The times that clients wait are too noisy for that,
// unless the user asks for it.
func (r Rules) required(name string) bool {
	return r.Strict || len(r.Gate) > 0 || metric.Named(name).Unit != metric.Milliseconds && !slices.Contains([]string{"return_s", "outage_s", "recovery_s"}, name)
}

// ruleOut decides whether the row excludes a regression of its least effect. a and b are the metric's values in all repetitions.
func (row *Row) ruleOut(m metric.Metric, a, b []float64, confidence float64) {
	switch {
	case row.Verdict == Worse:
	case m.Kind == metric.ErrorCount:
		// Errors come in a few rounds, which a confidence sequence takes for outliers. So the totals decide.
		row.RuledOut = !meanExceeds(1+row.MinEffect, a, b)
	case row.differences != nil && !row.Unbounded && row.Value*float64(m.Better) < row.MinEffect && row.MinChange == 0 && row.ofPlainMean(confidence).judge(m.Better, row.MinEffect) == Worse:
		row.Note = fmt.Sprintf("the head is much worse in some of the rounds, so that the mean of all rounds changed by %+.1f%%", 100*row.ofPlainMean(confidence).Value)
	default:
		worst := row.WorstCase(m.Better)
		row.RuledOut = worst <= 0 || worst < row.least(row.MinEffect)
	}
}

// reasonsBlind returns the reasons why a gate would pass without having measured a load.
func reasonsBlind(base, head *summary.Summary, rules Rules) (reasons []string) {
	if c := base.Total.Counts; c.Expected > 0 && c.Delivered == 0 {
		reasons = append(reasons, "The base delivered none of its messages, so there is nothing to compare the head with. See the warnings, and the broker's log.")
	}
	if base.Broker.Sources.CPU == "" && head.Broker.Sources.CPU == "" && len(rules.Gate) == 0 {
		reasons = append(reasons, "The broker's CPU and memory were not measured, because it is not among the processes that --run started. "+
			"Start it directly, and not through a container engine or a service manager.")
	}
	return reasons
}

// showsNewLoss reports whether a sequential gate's head lost messages and its base did not. A round with loss is slow, since it waits for
// the lost messages, so the budget may end before the usual minimum of rounds.
func showsNewLoss(base, head *summary.Summary) bool {
	paired, _ := rounds(base, head)
	return Sequential(base, head) && len(paired) > 0 && base.Total.Counts.Lost == 0 && head.Total.Counts.Lost > 0
}

// Unsettled returns the metrics that keep a gate from passing, though they are not worse.
func (c *Comparison) Unsettled() []Row {
	return slices.DeleteFunc(c.Gated(Inconclusive), func(r Row) bool { return !r.Required || r.RuledOut })
}

// minRoundsToPassEarly gives a regression that shows in only some of the rounds the time to do so.
const minRoundsToPassEarly = 40

// Settled reports whether a sequential gate can stop, because more rounds are unlikely to change its verdict.
func (c *Comparison) Settled() bool {
	if c.blind || slices.ContainsFunc(c.Gated(Worse), func(r Row) bool { return r.beyondChance }) {
		return true
	}
	// Waiting for bounds also gives a base that loses messages now and then the time to show that.
	if c.Gate == nil || c.Gate.Rounds < MinRounds(c.Confidence) {
		return false
	}
	if c.Verdict == Worse || c.Verdict == None {
		return true
	}
	return c.Verdict != Inconclusive && c.Gate.Rounds >= minRoundsToPassEarly && !slices.ContainsFunc(c.Metrics, func(r Row) bool { return r.Gated && r.suspect() })
}
