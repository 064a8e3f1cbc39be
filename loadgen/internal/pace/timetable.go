package pace

import (
	"cmp"
	"math"
	"time"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

// Never is the due time after a publisher's last message.
const Never = math.MaxInt64

// Timetable yields a publisher's due times, in nanoseconds from the start of publishing:
// those of its warm-up and then those of its schedule, without the ones at which it is away.
type Timetable struct {
	Offset       int64     // when the publisher's warm-up begins; it is added to every due time
	warmup       *Schedule // nil where there is no warm-up
	warmupLength int64
	main         Schedule
	absence      Absence
	// In a closed loop every message is due at once, and left counts those that remain.
	closedLoop bool
	left       int64
}

// NewTimetable returns the timetable of a publisher in the plan, how many messages are due in all, and how many of those
// are due after the warm-up. For a closed loop, due is the scenario's message count, if it has one, and dueInTime is zero.
func NewTimetable(p *plan.Plan, client int) (t Timetable, due, dueInTime int64) {
	load, g, phase := p.Load, p.Clients[client].Group, p.Clients[client].Phase
	t = Timetable{closedLoop: g.Rate.Max, left: cmp.Or(g.Messages, Never), warmupLength: int64(load.Warmup)}
	if t.closedLoop {
		return t, g.Messages, 0
	}
	t.absence = AbsenceOf(load, &p.Clients[client])
	if g.Transient {
		phase = 0 // a transient publisher sends as soon as it has connected
	}
	seed := plan.Hash(uint64(load.Seed)) + uint64(client)
	t.main = NewSchedule(g.Rate, g.Messages, phase, seed)
	dueInTime = t.count(t.main, t.warmupLength)
	if load.Warmup > 0 {
		steady := spec.Segment{Length: load.Warmup, From: g.Rate.Segments[0].From, To: g.Rate.Segments[0].From}
		t.warmup = new(NewSchedule(spec.Rate{Poisson: g.Rate.Poisson, Segments: []spec.Segment{steady}}, 0, phase, ^seed))
		due = t.count(*t.warmup, 0)
	}
	return t, due + dueInTime, dueInTime
}

// count returns how many messages of a schedule that begins at start are due while the publisher is not away.
func (t *Timetable) count(s Schedule, start int64) int64 {
	n := s.Left()
	for t.absence.Length > 0 && s.Left() > 0 {
		if t.absence.Covers(start + s.Next()) {
			n--
		}
	}
	return n
}

// Next returns the next due time, or Never.
func (t *Timetable) Next() int64 {
	if t.closedLoop {
		if t.left--; t.left < 0 {
			return Never
		}
		return t.Offset
	}
	for {
		var due int64
		switch {
		case t.warmup != nil && t.warmup.Left() > 0:
			due = t.warmup.Next()
		case t.main.Left() > 0:
			due = t.warmupLength + t.main.Next()
		default:
			return Never
		}
		if !t.absence.Covers(due) {
			return t.Offset + due
		}
	}
}

// Absence is when a churning client is away: from First, for Length in every Period. It is never away if Length is zero.
type Absence struct {
	First, Length, Period time.Duration
}

// once is the period of an absence that is not repeated. It is longer than any run, and can be added to a time twice.
const once = Never / 4

// AbsenceOf returns when a client of a load is away.
func AbsenceOf(load *spec.Load, c *plan.Client) Absence {
	if g := c.Group; g.OfflineTo > 0 {
		return Absence{First: g.OfflineFrom, Length: g.OfflineTo - g.OfflineFrom, Period: once}
	}
	return newAbsence(c.Group.Stay, c.Group.Away, load.Warmup+load.Duration, c.Phase)
}

// newAbsence staggers a group's clients evenly over the cycle by their phase, from 0 up to 1.
// If a client would then never leave, although stay is shorter than publishing, it is staggered over stay instead.
// end is when publishing ends, or zero where that is not known.
func newAbsence(stay, away, end time.Duration, phase float64) Absence {
	if stay <= 0 {
		return Absence{First: Never}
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
