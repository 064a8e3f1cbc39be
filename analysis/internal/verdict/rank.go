package verdict

import (
	"slices"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
)

// Place is the range of places, counted from 1, that a result may have in a ranking. It is a tie unless Best equals Worst.
//
// A single number cannot express ties, since they are not transitive: the second result may be too close to both the first and the third,
// while those two clearly differ.
type Place struct {
	Best  int `json:"best_place"`
	Worst int `json:"worst_place"`
}

// Measurable reports whether a result has enough values of a metric to be ranked by it, or to show a change in it.
func Measurable(m metric.Metric, s *summary.Summary) bool {
	return s.Runs >= MinRepetitions && len(m.Values(s.Repetitions)) == s.Runs && m.Unended(s.Repetitions) == ""
}

// Ahead reports whether a is better than b in a metric, beyond chance at that confidence and by at least the DefaultEffect.
// Both must be Measurable. A result without errors is ahead of any that had one.
func Ahead(m metric.Metric, a, b *summary.Summary, confidence float64) bool {
	if m.Kind == metric.ErrorCount && slices.Max(m.Values(a.Repetitions)) == 0 {
		return slices.Max(m.Values(b.Repetitions)) > 0
	}
	// The lower value is the base, so that the least effect means the same whichever way the metric is better.
	lower, higher, want := a, b, Worse
	if m.Better == metric.Higher {
		lower, higher, want = b, a, Better
	}
	c, ok := Measure(m, lower, higher, confidence)
	return ok && c.Repetitions >= MinRepetitions && !c.Unbounded && c.judge(m.Better, DefaultEffect) == want
}

// Rank returns the place of each result. All must be Measurable and Comparable. It returns nil if there are fewer than two.
// A result for which lowerBound holds may be better than it measured, so it is never put behind another.
//
// The pairs share the chance of an error by Holm's method, so results that are alike all tie with a probability of summary.Confidence.
func Rank(m metric.Metric, all []*summary.Summary, lowerBound func(*summary.Summary) bool) []Place {
	if len(all) < 2 {
		return nil
	}
	places := make([]Place, len(all))
	var tied [][2]int
	for i := range all {
		places[i] = Place{Best: 1, Worst: len(all)}
		for j := range i {
			tied = append(tied, [2]int{i, j})
		}
	}
	for before := 0; len(tied) != before; {
		before = len(tied)
		confidence := 1 - (1-summary.Confidence)/float64(before)
		tied = slices.DeleteFunc(tied, func(pair [2]int) bool {
			for _, order := range [][2]int{pair, {pair[1], pair[0]}} {
				if first, second := order[0], order[1]; !lowerBound(all[second]) && Ahead(m, all[first], all[second], confidence) {
					places[first].Worst--
					places[second].Best++
					return true
				}
			}
			return false
		})
	}
	return places
}
