package client

import (
	"slices"
	"time"

	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/plan"
)

const (
	// maxSchedules is the most schedules of absence that are kept for a stream. With more, some subscriber is taken to be always there.
	maxSchedules = 8
	// leavingMargin allows for a message that is on its way when its subscriber leaves as planned.
	leavingMargin = int64(100 * time.Millisecond)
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
				if a := &all[id]; !a.always && !slices.Contains(a.absences, absence) {
					if a.always = absence.Length == 0 || len(a.absences) == maxSchedules; !a.always {
						a.absences = append(a.absences, absence)
					}
				}
			}
		}
	}
	return all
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
