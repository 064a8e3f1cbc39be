// Package search finds the highest load that a broker bears. It only chooses loads; running them is the caller's work.
//
// A single trial can mislead either way, so the search believes neither end of its answer until it has been repeated:
// the load that passed, and the one just above it that failed.
package search

import (
	"math"
	"strconv"
)

// Verdict is how a trial ended.
type Verdict int

// The verdicts.
const (
	// Failed means that the broker did not bear the load.
	Failed Verdict = iota
	// Inconclusive means that the load could not be made, which says nothing of the broker.
	Inconclusive
	Passed
	// Easy is a pass with so much room that the search may take a longer step.
	Easy
)

// Range is where to search.
type Range struct {
	// 0 < Least ≤ Start ≤ Most.
	Least, Start, Most float64
	// Precision ends the search when a failure lies within this fraction above a pass.
	Precision float64
	// Whole keeps to whole numbers.
	Whole bool
}

// Try runs a load: once, or where confirm is set with repetitions.
type Try func(load float64, confirm bool) (Verdict, error)

// Result is the search's answer.
type Result struct {
	// Load is the highest that passed and was confirmed, or zero.
	Load float64
	// Above is the next load that was tried, and did not pass. It is zero where the top of the range passed.
	Above float64
	// AtLeast says that the broker was not seen to give out: Above is zero, or was Inconclusive.
	AtLeast bool
}

type trial struct {
	verdict   Verdict
	confirmed bool
}

// Find searches the range. It tries no load more than twice, and stops at Try's first error.
func (r Range) Find(try Try) (Result, error) {
	trials := map[float64]trial{}
	for load, confirm := r.Start, false; ; {
		verdict, err := try(load, confirm)
		if err != nil {
			return Result{}, err
		}
		trials[load] = trial{verdict, confirm}
		low, high := bracket(trials)
		if load, confirm = r.between(low, high, trials[low].verdict == Easy), false; load > 0 {
			continue
		}
		switch confirm = true; {
		case low > 0 && !trials[low].confirmed:
			load = low
		case high > 0 && !trials[high].confirmed:
			load = high
		default:
			return Result{Load: low, Above: high, AtLeast: high == 0 || trials[high].verdict == Inconclusive}, nil
		}
	}
}

// bracket returns the lowest load that did not pass and the highest below it, or zero where there is none.
func bracket(trials map[float64]trial) (low, high float64) {
	for load, t := range trials {
		if t.verdict < Passed && (high == 0 || load < high) {
			high = load
		}
	}
	for load := range trials {
		if high == 0 || load < high {
			low = max(low, load)
		}
	}
	return low, high
}

// between returns a new load within the bracket, or zero where that is narrow enough or at the range's end.
func (r Range) between(low, high float64, easy bool) float64 {
	var load float64
	switch {
	case high == 0 && easy:
		load = 4 * low
	case high == 0:
		load = 2 * low
	case low == 0:
		load = high / 4
	case high > low*(1+r.Precision):
		load = math.Sqrt(low * high)
	default:
		return 0
	}
	// People read these loads, so take the roundest that will do.
	for digits := 3; digits <= 6; digits++ {
		round, _ := strconv.ParseFloat(strconv.FormatFloat(load, 'g', digits, 64), 64)
		if r.Whole {
			round = math.Round(round)
		}
		if round = min(max(round, r.Least), r.Most); round > low && (round < high || high == 0) {
			return round
		}
	}
	return 0
}
