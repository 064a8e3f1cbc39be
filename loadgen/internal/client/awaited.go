package client

import (
	"slices"
	"time"

	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/plan"
)

const (
	// maxSchedules is the most schedules of absence that are kept for a stream. With more, some subscriber is taken to be always there.
	maxSchedules = 8
	// maxTimesAway bounds the memory for a subscriber that leaves very often. Its later absences can count in an outage.
	maxTimesAway = 1 << 16
	// leavingMargin allows for a message that is on its way when its subscriber leaves as planned.
	leavingMargin = int64(100 * time.Millisecond)
	// waitingStep is the time between the due times that stand for a closed loop that waits. The ledger keeps no finer slots.
	waitingStep = int64(10 * time.Millisecond)
)

// audience says when a stream has a subscriber that is meant to be connected. The zero value is a stream without subscribers.
type audience struct {
	always   bool
	absences []pace.Absence
}

// audiences returns each stream's audience, which includes the subscribers in other processes.
func audiences(p *plan.Plan) []audience {
	all := make([]audience, len(p.Streams))
	for _, sink := range p.Sinks {
		for _, member := range sink.Members {
			absence := pace.AbsenceOf(p.Load, &p.Clients[member])
			for _, id := range sink.Streams {
				all[id].add(absence)
			}
		}
	}
	return all
}

func (a *audience) add(absence pace.Absence) {
	if !a.always && !slices.Contains(a.absences, absence) {
		if a.always = absence.Length == 0 || len(a.absences) == maxSchedules; !a.always {
			a.absences = append(a.absences, absence)
		}
	}
}

// allAway returns the times before end at which none of the audience is meant to be connected.
func (a *audience) allAway(end time.Duration) (times []ledger.Range) {
	if a.always || len(a.absences) == 0 {
		return nil
	}
	first := a.absences[0]
	for at := first.First; at < end && len(times) < maxTimesAway; at += first.Period {
		from, to := at, min(at+first.Length, end)
		for _, other := range a.absences[1:] {
			// This is the other's absence that is in progress at from, or else its next.
			begin := other.First + max(0, from-other.First-other.Length+other.Period)/other.Period*other.Period
			from, to = max(from, begin), min(to, begin+other.Length)
		}
		if from < to {
			times = append(times, ledger.Range{From: int64(from), To: int64(to)})
		}
	}
	return times
}

// Activity returns the ledger's activity, with the times at which every subscriber was away as planned.
func (s *Set) Activity() ledger.Activity {
	activity, everyone := s.Ledger.Activity(), audience{}
	for _, a := range s.audiences {
		everyone.always = everyone.always || a.always
		for _, absence := range a.absences {
			everyone.add(absence)
		}
	}
	activity.Unattended = everyone.allAway(min(s.plan.End, time.Duration(s.now())))
	return activity
}

func (a *audience) presentAt(t int64) bool {
	return a.always || slices.ContainsFunc(a.absences, func(away pace.Absence) bool { return !away.Covers(t) && !away.Covers(t+leavingMargin) })
}

// noteAwaited tells the ledger that the publisher's next message was due at that time, if a subscriber was meant to be there for it.
// An outage is a time in which such a message waits, and none is delivered. The caller holds the account's lock.
func (o *outbox) noteAwaited(due int64) {
	if o.set.audiences[o.plan.Streams[o.topic]].presentAt(due) {
		o.account.RecordAwaited(due)
	}
}

// noteArrival notes that a transient publisher is due to connect now, so that an outage includes its wait for the broker.
func (o *outbox) noteArrival() {
	o.account.Lock()
	defer o.account.Unlock()
	o.noteAwaited(o.set.now())
}

// noteClosedLoopWaiting notes that a delivery has been due from one time until now, or until publishing ended, if a client that has had
// no connection since an earlier time is part of a closed loop that had more to send.
// Such a loop has no timetable, and would otherwise seem to have nothing due.
func (c *Client) noteClosedLoopWaiting(since, from, now int64) {
	note := func(o *outbox) bool { return o.noteWaiting(since, from, now) }
	if c.outbox != nil && note(c.outbox) || c.inbox == nil {
		return
	}
	for _, id := range c.set.plan.Sinks[c.Plan.Sink].Streams {
		if loop := c.set.closedLoops[id]; loop != nil && slices.ContainsFunc(loop.publishers, note) {
			return
		}
	}
}

func (o *outbox) noteWaiting(since, from, now int64) bool {
	o.account.Lock()
	defer o.account.Unlock()
	waiting := o.plan.Group.Rate.Max && now >= 0 && !o.abandoned && !o.exhausted(since, o.pauseAt)
	if waiting {
		// A late delivery ends an outage, and the next must begin right after it.
		until := min(now, o.pauseAt, int64(o.set.plan.End))
		for at := max(from, 0); at < until; at += waitingStep {
			o.noteAwaited(at)
		}
		o.noteAwaited(until)
	}
	return waiting
}

// finish leaves unknown what the broker has still not acknowledged, and notes the time over which messages were due and never sent.
func (o *outbox) finish() {
	o.account.Lock()
	defer o.account.Unlock()
	load := o.set.plan.Load
	if end := int64(load.Warmup + load.Duration); o.started && o.due < end && (!o.plan.Group.Rate.Max || o.abandoned || o.account.Unacked() > 0) {
		if !o.plan.Group.Rate.Max {
			o.noteAwaited(o.due)
		}
		o.noteAwaited(end)
	}
	o.account.Abandon()
}
