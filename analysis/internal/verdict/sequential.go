package verdict

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"mqlab/analysis/internal/stats"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// Sequential reports whether two results come from a gate that added rounds until it knew the verdict.
func Sequential(base, head *summary.Summary) bool {
	return Paired(base, head) && base.Experiment.Gate != nil && base.Experiment.Gate.Sequential
}

// falsePassRate is the probability that a sequential gate rules out a regression that is there. It is not divided among the metrics, as
// that of a false alarm is: a pass needs every metric ruled out, and so also the one that regressed.
const falsePassRate = 0.01

// tails splits the error probability of a confidence sequence between the bound that shows a regression and the one that rules it out.
func tails(confidence float64) (alarm, pass float64) {
	pass = max((1-confidence)/2, falsePassRate)
	return 1 - confidence - pass, pass
}

// MinRounds returns the fewest rounds with which a confidence sequence has both bounds.
func MinRounds(confidence float64) int {
	alarm, _ := tails(confidence)
	return stats.MinPairs(alarm)
}

// minMeasuredShare is the share of a sequential gate's rounds in which both sides must have measured a metric. A stall of the machine can
// leave a short repetition without a timed message.
const minMeasuredShare = 0.75

func measureSequentially(m metric.Metric, base, head []record.Repetition, confidence float64, floor minMargin) (Change, bool) {
	var a, b []float64
	for i := range base {
		x, inBase := m.Of(base[i])
		y, inHead := m.Of(head[i])
		if inBase && inHead {
			a, b = append(a, x), append(b, y)
		}
	}
	if len(a) == 0 || float64(len(a)) < minMeasuredShare*float64(len(base)) {
		return Change{}, false
	}
	return sequentialChange(a, b, m.Better, confidence, floor), true
}

// sequentialChange compares b with a by a confidence sequence. Its value is the ratio of geometric means over the middle half of the
// rounds, by their change, so that disturbed rounds move neither the value nor the interval much.
func sequentialChange(a, b []float64, better metric.Direction, confidence float64, floor minMargin) Change {
	if floor.negligible == 0 {
		a, b = withoutRareZeros(a, b)
	}
	c := change(a, b, true, confidence, floor)
	if floats.Norm(a, 1)+floats.Norm(b, 1) == 0 {
		return c
	}
	var unit float64
	if c.differences, unit = differencesOf(a, b, floor); floor.allowsRatio(a, b) {
		middle := stats.MiddlePairs(c.differences)
		c.base, c.head = metric.GeometricMean(pick(a, middle)), metric.GeometricMean(pick(b, middle))
		c.Value = c.toShare(stats.Mean(pick(c.differences, middle)).Value)
	}
	loAlpha, hiAlpha := tails(confidence)
	if better == metric.Higher {
		loAlpha, hiAlpha = hiAlpha, loAlpha
	}
	lo, hi := stats.SequenceBounds(c.differences, loAlpha, hiAlpha)
	if c.Unbounded = math.IsInf(hi-lo, 0); c.Unbounded {
		c.Interval = [2]float64{max(c.toShare(math.Inf(-1)), -math.MaxFloat32), math.MaxFloat32}
		return c
	}
	centre := c.onScale(c.Value)
	c.Interval = [2]float64{c.toShare(min(unit*lo, unit*hi, centre-c.minMargin)), c.toShare(max(unit*lo, unit*hi, centre+c.minMargin))}
	return c
}

// differencesOf returns each round's change as a difference of logarithms. If they allow no ratio, it returns plain differences in
// multiples of unit, the size of the first round's values that are not both zero. Later rounds must not change the unit.
func differencesOf(a, b []float64, floor minMargin) (differences []float64, unit float64) {
	if floor.allowsRatio(a, b) {
		return stats.Differences(stats.Logarithms(a), stats.Logarithms(b)), 1
	}
	for i := 0; unit == 0; i++ {
		unit = max(math.Abs(a[i])+math.Abs(b[i]), floor.negligible)
	}
	differences = stats.Differences(a, b)
	floats.Scale(1/unit, differences)
	return differences, unit
}

// withoutRareZeros replaces zeros by a small value if they are rare, as is a rate of zero in a round that stalled. The metric can then be
// compared as a ratio, in which such a round is one more outlier.
func withoutRareZeros(a, b []float64) (_, _ []float64) {
	all := slices.Concat(a, b)
	if slices.Min(all) != 0 || stats.Quantile(all, 0.1) == 0 {
		return a, b
	}
	small := stats.Quantile(all, 0.1) / 20
	for i := range all {
		all[i] = max(all[i], small)
	}
	return all[:len(a)], all[len(a):]
}

func pick(values []float64, indices []int) []float64 {
	picked := make([]float64, len(indices))
	for i, index := range indices {
		picked[i] = values[index]
	}
	return picked
}

// suspicionConfidence is the confidence at which a regression is too likely for a gate to stop, though it has not been shown.
const suspicionConfidence = 0.6

// suspect reports whether a sequential row points to a regression, by its confidence sequence or by its plain mean. The plain mean of a
// metric that is not required is often that far off by chance, so it needs some evidence too.
func (r Row) suspect() bool {
	c, better, minEffect := r.Change, metric.Named(r.Name).Better, r.MinEffect
	if c.differences == nil {
		return false
	}
	towardsWorse := make([]float64, len(c.differences))
	for i, d := range c.differences {
		towardsWorse[i] = d * float64(better)
	}
	likely := c.Value*float64(better) >= cmp.Or(r.MinChange, minEffect) && stats.EvidenceAbove(towardsWorse, 0) >= 1/(1-suspicionConfidence)
	plain := c.ofPlainMean(0.9)
	return likely || plain.judge(better, minEffect) == Worse || r.Required && !c.Absolute && plain.Value*float64(better) > minEffect
}

// roundsNeeded estimates how many rounds would decide a sequential change, if its size and spread stayed the same.
func (c Change) roundsNeeded(better metric.Direction, minEffect, confidence float64) int {
	if c.Unbounded {
		return MinRounds(confidence)
	}
	if c.negligible > 0 {
		minEffect = c.least(minEffect)
	}
	value := c.Value * float64(better)
	wanted := value
	if value < minEffect {
		wanted = max(minEffect-value, minEffect/4)
	}
	factor := (c.WorstCase(better) - value) / wanted
	if !(factor < 1000) { // this includes a least effect of zero
		return MaxRepetitions
	}
	return min(max(int(float64(c.Repetitions)*factor*factor), c.Repetitions)+1, MaxRepetitions)
}
