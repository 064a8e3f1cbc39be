package stats

import (
	"cmp"
	"math"
	"slices"
)

// This file is a confidence sequence for the centre of paired differences. Unlike a t interval, it holds at all numbers of pairs at once,
// so an experiment may look after every pair and stop when it likes.
//
// The order within each pair is random, so each difference d is as likely to lie above the true centre c as below it, whatever the
// shape of the noise. The product of 1 + weight × clip((d − c) / scale) over the pairs is then a nonnegative martingale that starts
// at 1, and by Ville's inequality it ever reaches 1/α with a probability of at most α. See Ramdas, Ruf, Larsson and Koolen, "Admissible
// anytime-valid sequential inference must rely on nonnegative martingales", arXiv:2009.03167, on testing for symmetry.
//
// The clip to ±1 limits what one disturbed pair can do. The best weight and scale depend on the noise, which is not known beforehand, so
// the test uses the mean of the products over a fixed grid. That is a martingale too.
var (
	weights = [...]float64{0.2, 0.4, 0.6, 0.8, 0.95}
	scales  = [...]float64{0.002, 0.005, 0.012, 0.03, 0.07, 0.17, 0.4}
)

// EvidenceAbove returns the martingale that grows if the differences' true centre is above c. Its scales suit differences of logarithms.
func EvidenceAbove(differences []float64, c float64) float64 {
	var sum float64
	for _, scale := range scales {
		// The logarithms keep a long product within the range of a float. They are taken once for a block of pairs, as they are slow.
		var logs [len(weights)]float64
		for block := range slices.Chunk(differences, 128) {
			for i, weight := range weights {
				product := 1.0
				for _, d := range block {
					product *= 1 + weight*max(-1, min(1, (d-c)/scale))
				}
				logs[i] += math.Log(product)
			}
		}
		for _, l := range logs {
			sum += math.Exp(l)
		}
	}
	return sum / float64(len(weights)*len(scales))
}

// MinPairs returns the fewest pairs with which SequenceBounds can be finite.
func MinPairs(alpha float64) (n int) {
	for EvidenceAbove(make([]float64, n), -1) < 1/alpha {
		n++
	}
	return n
}

// SequenceBounds returns the confidence sequence after these differences. Each bound is ever wrong with a probability of at most its alpha,
// and is infinite with fewer than MinPairs. If the differences are far from symmetric, lo may be above hi.
func SequenceBounds(differences []float64, loAlpha, hiAlpha float64) (lo, hi float64) {
	negated := make([]float64, len(differences))
	for i, d := range differences {
		negated[i] = -d
	}
	return lowerBound(differences, loAlpha), -lowerBound(negated, hiAlpha)
}

// lowerBound finds the highest centre that the evidence rejects. The evidence falls as the centre rises.
func lowerBound(differences []float64, alpha float64) float64 {
	rejected, accepted := slices.Min(differences)-slices.Max(scales[:]), slices.Max(differences)
	if EvidenceAbove(differences, rejected) < 1/alpha {
		return math.Inf(-1)
	}
	for range 32 {
		if middle := (rejected + accepted) / 2; EvidenceAbove(differences, middle) >= 1/alpha {
			rejected = middle
		} else {
			accepted = middle
		}
	}
	return rejected
}

// MiddlePairs returns the indices of the differences without the lowest and the highest quarter. Their mean is the interquartile mean.
func MiddlePairs(differences []float64) []int {
	order := make([]int, len(differences))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(differences[i], differences[j]) })
	return order[len(order)/4 : len(order)-len(order)/4]
}
