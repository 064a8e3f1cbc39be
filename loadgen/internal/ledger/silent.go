package ledger

import "sort"

// silentAfter is how many messages in a row must fail to arrive before their sink counts as no longer served.
const silentAfter = 3

// RecordBack records when the subscriber had connected and subscribed again. It is needed only where the load has faults.
func (s *Subscriber) RecordBack(now int64) {
	s.Lock()
	defer s.Unlock()
	s.ensureBacklog().backAt = now
}

// Silent returns how many sinks have received none of the messages that were published after the last fault, and after their
// members were last back. Call it as Settle is called. It sees only messages with a stamp.
func (l *Ledger) Silent(elsewhere []Sent) (sinks int64) {
	if len(l.plan.Load.Faults) == 0 {
		return 0
	}
	type evidence struct {
		since, missing int64
		served         bool
	}
	all := map[*sink]*evidence{}
	l.eachTracker(elsewhere, func(_ balance, k *sink, at int, sent Sent) {
		e, h := all[k], sent.History
		if e == nil {
			e = &evidence{since: max(int64(l.plan.Load.FaultsEnd()), k.lastBack())}
			all[k] = e
		}
		if h == nil || !l.plan.Streams[sent.Stream].Stamped {
			return
		}
		if i := sort.Search(len(h.Marks), func(i int) bool { return h.Marks[i].Period*l.lossPeriod >= e.since }); i < len(h.Marks) {
			first := h.among(h.Marks[i].First)
			e.missing += max(0, sent.Owed-first) - countBetween(sent.Waived, first, sent.Owed)
			e.served = e.served || k.trackers[at].next > first
		}
	})
	for _, e := range all {
		if !e.served && e.missing >= silentAfter {
			sinks++
		}
	}
	return sinks
}

func (k *sink) lastBack() (at int64) {
	for _, member := range k.members {
		if member.backlog != nil {
			at = max(at, member.backlog.backAt)
		}
	}
	return at
}
