package pace

import "time"

// Absence is when a churning client is away: from First, for Length in every Period. The zero value is never.
type Absence struct {
	First, Length, Period time.Duration
}

// NewAbsence staggers a group's clients evenly over the cycle by their phase, from 0 up to 1.
// A client that would thereby outstay its stay and never leave is staggered over the stay instead.
// end is when publishing ends, or zero where that is not known.
func NewAbsence(stay, away, end time.Duration, phase float64) Absence {
	if stay <= 0 {
		return Absence{}
	}
	a := Absence{First: time.Duration((1 - phase) * float64(stay+away)), Length: away, Period: stay + away}
	if stay < end && a.First >= end {
		a.First = time.Duration((1 - phase) * float64(stay))
	}
	return a
}

// Covers reports whether the client is away at t nanoseconds from the start.
func (a Absence) Covers(t int64) bool {
	since := time.Duration(t) - a.First
	return a.Length > 0 && since >= 0 && since%a.Period < a.Length
}
