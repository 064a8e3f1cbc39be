package profile

import (
	"math"

	"mqlab/analysis/internal/stats"
)

const (
	// falseAlarms is how often one search of two equal brokers' functions may find a change, however many functions it tests.
	falseAlarms = 0.002
	// LeastChange is the smallest change that is reported, as a share of the base's whole cost.
	LeastChange = 0.01
)

// Pair is two sides to compare.
type Pair struct {
	Base, Head *Side
	// CostError is the standard error of the difference between the sides' costs, as a share of their mean.
	CostError float64
}

// estimate returns the share of the samples that c has. Its error is that of a ratio over the rounds, which differ by more than
// sampling explains. It is at least the error of sampling, since a few rounds can agree by chance.
func (s *Side) estimate(c counts) stats.Estimate {
	share, all, rounds := s.share(c), s.all.sum(), float64(s.Rounds())
	var squares float64
	for round, n := range s.all {
		residual := -share * float64(n)
		if round < len(c) {
			residual += float64(c[round])
		}
		squares += residual * residual
	}
	smoothed := (c.sum() + 1) / (all + 2) // a function that was never sampled may still have run
	variance := max(squares*rounds/max(rounds-1, 1)/(all*all), smoothed*(1-smoothed)/all)
	return stats.Estimate{Value: share, StdErr: math.Sqrt(variance), Freedom: rounds - 1}
}

// difference returns b×y − a×x, with Welch's degrees of freedom.
func difference(a float64, x stats.Estimate, b float64, y stats.Estimate) stats.Estimate {
	ex, ey := a*x.StdErr, b*y.StdErr
	vx, vy := ex*ex, ey*ey
	freedom := math.Floor((vx + vy) * (vx + vy) / (vx*vx/x.Freedom + vy*vy/y.Freedom))
	return stats.Estimate{Value: b*y.Value - a*x.Value, StdErr: math.Sqrt(vx + vy), Freedom: max(freedom, 1)}
}

// Testable reports whether both sides have the two rounds that it takes to estimate the noise.
func (p Pair) Testable() bool { return p.Base.Rounds() > 1 && p.Head.Rounds() > 1 }

// changed reports whether the cost of some samples differs beyond noise, in one of so many tests. Their share must have moved
// the same way as their cost. Otherwise an error in the measured costs would be blamed on the largest functions.
func (p Pair) changed(base, head counts, tests int) bool {
	if math.Abs(p.Head.cost(head)-p.Base.cost(base)) < LeastChange*p.Base.Cost || !p.Testable() {
		return false
	}
	x, y := p.Base.estimate(base), p.Head.estimate(head)
	share, cost := difference(1, x, 1, y), difference(p.Base.Cost, x, p.Head.Cost, y)
	cost.StdErr = math.Hypot(cost.StdErr, p.CostError*min(p.Base.cost(base), p.Head.cost(head)))
	confidence := 1 - falseAlarms/float64(tests)
	return share.Value*cost.Value > 0 && math.Abs(share.Value) > share.Margin(confidence) && math.Abs(cost.Value) > cost.Margin(confidence)
}

// large reports whether some samples cost enough, on either side, to have changed by LeastChange.
func (p Pair) large(base, head counts) bool {
	return max(p.Base.cost(base), p.Head.cost(head)) >= LeastChange*p.Base.Cost
}
