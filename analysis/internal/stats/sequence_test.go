package stats

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// Over all sign patterns, a martingale's mean is its starting value.
func TestEvidenceIsAMartingale(t *testing.T) {
	sizes := []float64{0.001, 0.3, 0.02, 5, 0.02, 0.07, 0.004, 0}
	var sum float64
	for signs := range 1 << len(sizes) {
		differences := slices.Clone(sizes)
		for i := range differences {
			differences[i] = 0.25 + differences[i]*float64(1-2*(signs>>i&1))
		}
		sum += EvidenceAbove(differences, 0.25)
	}
	if mean := sum / float64(int(1)<<len(sizes)); math.Abs(mean-1) > 1e-9 {
		t.Errorf("the mean is %v", mean)
	}
}

func TestBoundsAreWhereTheEvidenceReachesItsLimit(t *testing.T) {
	const alpha = 0.01 / 6
	r := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{MinPairs(alpha), 40, 300, 5000} {
		differences, negated := make([]float64, n), make([]float64, n)
		for i := range differences {
			differences[i] = 0.1 + 0.03*r.NormFloat64()
			negated[i] = -differences[i]
		}
		lo, hi := SequenceBounds(differences, alpha, alpha)
		for _, evidence := range []float64{EvidenceAbove(differences, lo), EvidenceAbove(negated, -hi)} {
			if !(lo < 0.1 && hi > 0.1 && evidence >= 1/alpha && evidence < 1.01/alpha) {
				t.Errorf("%d pairs: %v to %v, with evidence %v", n, lo, hi, evidence)
			}
		}
	}
}

func TestTooFewPairsHaveNoBounds(t *testing.T) {
	// The mean of 1.2ⁿ, 1.4ⁿ, 1.6ⁿ, 1.8ⁿ and 1.95ⁿ is 483 at n = 11, and 905 at n = 12.
	if n := MinPairs(0.01 / 6); n != 12 {
		t.Errorf("got %d", n)
	}
	if lo, hi := SequenceBounds(slices.Repeat([]float64{1}, 11), 0.01/6, 0.01/6); !math.IsInf(lo, -1) || !math.IsInf(hi, 1) {
		t.Errorf("got %v to %v", lo, hi)
	}
}
