package ledger

import (
	"slices"

	"mqlab/loadgen/internal/spec"
)

// Unjoined returns the ledger's sinks that no member has joined, by their index in the plan.
func (l *Ledger) Unjoined() (sinks []int) {
	for id, s := range l.sinks {
		if !s.joined.Load() {
			sinks = append(sinks, id)
		}
	}
	return sinks
}

// SetUnjoined says, before Settle, which sinks of other ledgers are Unjoined. Their other sinks are assumed to have joined.
func (l *Ledger) SetUnjoined(sinks []int) { l.unjoinedElsewhere = slices.Sorted(slices.Values(sinks)) }

// unrouted counts the local publishers' AMQP messages that reached no queue, unless the driver does.
// A shared queue lasts from when it is joined. A consumer's own queue is deleted each time that the consumer leaves.
func (l *Ledger) unrouted() (total int64) {
	if l.plan.Load.Protocol != spec.AMQP || l.plan.Load.MayReachOtherQueues() {
		return 0
	}
	// streams has, for each stream, the messages that none of the queues examined so far has received.
	streams := make([]unqueued, len(l.sources))
	for _, sent := range l.Sent() {
		streams[sent.Stream] = unqueued{published: sent.Published, count: sent.Published, ranges: []gap{{to: sent.Published}}}
	}
	for id := range l.plan.Sinks {
		planned, local := &l.plan.Sinks[id], l.sinks[id]
		_, unjoined := slices.BinarySearch(l.unjoinedElsewhere, id)
		switch {
		case unjoined, local != nil && !local.joined.Load():
		case local == nil || planned.Name != "": // a consumer that leaves is always in its publishers' ledger
			for _, stream := range planned.Streams {
				streams[stream].count = 0
			}
		default:
			local.shard.mu.Lock()
			for at, stream := range planned.Streams {
				streams[stream].narrow(&local.trackers[at], l.plan.Streams[stream].Stamped)
			}
			local.shard.mu.Unlock()
		}
	}
	filled := l.filledKeys()
	if len(filled) > 0 && l.plan.Load.Exchange == "fanout" {
		return 0
	}
	for id, u := range streams {
		if !filled[l.plan.Streams[id].Topic] {
			total += u.count
		}
	}
	return total
}

// filledKeys returns the routing keys that lead to a publishers' queue, which has no consumers. Any publisher may use them.
func (l *Ledger) filledKeys() map[string]bool {
	keys := map[string]bool{}
	for i := range l.plan.Clients {
		switch c := &l.plan.Clients[i]; {
		case !c.Group.FillsQueue():
		case l.plan.Load.Exchange == "default":
			keys[c.Queue] = true
		default:
			for _, key := range c.Topics {
				keys[key] = true
			}
		}
	}
	return keys
}

// unqueued is a subset of a stream's messages. If the stream has stamps, ranges has their numbers.
type unqueued struct {
	published, count int64
	ranges           []gap
}

// narrow keeps only the messages that are excused in the tracker and never arrived.
func (u *unqueued) narrow(t *tracker, stamped bool) {
	switch {
	case u.count == 0:
	case t.anomalies == nil:
		u.count = 0
	case !stamped:
		// Which messages this queue received is unknown, so they are assumed to differ from those of the earlier queues.
		u.count = max(0, u.count-max(t.next, u.published-t.anomalies.excused))
	default:
		var both []gap
		u.count = 0
		for _, r := range u.ranges {
			for _, g := range t.anomalies.gaps[t.anomalies.find(r.from):] {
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
