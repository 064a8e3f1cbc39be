// Package verdict decides whether two results differ.
//
// A change is the ratio of geometric means, with a t interval on the logarithms. Noise in a benchmark is proportional to the value and
// skewed upward, and taking logarithms makes it more symmetric. Repetitions that were interleaved are paired by round, which cancels the
// machine's drift. A metric is worse only when its interval excludes zero and its change reaches the least effect, which is the smallest
// change that matters (--min-effect).
//
// A gate that adds rounds until it knows the verdict gets a confidence sequence in place of the t interval; see sequential.go.
package verdict

import (
	"math"
	"slices"

	"mqlab/analysis/internal/stats"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// Change is how a metric moved from one result to another.
type Change struct {
	// Value and Interval are shares of the base (0.1 is +10%), or else, where Absolute, in the metric's unit.
	Value    float64    `json:"change"`
	Interval [2]float64 `json:"interval"`
	// Absolute is set if the base is zero, so that no relative change exists, for an error count that rose sharply, and for outages and recoveries.
	Absolute bool `json:"absolute,omitempty"`
	// Repetitions is the smaller of the two sides' numbers of repetitions. With one there is no interval.
	Repetitions int `json:"repetitions"`
	// Unbounded is set if a confidence sequence has too few rounds to exclude any change. Interval is then as wide as it can be written.
	Unbounded bool `json:"unbounded,omitempty"`

	// base and head are the two means whose ratio or difference is Value.
	base, head float64
	// estimate is the plain mean's, also where Value and Interval are a confidence sequence's.
	estimate stats.Estimate
	// minMargin is the smallest half-width of the interval, on the estimate's scale.
	minMargin float64
	// negligible is as in the type minMargin.
	negligible float64
	// onScale turns a share into the estimate's scale, and toShare turns it back.
	onScale, toShare func(float64) float64
	// differences holds each round's change on that scale, if Interval is a confidence sequence.
	differences []float64
}

// Paired reports whether two results come from one interleaved experiment.
func Paired(base, head *summary.Summary) bool { return base.Experiment.ID == head.Experiment.ID }

// rounds returns the repetitions to compare: where they are paired, only the rounds that both sides finished.
func rounds(base, head *summary.Summary) (a, b []record.Repetition) {
	if !Paired(base, head) {
		return base.Repetitions, head.Repetitions
	}
	for _, rep := range base.Repetitions {
		if i, found := slices.BinarySearchFunc(head.Repetitions, rep.Round, func(r record.Repetition, round int) int { return r.Round - round }); found {
			a, b = append(a, rep), append(b, head.Repetitions[i])
		}
	}
	return a, b
}

// Measure returns a metric's change with its interval. It reports false if too many repetitions lack it: any, except in a sequential gate.
// It also does so for a time that had no end in some repetition, since the others would understate it.
func Measure(m metric.Metric, base, head *summary.Summary, confidence float64) (Change, bool) {
	if m.Unended(base.Repetitions) != "" || m.Unended(head.Repetitions) != "" {
		return Change{}, false
	}
	baseReps, headReps := rounds(base, head)
	if Sequential(base, head) {
		return measureSequentially(m, baseReps, headReps, confidence, minMarginOf(m, base, head))
	}
	a, b := m.Values(baseReps), m.Values(headReps)
	if len(a) == 0 || len(b) == 0 || len(a) < len(baseReps) || len(b) < len(headReps) {
		return Change{}, false
	}
	return change(a, b, Paired(base, head), confidence, minMarginOf(m, base, head)), true
}

// change compares b with a. The half-width of the interval is at least floor.
func change(a, b []float64, paired bool, confidence float64, floor minMargin) Change {
	c := Change{Repetitions: min(len(a), len(b)), negligible: floor.negligible}
	if floor.allowsRatio(a, b) {
		c.base, c.head, c.minMargin = metric.GeometricMean(a), metric.GeometricMean(b), math.Log1p(floor.share)
		a, b = stats.Logarithms(a), stats.Logarithms(b)
		c.toShare, c.onScale = func(v float64) float64 { return math.Expm1(min(v, 50)) }, math.Log1p
	} else {
		c.base, c.head, c.minMargin = stats.Mean(a).Value, stats.Mean(b).Value, floor.absolute
		size := math.Abs(c.base)
		if c.Absolute = size == 0 || c.negligible > 0; c.Absolute {
			size = 1
		}
		c.toShare, c.onScale = func(v float64) float64 { return v / size }, func(v float64) float64 { return v * size }
	}
	c.estimate = stats.Difference(a, b, paired)
	return c.ofPlainMean(confidence)
}

// ofPlainMean returns the change with the plain mean as its value, and the t interval around that.
func (c Change) ofPlainMean(confidence float64) Change {
	margin := max(c.estimate.Margin(confidence), c.minMargin)
	c.Value, c.Unbounded = c.toShare(c.estimate.Value), false
	c.Interval = [2]float64{c.toShare(c.estimate.Value - margin), c.toShare(c.estimate.Value + margin)}
	return c
}

// WorstCase returns the end of the interval that is worse for a metric, as a change for the worse. It is negative if that is a gain.
func (c Change) WorstCase(better metric.Direction) float64 {
	return max(c.Interval[0]*float64(better), c.Interval[1]*float64(better))
}

// Possible returns the interval, cut off where it would take m below zero.
func (c Change) Possible(m metric.Metric) [2]float64 {
	if lowest, _ := m.Bounds(); lowest < 0 || min(c.base, c.head) < 0 {
		return c.Interval
	}
	toZero := -1.0
	if c.Absolute {
		toZero = 0 - c.base
	}
	return [2]float64{max(c.Interval[0], toZero), c.Interval[1]}
}

// Verdict is the answer for one metric.
type Verdict string

// The verdicts.
const (
	Better       Verdict = "better"
	Worse        Verdict = "worse"
	Same         Verdict = "same"
	Inconclusive Verdict = "inconclusive"
)

// least returns the smallest change that matters on the scale of Value, given that as a share of the base.
func (c Change) least(minEffect float64) float64 {
	switch {
	case c.negligible > 0:
		return max(c.negligible, minEffect*c.base)
	case c.Absolute:
		return 0
	}
	return minEffect
}

// judge returns the verdict on a change. minEffect is the smallest relative change that matters.
func (c Change) judge(better metric.Direction, minEffect float64) Verdict {
	minEffect = c.least(minEffect)
	lo, hi := c.Interval[0], c.Interval[1]
	// Subtracting 1e-12 keeps a change of exactly the least effect from falling short of it through rounding.
	significant, matters := lo > 0 || hi < 0, math.Abs(c.Value) >= minEffect-1e-12
	switch {
	case significant && matters && c.Value*float64(better) > 0:
		return Worse
	case significant && matters:
		return Better
	case lo > -minEffect && hi < minEffect, lo == 0 && hi == 0:
		return Same
	default:
		return Inconclusive
	}
}

// MaxRepetitions is the highest number that repetitionsNeeded returns.
const MaxRepetitions = 1000

// repetitionsNeeded estimates how many repetitions would decide an inconclusive change, if its size and spread stayed the same.
func (c Change) repetitionsNeeded(minEffect, confidence float64) int {
	wanted := math.Abs(c.estimate.Value)
	if minEffect = c.least(minEffect); math.Abs(c.Value) < minEffect {
		// A change just below the least effect would need endless repetitions. The floor assumes that more data will move the estimate.
		wanted = max(c.onScale(minEffect)-wanted, c.onScale(minEffect)/4)
	}
	n := c.Repetitions + 1
	for n < MaxRepetitions && c.estimate.Scaled(float64(n)/float64(c.Repetitions)).Margin(confidence) >= wanted {
		n += 1 + n/20
	}
	return min(n, MaxRepetitions)
}
