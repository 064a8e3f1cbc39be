package metric

import (
	"cmp"
	"slices"

	"mqlab/record"
)

// backlog counts the messages that were kept for offline clients and then delivered. It is unknown where no client went offline.
func backlog(r record.Repetition) (messages float64, ok bool) {
	for _, back := range r.Returns {
		messages += float64(back.Backlog)
	}
	return messages, len(r.Returns) > 0
}

// drainRate divides the backlog by the time in which some group was draining its own: from its return to its last such message.
func drainRate(r record.Repetition) (float64, bool) {
	returns := slices.SortedFunc(slices.Values(r.Returns), func(a, b record.Return) int { return cmp.Or(a.Wave-b.Wave, cmp.Compare(a.AtS, b.AtS)) })
	var seconds, countedUntil float64
	for i, back := range returns {
		if i > 0 && back.Wave != returns[i-1].Wave {
			countedUntil = 0
		}
		if back.Backlog > 0 {
			seconds += max(0, back.DrainedAtS-max(back.AtS, countedUntil))
			countedUntil = max(countedUntil, back.DrainedAtS)
		}
	}
	messages, _ := backlog(r)
	return messages / seconds, seconds > 0
}

// returnTime is the longest that a group took from its first attempt to connect until the last client that came back had subscribed.
func returnTime(r record.Repetition) (longest float64, ok bool) {
	for _, back := range r.Returns {
		if back.Clients > 0 {
			longest, ok = max(longest, back.ConnectedAtS-back.AtS), true
		}
	}
	return longest, ok
}
