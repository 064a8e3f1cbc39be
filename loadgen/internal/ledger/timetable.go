package ledger

import (
	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

// timetable is a publisher's due times: its warm-up and then its schedule, less the times when it is away.
type timetable struct {
	warmup, main pace.Schedule
	absence      pace.Absence
	// offset is where the warm-up begins, and lead its length.
	offset, lead int64
	// In a closed loop every message is due at once; left counts them down.
	closed bool
	left   int64
	// These count the messages, where their number is set.
	due, dueInTime int64
}

func newTimetable(load *spec.Load, c *plan.Client, id int) timetable {
	g := c.Group
	t := timetable{closed: g.Rate.Max, left: g.Messages, due: g.Messages, lead: int64(load.Warmup)}
	t.absence = pace.NewAbsence(g.Stay, g.Away, load.Warmup+load.Duration, c.Phase)
	if t.closed {
		if g.Messages == 0 {
			t.left = never
		}
		return t
	}
	phase, seed := c.Phase, mix(uint64(load.Seed))+uint64(id)
	if g.Transient {
		phase = 0 // it sends as soon as it has connected
	}
	t.main = pace.NewSchedule(g.Rate, g.Messages, phase, seed)
	if load.Warmup > 0 {
		steady := spec.Segment{Length: load.Warmup, From: g.Rate.Segments[0].From, To: g.Rate.Segments[0].From}
		t.warmup = pace.NewSchedule(spec.Rate{Poisson: g.Rate.Poisson, Segments: []spec.Segment{steady}}, 0, phase, ^seed)
	}
	t.dueInTime = t.count(t.main, t.lead)
	t.due = t.dueInTime + t.count(t.warmup, 0)
	return t
}

func (t *timetable) count(s pace.Schedule, start int64) int64 {
	n := s.Left()
	for t.absence.Length > 0 && s.Left() > 0 {
		if due, _ := s.Next(); t.absence.Covers(start + due) {
			n--
		}
	}
	return n
}

// next returns the next due time, or never.
func (t *timetable) next() int64 {
	if t.closed {
		if t.left--; t.left < 0 {
			return never
		}
		return t.offset
	}
	for {
		due, ok := t.warmup.Next()
		if !ok {
			if due, ok = t.main.Next(); !ok {
				return never
			}
			due += t.lead
		}
		if !t.absence.Covers(due) {
			return t.offset + due
		}
	}
}
