// Package search finds the highest load that a broker sustains. It only chooses the loads, and the caller runs them.
//
// A single trial can pass or fail by chance, so the search repeats both ends of its answer: the load that passed, and the one just above
// it that failed. Queues can absorb a slight overload for the length of a trial, so the load that passed must also pass a long trial.
package search

import (
	"math"
	"strconv"
)

// Verdict is how a trial ended.
type Verdict int

// The verdicts.
const (
	// Failed means that the broker did not sustain the load.
	Failed Verdict = iota
	// Inconclusive means that the load could not be generated, which says nothing about the broker.
	Inconclusive
	Passed
	// Easy is a pass with so much spare CPU that the search may take a larger step.
	Easy
)

// Range is the range of loads to search, with the search's settings.
type Range struct {
	// 0 < Min ≤ Start ≤ Max.
	Min, Start, Max float64
	// Precision ends the search when a failure lies within this fraction above a pass.
	Precision float64
	// Integer restricts the loads to whole numbers.
	Integer bool
	// Long asks for a Long trial of the answer.
	Long bool
}

// Stage is how thoroughly a trial tests its load.
type Stage int

// The stages.
const (
	// Single is one repetition of the scenario's length.
	Single Stage = iota
	// Repeated is several repetitions of the scenario's length.
	Repeated
	// Long is one repetition of a greater length.
	Long
)

// Try runs a load.
type Try func(load float64, stage Stage) (Verdict, error)

// Result is the search's answer.
type Result struct {
	// Load is the highest load that passed and was confirmed, or zero.
	Load float64
	// Above is the next load that was tried, and did not pass. It is zero where the top of the range passed.
	Above float64
	// AtLeast means that Load is only a lower bound, because Above is zero or its trial was Inconclusive.
	AtLeast bool
}

// largestStep is the largest factor from one load to the next.
const largestStep = 4.0

// trial is what is known of one load: its latest verdict, and the stages that it has been through.
type trial struct {
	verdict        Verdict
	repeated, long bool
}

// Find searches the range. It tries no load twice at one stage, and stops at Try's first error.
func (r Range) Find(try Try) (Result, error) {
	trials := map[float64]trial{}
	// first is the stage at which a new load is tried. Once a long trial has overturned short ones, their passes no longer count.
	// down is the factor by which the load falls while none has passed.
	first, down := Single, largestStep
	for load, stage := r.Start, Single; ; {
		verdict, err := try(load, stage)
		if err != nil {
			return Result{}, err
		}
		known := trials[load]
		trials[load] = trial{verdict, known.repeated || stage == Repeated, known.long || stage == Long}
		switch {
		case stage != Long || verdict >= Passed:
		case first == Long:
			down = min(down*down, largestStep)
		default: // the limit is most likely just below
			first, down = Long, 1+r.Precision
		}
		low, high := bracket(trials, first)
		if load, stage = r.between(low, high, trials[low].verdict == Easy, down), first; load > 0 {
			continue
		}
		switch below, above := trials[low], trials[high]; {
		case low > 0 && !below.repeated && first == Single:
			load, stage = low, Repeated
		case high > 0 && !above.repeated && !above.long:
			load, stage = high, Repeated
		case low > 0 && r.Long && !below.long:
			load, stage = low, Long
		case low > 0 && !below.repeated:
			load, stage = low, Repeated
		default:
			return Result{Load: low, Above: high, AtLeast: high == 0 || above.verdict == Inconclusive}, nil
		}
	}
}

// bracket returns high, the lowest load that did not pass, and low, the highest load below that. Each is zero if there
// is none. If new loads start at the Long stage, low must be a load that has had a long trial.
func bracket(trials map[float64]trial, first Stage) (low, high float64) {
	for load, t := range trials {
		if t.verdict < Passed && (high == 0 || load < high) {
			high = load
		}
	}
	for load, t := range trials {
		if (high == 0 || load < high) && (first != Long || t.long) {
			low = max(low, load)
		}
	}
	return low, high
}

// between returns a new load within the bracket, or zero where that is narrow enough or at the range's end.
func (r Range) between(low, high float64, easy bool, down float64) float64 {
	var load float64
	switch {
	case high == 0 && easy:
		load = largestStep * low
	case high == 0:
		load = 2 * low
	case low == 0:
		load = high / down
	case high > low*(1+r.Precision):
		load = math.Sqrt(low * high)
	default:
		return 0
	}
	// The loads appear in reports, so use the fewest digits that keep the load within the bracket.
	for digits := 3; digits <= 6; digits++ {
		round, _ := strconv.ParseFloat(strconv.FormatFloat(load, 'g', digits, 64), 64)
		if r.Integer {
			round = math.Round(round)
			if high > 0 {
				round = min(round, high-1) // a small step down must not round back up
			}
		}
		if round = min(max(round, r.Min), r.Max); round > low && (round < high || high == 0) {
			return round
		}
	}
	return 0
}
