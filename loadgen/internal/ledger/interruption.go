package ledger

import (
	"slices"

	"mqlab/loadgen/internal/plan"
)

// BeginInterruption records that a subscriber that will reconnect has lost its connection. Any message that it has not
// received or passed by now may have been on its way, so the absence begins with those.
func (s *Subscriber) BeginInterruption() *Absence {
	a := &Absence{subscriber: s, from: make([]int64, len(s.sink.Streams)), unplanned: true}
	s.Lock()
	defer s.Unlock()
	for at, id := range s.sink.Streams {
		switch t := &s.sink.trackers[at]; {
		case !s.ledger.plan.Streams[id].Stamped:
			a.from[at] = t.next + t.ensureAnomalies().excused
		case len(s.sink.members) == 1:
			a.from[at] = t.next
		default:
			a.from[at] = s.reached[at]
		}
	}
	s.sink.churned, s.sink.interrupted = true, true
	return a
}

// RecordInterrupted records that a publisher that will reconnect has lost its connection.
func (p *Publisher) RecordInterrupted() { p.interrupted = true }

// UnackedDues returns the due time of each message that awaits an acknowledgement, the oldest first.
func (p *Publisher) UnackedDues() (dues []int64) {
	if u := p.unanswered; u != nil {
		for _, run := range u.runs[u.head:] {
			for range run.count {
				dues = append(dues, run.due)
			}
		}
	}
	return dues
}

// RecordResent records that n messages were sent again.
func (p *Publisher) RecordResent(n int64) { p.shard.counts.Resent += n }

// LeaveUnknown records that the messages that await an acknowledgement will never get one. They may or may not arrive.
func (p *Publisher) LeaveUnknown() {
	u := p.unanswered
	if u == nil || p.abandoned {
		return
	}
	p.shard.unacked -= p.Unacked()
	for ; p.acked < p.Published; p.acked++ {
		if _, refused := slices.BinarySearch(u.refused, p.acked); !refused {
			p.waive(p.acked)
			p.addTo(&p.notes.unknown, p.acked)
		}
	}
	*u = unanswered{}
}

// allowForFaults corrects the final balance of a stream and a sink for what a fault or a lost connection may do without
// breaking a promise: messages that the broker did not acknowledge may be missing, and below QoS 2 they may be repeated.
func (l *Ledger) allowForFaults(b *balance, k *sink, sent Sent) {
	p, stream := l.plan, &l.plan.Streams[sent.Stream]
	if len(p.Load.Faults) == 0 && !sent.Interrupted && !k.interrupted {
		return
	}
	promised := stream.Acknowledged()
	if stream.Will { // a client may notice the end of its connection long after the broker has sent its will
		promised = !k.interrupted || !slices.ContainsFunc(k.members, func(m *Subscriber) bool { return !p.KeptAcrossLoss(m.group, sent.Stream) })
	}
	if !promised {
		b.excused, b.missing = b.excused+b.missing, 0
	}
	if slices.ContainsFunc(k.members, func(m *Subscriber) bool { return p.MayRepeat(m.group, sent.Stream) }) {
		b.redelivered, b.allowed = b.extra-b.allowed, b.extra
	}
}

// keeps reports whether the broker must keep a stream's messages during the absence.
func (a *Absence) keeps(stream uint32) bool {
	kept := (*plan.Plan).KeptWhileAway
	if a.unplanned {
		kept = (*plan.Plan).KeptAcrossLoss
	}
	return kept(a.subscriber.ledger.plan, a.subscriber.group, stream)
}
