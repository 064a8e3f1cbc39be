package verdict

import (
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"mqlab/analysis/internal/stats"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// Errors such as lost messages come in bursts, whose spread hides even a huge rise from a t interval. These limits need no interval.
const (
	// A head with over alwaysWorseFactor times the base's errors is always worse.
	alwaysWorseFactor = 1000
	// A head with over rankTestFactor times the base's errors is worse if rankTestP is at most rankTestLevel.
	rankTestFactor = 30
	rankTestLevel  = 0.02
)

// errorCountRose reports whether the head's counts, one for each repetition, exceed the base's by the limits above.
func errorCountRose(base, head []float64) bool {
	return errorCountFarHigher(base, head) || meanExceeds(rankTestFactor, base, head) && rankTestP(base, head) <= rankTestLevel
}

// errorCountFarHigher reports whether they exceed the limit that needs no test. Any count does if the base had none.
func errorCountFarHigher(base, head []float64) bool {
	return meanExceeds(alwaysWorseFactor, base, head)
}

// meanExceeds reports whether the head's mean is over factor times the base's.
func meanExceeds(factor float64, base, head []float64) bool {
	return floats.Sum(head)/float64(len(head)) > factor*(floats.Sum(base)/float64(len(base)))
}

// rankTestP returns the probability that this many of the head's repetitions would exceed all of the base's, if the two sides were alike.
// It uses only ranks, so it is valid for bursts of any size.
func rankTestP(base, head []float64) float64 {
	chance, worst, left := 1.0, slices.Max(base), float64(len(head))
	for _, v := range head {
		if v > worst {
			chance *= left / (left + float64(len(base)))
			left--
		}
	}
	return chance
}

// absoluteChange returns the change in an error count as a difference, because a ratio to a base near zero is not informative.
func absoluteChange(base, head []float64, paired bool, confidence float64) Change {
	e := stats.Difference(base, head, paired)
	margin := e.Margin(confidence)
	return Change{
		Value: e.Value, Interval: [2]float64{e.Value - margin, e.Value + margin}, Absolute: true, Repetitions: min(len(base), len(head)),
		base: stats.Mean(base).Value, head: stats.Mean(head).Value, estimate: e,
	}
}

// describeErrorCounts gives the totals that a verdict on an error count is based on.
func describeErrorCounts(base, head []float64) string {
	before := "none"
	if sum := floats.Sum(base); sum > 0 {
		before = fmt.Sprintf("%s in %d", metric.Number(sum), len(base))
	}
	return fmt.Sprintf("%s in %s, where the base had %s", metric.Number(floats.Sum(head)), metric.Counted(len(head), "repetition"), before)
}

func deliveredNothing(rep record.Repetition) bool {
	return rep.Counts.Expected > 0 && rep.Counts.Delivered == 0
}

// missingForLackOfDeliveries reports whether m is missing only in repetitions in which the head delivered no expected message.
func missingForLackOfDeliveries(m metric.Metric, base, head *summary.Summary) bool {
	if !strings.HasPrefix(m.Name, "latency_") && m.Name != "broker_cpu_per_delivery_ns" || len(m.Values(base.Repetitions)) < base.Runs {
		return false
	}
	return !slices.ContainsFunc(head.Repetitions, func(rep record.Repetition) bool {
		_, measured := m.Of(rep)
		return !measured && !deliveredNothing(rep)
	})
}

// gateOnLossInstead marks lost as gated and worse, in place of the gated metrics that are missing because nothing was delivered.
func (c *Comparison) gateOnLossInstead(missing []string, base, head *summary.Summary) {
	lost := metric.Named("lost")
	row := &c.Metrics[slices.IndexFunc(c.Metrics, func(r Row) bool { return r.Name == lost.Name })]
	row.Gated, row.Verdict, row.Needs, row.RuledOut = true, Worse, 0, false
	row.Note = describeErrorCounts(lost.Values(base.Repetitions), lost.Values(head.Repetitions))
	delivering := slices.DeleteFunc(slices.Clone(head.Repetitions), deliveredNothing)
	c.warn(warning.NothingDelivered, fmt.Sprintf("The head delivered nothing in %d of %s, so %s cannot be compared, and lost counts as worse instead. See the broker's log.",
		head.Runs-len(delivering), metric.Counted(head.Runs, "repetition"), strings.Join(missing, ", ")))
}
