package ledger

import (
	"cmp"
	"slices"
	"time"

	"mqlab/record"
)

const maxOutages = 100

// Outages returns the longest times in which deliveries were due and none was made, in order. There is at least one if any was due.
func (a *Activity) Outages() (outages []record.Outage) {
	const none = -1
	// since is when the current outage began, and pendingUntil the last arrival of the messages that were due in earlier slots.
	since, pendingUntil, lastDue := int64(none), int64(0), int64(none)
	for _, s := range a.Slots {
		due, made := s.Due, s.Delivered
		if due.Any {
			if lastDue = due.Last; since == none && (!made.Any || due.First <= made.First) {
				since = due.First
			}
		}
		if made.Any {
			if since != none {
				outages = a.appendOutage(outages, Range{since, made.First}, false)
			}
			switch {
			case pendingUntil > made.Last:
				since = made.Last
			case due.Any && due.First > made.Last:
				since = due.First
			case due.Any && (due.Last > made.Last || s.Arrived > made.Last):
				since = max(due.Last, made.Last)
			default:
				since = none
			}
		}
		pendingUntil = max(pendingUntil, s.Arrived)
	}
	if since != none && lastDue > since {
		outages = a.appendOutage(outages, Range{since, lastDue}, true)
	}
	if len(outages) == 0 && lastDue != none {
		return []record.Outage{{FromS: seconds(lastDue), ToS: seconds(lastDue)}}
	}
	slices.SortStableFunc(outages, func(x, y record.Outage) int { return cmp.Compare(y.ToS-y.FromS, x.ToS-x.FromS) })
	outages = outages[:min(len(outages), maxOutages)]
	slices.SortFunc(outages, func(x, y record.Outage) int { return cmp.Compare(x.FromS, y.FromS) })
	return slices.Clone(outages)
}

// appendOutage adds the parts of a time without deliveries in which some subscriber was meant to be there.
func (a *Activity) appendOutage(outages []record.Outage, silence Range, unended bool) []record.Outage {
	from := silence.From
	for _, away := range within(a.Unattended, silence) {
		if away.From > from {
			outages = append(outages, record.Outage{FromS: seconds(from), ToS: seconds(away.From), Unended: unended})
		}
		from = away.To
	}
	if from < silence.To || from == silence.From {
		outages = append(outages, record.Outage{FromS: seconds(from), ToS: seconds(silence.To), Unended: unended})
	}
	return outages
}

// Recovery is how a fault's effects ended.
type Recovery struct {
	// At is when all clients were back and the deliveries had caught up. If that never happened, Problem is a clause that says why.
	At      int64
	Problem string
	// Behind says that the deliveries were still catching up when the last message fell due, and so did the rest without new load.
	Behind bool
}

const (
	// lateLoss is how long after a fault a lost connection still counts as its effect. A broker that resumes may take that long to drop clients.
	lateLoss = int64(time.Second)
	// Refusals have not ended if the last one came within refusalMargin of the last message's due time.
	refusalMargin = int64(100 * time.Millisecond)
	// Deliveries have caught up once their latency is within twice its median before the first fault, plus latencyMargin.
	latencyMargin = int64(20 * time.Millisecond)
)

// Recovery returns the recovery from a fault that ended at ended.
// firstFault is when the first of all faults began, and nextFault when the next does, or Never.
func (a *Activity) Recovery(ended, firstFault, nextFault int64) Recovery {
	back := ended
	for _, away := range a.Away {
		if away.From <= back || away.From <= ended+lateLoss && away.From < nextFault {
			back = max(back, away.To)
		}
	}
	if back == Never {
		return Recovery{Problem: "some clients could not connect again"}
	}
	usual := 2*a.medianLatency(firstFault) + latencyMargin
	if refusedUntil, still := a.refusalsAfter(back, firstFault, nextFault); still && refusedUntil > back+usual {
		return Recovery{Problem: "the broker was still refusing messages when publishing ended"}
	} else if refusedUntil > back {
		back = refusedUntil
	}
	// arrived is the last arrival of the messages that were due in earlier slots.
	var arrived, lastDue, lastDelivery int64
	for _, s := range a.Slots {
		if s.Due.First >= back && s.Arrived > 0 && max(arrived, s.Arrived)-s.Due.Last <= usual {
			return Recovery{At: max(back, arrived)}
		}
		// If nothing is left by then, what the next fault holds up, or what was kept for a planned return, is not this fault's backlog.
		if s.Due.First >= nextFault && arrived <= max(back, nextFault) || s.Kept && s.Due.First >= max(back, arrived) {
			return Recovery{At: max(back, arrived)}
		}
		arrived, lastDue, lastDelivery = max(arrived, s.Arrived), max(lastDue, s.Due.Last), max(lastDelivery, s.Delivered.Last)
	}
	if lastDue > back+usual && lastDelivery < back {
		return Recovery{Problem: "no message was delivered any more, although the clients were connected"}
	}
	return Recovery{At: max(back, arrived), Behind: lastDue > back && arrived > lastDue+usual}
}

// refusalsAfter returns when the broker's last refusal came, of those that go on from a time without a long pause, and whether
// messages were refused for as long as any were due. A broker that refused some before the first fault does not refuse because of it.
func (a *Activity) refusalsAfter(from, firstFault, nextFault int64) (until int64, still bool) {
	until = from
	var lastDue int64
	for _, s := range a.Slots {
		if s.Refused > 0 && s.Refused < firstFault {
			return from, false
		}
		if lastDue = max(lastDue, s.Due.Last); s.Refused <= until+lateLoss && s.Refused < nextFault {
			until = max(until, s.Refused)
		}
	}
	return until, until >= lastDue-refusalMargin
}

// medianLatency returns that of the last messages of the slots whose messages had all arrived by a time, or 0.
func (a *Activity) medianLatency(before int64) int64 {
	var latencies []int64
	for _, s := range a.Slots {
		if s.Arrived > 0 && s.Arrived < before {
			latencies = append(latencies, max(0, s.Arrived-s.Due.Last))
		}
	}
	if slices.Sort(latencies); len(latencies) == 0 {
		return 0
	}
	return latencies[len(latencies)/2]
}
