package metric

import (
	"cmp"
	"slices"
	"strings"

	"mqlab/internal/quantity"
	"mqlab/record"
)

// backlog counts the messages that were kept for offline clients and then delivered. It is unknown where no client went offline,
// and on outside traffic, in which kept messages look like new ones. A load that drains what its queues held has that as its backlog.
func backlog(r record.Repetition) (messages float64, ok bool) {
	if drainsHeld(r) {
		return float64(r.Counts.Held), r.Counts.HeldNs > 0
	}
	for _, back := range r.Returns {
		messages += float64(back.Backlog)
	}
	return messages, len(r.Returns) > 0 && r.Counts.Published > 0
}

// drainsHeld reports whether a load without publishers got over a tenth of its messages from what its queues already held.
// Its consumers start on those as they connect, so the rate in the publishing phase is neither theirs nor that of new messages.
func drainsHeld(r record.Repetition) bool {
	return r.Counts.Due == 0 && 10*r.Counts.Held > r.Counts.Foreign
}

// drainRate divides the backlog by the time in which some group was draining its own: from its return to its last such message.
func drainRate(r record.Repetition) (float64, bool) {
	if drainsHeld(r) {
		return 1e9 * float64(r.Counts.Held) / float64(r.Counts.HeldNs), r.Counts.HeldNs > 0
	}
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

// LeftAt returns when a group that goes offline was due to leave, in seconds from the start of publishing.
func LeftAt(s record.Scenario, group string) float64 {
	from, _, _ := strings.Cut(cmp.Or(s.Load[group+".offline"], s.Load["offline"]), "..")
	seconds, _ := quantity.Seconds(from) // the scenario was checked before it ran
	return seconds
}

// connectedWaves returns the sample that ends each wave's connect phase. It returns none if clients had left by then, as those that are
// offline from the start have: that phase then includes their leaving. More clients in a later phase show that.
func connectedWaves(r record.Repetition) (waves []record.Sample) {
	for i, s := range r.Samples {
		if i+1 < len(r.Samples) && r.Samples[i+1].Phase == s.Phase {
			continue
		}
		if s.Phase == record.Connect {
			waves = append(waves, s)
		} else if len(waves) > 0 && s.Connected > waves[len(waves)-1].Connected {
			return nil
		}
	}
	return waves
}
