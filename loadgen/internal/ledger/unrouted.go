package ledger

import (
	"slices"

	"mqlab/loadgen/internal/spec"
)

// Unjoined returns the ledger's sinks that no member has joined, by their place in the plan.
func (l *Ledger) Unjoined() []int {
	var sinks []int
	for id, s := range l.sinks {
		if !s.joined.Load() {
			sinks = append(sinks, id)
		}
	}
	return sinks
}

// SetUnjoined says, before Settle, which sinks of other ledgers are Unjoined. All their others are taken to have joined.
func (l *Ledger) SetUnjoined(sinks []int) { l.unjoinedElsewhere = slices.Sorted(slices.Values(sinks)) }

// unrouted counts the local publishers' AMQP messages that reached no queue.
// A shared queue lasts from when it is joined. A consumer's own queue is deleted each time that the consumer leaves.
func (l *Ledger) unrouted() int64 {
	if l.plan.Load.Protocol != spec.AMQP {
		return 0
	}
	// unqueued has, for each stream, the messages that none of the queues so far has had.
	unqueued := make([]unqueued, len(l.streams))
	for _, sent := range l.Sent() {
		unqueued[sent.Stream].start(sent.Published)
	}
	for id := range l.plan.Sinks {
		planned, local := &l.plan.Sinks[id], l.sinks[id]
		_, unjoined := slices.BinarySearch(l.unjoinedElsewhere, id)
		switch {
		case unjoined, local != nil && !local.joined.Load():
		case local == nil || planned.Name != "": // one that leaves is in its publishers' ledger
			for _, stream := range planned.Streams {
				unqueued[stream].count = 0
			}
		default:
			local.shard.mu.Lock()
			for at, stream := range planned.Streams {
				unqueued[stream].narrow(&local.links[at], l.streams[stream].bodies != nil)
			}
			local.shard.mu.Unlock()
		}
	}
	var total int64
	for _, u := range unqueued {
		total += u.count
	}
	return total
}

// unqueued is some of a stream's messages. ranges says which, if it has stamps.
type unqueued struct {
	published, count int64
	ranges           []gap
}

func (u *unqueued) start(published int64) {
	*u = unqueued{published: published, count: published, ranges: []gap{{to: published}}}
}

// narrow keeps the messages that a link was excused and never got.
func (u *unqueued) narrow(l *link, stamped bool) {
	switch {
	case u.count == 0:
	case l.holes == nil:
		u.count = 0
	case !stamped:
		// Which ones this queue had is unknown, so they are taken to be others than those before it had.
		u.count = max(0, u.count-max(l.next, u.published-l.holes.excused))
	default:
		var both []gap
		u.count = 0
		for _, r := range u.ranges {
			for _, g := range l.holes.gaps[l.holes.find(r.from):] {
				if g.from >= r.to {
					break
				}
				if g.excused {
					common := gap{from: max(g.from, r.from), to: min(g.to, r.to)}
					both, u.count = append(both, common), u.count+common.to-common.from
				}
			}
		}
		u.ranges = both
	}
}
