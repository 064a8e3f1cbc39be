package verdict

import (
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"mqlab/analysis/internal/stats"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// Faults come in bursts, whose spread hides even a vast rise from a t interval. These bounds judge them without one.
const (
	// A base with less than one part in vastRise of the head's faults had as good as none.
	vastRise = 1000
	// A head with over steepRise times the base's faults is worse, unless the chance of its lead is above byChance.
	steepRise = 30
	byChance  = 0.02
)

// newFaults reports whether the head's counts, one for each repetition, show a fault that the base's do not.
func newFaults(base, head []float64) bool {
	before, after := floats.Sum(base)/float64(len(base)), floats.Sum(head)/float64(len(head))
	return after > vastRise*before || after > steepRise*before && chanceOfLead(base, head) <= byChance
}

// chanceOfLead returns how often, were the two sides alike, so many of the head's repetitions would exceed all of the base's.
// It rests on ranks alone, and so holds for bursts of any size.
func chanceOfLead(base, head []float64) float64 {
	chance, worst, left := 1.0, slices.Max(base), float64(len(head))
	for _, v := range head {
		if v > worst {
			chance *= left / (left + float64(len(base)))
			left--
		}
	}
	return chance
}

// rise is the change in a fault count, as a count: a share of next to none says little.
func rise(base, head []float64, paired bool, confidence float64) Change {
	e := stats.Difference(base, head, paired)
	margin := e.Margin(confidence)
	return Change{
		Value: e.Value, Interval: [2]float64{e.Value - margin, e.Value + margin}, Absolute: true, Repetitions: min(len(base), len(head)),
		base: stats.Mean(base).Value, head: stats.Mean(head).Value, estimate: e,
	}
}

// describeFaults gives the totals that a verdict on a fault count rests on.
func describeFaults(base, head []float64) string {
	before := "none"
	if sum := floats.Sum(base); sum > 0 {
		before = fmt.Sprintf("%s in %d", metric.Number(sum), len(base))
	}
	return fmt.Sprintf("%s in %s, where the base had %s", metric.Number(floats.Sum(head)), summary.Counted(len(head), "repetition"), before)
}

func silent(rep record.Repetition) bool { return rep.Counts.Expected > 0 && rep.Counts.Delivered == 0 }

// silenced reports whether m is missing only where the head delivered none of the messages that it should have.
func silenced(m metric.Metric, base, head *summary.Summary) bool {
	if !strings.HasPrefix(m.Name, "latency_") && m.Name != "broker_cpu_per_delivery_ns" || len(m.Values(base.Repetitions)) < base.Runs {
		return false
	}
	return !slices.ContainsFunc(head.Repetitions, func(rep record.Repetition) bool {
		_, measured := m.Of(rep)
		return !measured && !silent(rep)
	})
}

// blameSilence lets the loss stand for the gated metrics that it left the head without.
func (c *Comparison) blameSilence(missing []string, base, head *summary.Summary) {
	lost := metric.Named("lost")
	row := &c.Metrics[slices.IndexFunc(c.Metrics, func(r Row) bool { return r.Name == lost.Name })]
	row.Gated, row.Verdict, row.Needs = true, Worse, 0
	row.Note = describeFaults(lost.Values(base.Repetitions), lost.Values(head.Repetitions))
	delivering := slices.DeleteFunc(slices.Clone(head.Repetitions), silent)
	c.warn("nothing_delivered", fmt.Sprintf("The head delivered nothing in %d of %s, so %s cannot be compared, and lost counts as worse instead. See the broker's log.",
		head.Runs-len(delivering), summary.Counted(head.Runs, "repetition"), strings.Join(missing, ", ")))
}
