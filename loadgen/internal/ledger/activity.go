package ledger

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// Never is the end of a span that had none.
const Never = math.MaxInt64

// Activity keeps its times in slots of minSlot at first, and doubles their width whenever there would be more than maxSlots.
const (
	minSlot  = int64(10 * time.Millisecond)
	maxSlots = 1 << 15
)

// Activity is when deliveries were due and when they were made, and when clients were without a connection.
// Those of several processes can be added up. The zero value is empty.
type Activity struct {
	// Doublings says how often the slots' width has doubled.
	Doublings int
	Slots     []Slot
	// Away has the times from a client's loss of its connection to its return, in any order.
	Away []Range
	// Unattended has the times at which every subscriber was away as planned, in order. It is the same in every process.
	Unattended []Range
}

// Slot holds exact times, so that a slot's width limits only what can be told about shorter intervals.
type Slot struct {
	// Due and Delivered span the due times and the deliveries within the slot.
	Due, Delivered Extent
	// Refused is the last time in the slot at which the broker refused a message, or 0.
	Refused int64
	// Arrived is the last arrival of a message that was due within the slot. It is 0 if none has arrived.
	Arrived int64
	// Kept says that some of those were kept for a subscriber that was away as planned, and are due because it was due back.
	Kept bool
}

// Extent is the first and the last of some times.
type Extent struct {
	Any         bool
	First, Last int64
}

func (e *Extent) add(o Extent) {
	switch {
	case !e.Any:
		*e = o
	case o.Any:
		e.First, e.Last = min(e.First, o.First), max(e.Last, o.Last)
	}
}

func (s *Slot) add(o Slot) {
	s.Refused = max(s.Refused, o.Refused)
	s.Due.add(o.Due)
	s.Delivered.add(o.Delivered)
	s.Arrived, s.Kept = max(s.Arrived, o.Arrived), s.Kept || o.Kept
}

// slot returns the slot of a time that is not negative. It is valid until the next call.
func (a *Activity) slot(t int64) *Slot {
	for t/minSlot>>a.Doublings >= maxSlots {
		a.widen()
	}
	i := int(t / minSlot >> a.Doublings)
	if i >= len(a.Slots) {
		a.Slots = append(a.Slots, make([]Slot, i+1-len(a.Slots))...)
	}
	return &a.Slots[i]
}

func (a *Activity) widen() {
	wider := make([]Slot, (len(a.Slots)+1)/2)
	for i, s := range a.Slots {
		wider[i/2].add(s)
	}
	a.Slots, a.Doublings = wider, a.Doublings+1
}

// noteDue notes a delivery that was due at one time and arrived at another, which is 0 if it has not.
func (a *Activity) noteDue(due, arrived int64) {
	due = max(due, 0)
	a.slot(due).add(Slot{Due: Extent{true, due, due}, Arrived: arrived})
}

// noteArrived is noteDue for a message that has arrived at a subscriber who was meant to be there from a time.
func (a *Activity) noteArrived(due, presentFrom, now int64) {
	at := max(min(max(due, presentFrom), now), 0)
	a.slot(at).add(Slot{Due: Extent{true, at, at}, Arrived: now, Kept: due < presentFrom})
}

func (a *Activity) noteDelivered(now int64) {
	now = max(now, 0)
	a.slot(now).Delivered.add(Extent{true, now, now})
}

// Add merges another process's or shard's activity into a.
func (a *Activity) Add(o *Activity) {
	for a.Doublings < o.Doublings {
		a.widen()
	}
	for i, s := range o.Slots {
		a.slot(int64(i) * minSlot << o.Doublings).add(s)
	}
	if len(o.Unattended) > len(a.Unattended) {
		a.Unattended = o.Unattended
	}
	all := slices.Concat(a.Away, o.Away)
	slices.SortFunc(all, func(x, y Range) int { return cmp.Compare(x.From, y.From) })
	a.Away = nil
	for _, r := range all {
		if last := len(a.Away) - 1; last >= 0 && r.From <= a.Away[last].To {
			a.Away[last].To = max(a.Away[last].To, r.To)
		} else {
			a.Away = append(a.Away, r)
		}
	}
}

// RecordAway records a time for which a client was trying to connect. The end is Never if it gave up.
func (l *Ledger) RecordAway(from, to int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.away = append(l.away, Range{from, to})
}

// RecordAwaited records that some subscriber awaits a message of the publisher's that was due at that time, whether or not it is ever sent.
// It may be called only if the load is disrupted.
func (p *Publisher) RecordAwaited(due int64) { p.shard.activity.noteDue(due, 0) }

// RecordRefusedAt records when the broker refused one of the publisher's messages.
func (p *Publisher) RecordRefusedAt(now int64) {
	if a := p.shard.activity; a != nil && now > 0 {
		a.slot(now).add(Slot{Refused: now})
	}
}

// SetPresentFrom says when the subscriber was meant to be back from a planned absence. No delivery to it was due before that.
func (s *Subscriber) SetPresentFrom(t int64) {
	s.Lock()
	defer s.Unlock()
	s.ensureBacklog().dueBack = t
}

func (s *Subscriber) presentFrom() int64 {
	if s.backlog == nil {
		return 0
	}
	return s.backlog.dueBack
}

// Activity returns the activity so far, with Away in order and without overlaps. It is empty unless the load is disrupted.
func (l *Ledger) Activity() (all Activity) {
	l.mu.Lock()
	defer l.mu.Unlock()
	all.Add(&Activity{Away: l.away})
	for _, s := range l.shards {
		if s.mu.Lock(); s.activity != nil {
			all.Add(s.activity)
		}
		s.mu.Unlock()
	}
	return all
}
