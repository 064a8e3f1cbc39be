package ledger

import (
	"slices"
	"sort"
)

// Only gaps take memory, so their number is limited. Beyond a limit, the oldest gap is treated as final.
const (
	maxGapsPerTracker = 1 << 16
	maxGapsPerShard   = 1 << 19
)

// tracker records which sequence numbers of one stream one sink has received.
type tracker struct {
	// next is one past the highest number seen or excused. For a stream without stamps, it counts receipts.
	next      int64
	anomalies *anomalies // nil as long as every message has arrived once and in order
}

type anomalies struct {
	gaps []gap // the numbers below next that have not arrived, in order
	// Numbers below horizon are no longer tracked; lost and excused count the gaps that were there.
	horizon, lost, excused int64
	extra                  int64 // the number of copies after the first
}

// gap is a range of numbers that includes from and excludes to. The messages of an excused gap need not arrive.
type gap struct {
	from, to int64
	excused  bool
}

type arrival uint8

const (
	firstCopy   arrival = iota
	excusedCopy         // the first copy of a message that need not have arrived
	duplicate
	tooLate // below the horizon
)

func (t *tracker) ensureAnomalies() *anomalies {
	if t.anomalies == nil {
		t.anomalies = &anomalies{}
	}
	return t.anomalies
}

// arrive records one number. It keeps shardGaps, the count of gaps in all of the shard's trackers, up to date.
func (t *tracker) arrive(seq int64, shardGaps *int) arrival {
	if seq == t.next {
		t.next++
		return firstCopy
	}
	a := t.ensureAnomalies()
	defer a.trim(shardGaps, len(a.gaps))
	if seq > t.next {
		a.gaps = append(a.gaps, gap{from: t.next, to: seq})
		t.next = seq + 1
		return firstCopy
	}
	if seq < a.horizon {
		return tooLate
	}
	i := a.find(seq)
	if i == len(a.gaps) || seq < a.gaps[i].from {
		return duplicate
	}
	kind := firstCopy
	if a.gaps[i].excused {
		kind = excusedCopy
	}
	switch g := &a.gaps[i]; {
	case g.to-g.from == 1 && i == 0:
		a.gaps = a.gaps[1:]
	case g.to-g.from == 1:
		a.gaps = slices.Delete(a.gaps, i, i+1)
	case seq == g.from:
		g.from++
	case seq == g.to-1:
		g.to--
	default:
		a.split(seq)
		a.gaps[i+1].from++
	}
	return kind
}

// excuse records that the numbers from one up to another need not arrive. They may still do so.
func (t *tracker) excuse(from, to int64, shardGaps *int) {
	if from >= to {
		return
	}
	a := t.ensureAnomalies()
	defer a.trim(shardGaps, len(a.gaps))
	if to > t.next {
		a.gaps = append(a.gaps, gap{from: t.next, to: to})
		t.next = to
	}
	a.split(from)
	a.split(to)
	for i := a.find(from); i < len(a.gaps) && a.gaps[i].from < to; i++ {
		a.gaps[i].excused = true
	}
}

// find returns the index of the first gap that ends after seq.
func (a *anomalies) find(seq int64) int {
	return sort.Search(len(a.gaps), func(i int) bool { return a.gaps[i].to > seq })
}

// split makes sure that no gap runs across the boundary before seq.
func (a *anomalies) split(seq int64) {
	if i := a.find(seq); i < len(a.gaps) && a.gaps[i].from < seq {
		a.gaps = slices.Insert(a.gaps, i, a.gaps[i])
		a.gaps[i].to, a.gaps[i+1].from = seq, seq
	}
}

// trim updates shardGaps after a change, before which the tracker had so many gaps, and drops its oldest gaps beyond the limits.
func (a *anomalies) trim(shardGaps *int, before int) {
	*shardGaps += len(a.gaps) - before
	for len(a.gaps) > maxGapsPerTracker || *shardGaps > maxGapsPerShard && len(a.gaps) > max(before, 1) {
		oldest := a.gaps[0]
		if oldest.excused {
			a.excused += oldest.to - oldest.from
		} else {
			a.lost += oldest.to - oldest.from
		}
		a.horizon, a.gaps = oldest.to, a.gaps[1:]
		*shardGaps--
	}
}

// absent counts the numbers below end that have not arrived: those that must, and those that need not.
func (t *tracker) absent(end int64) (missing, excused int64) {
	missing = max(0, end-t.next)
	if t.anomalies == nil {
		return missing, 0
	}
	missing, excused = missing+t.anomalies.lost, t.anomalies.excused
	for _, g := range t.anomalies.gaps {
		if n := max(0, min(g.to, end)-g.from); g.excused {
			excused += n
		} else {
			missing += n
		}
	}
	return missing, excused
}

// absentAmong is absent for the numbers below end that lie in the ranges.
// Those below the horizon are taken not to have arrived, as far as the count of the gaps that were there allows.
func (t *tracker) absentAmong(ranges []Range, end int64) (missing, excused int64) {
	missing = countBetween(ranges, t.next, end)
	a := t.anomalies
	if a == nil {
		return missing, 0
	}
	missing += min(a.lost, countBetween(ranges, 0, min(a.horizon, end)))
	for _, r := range ranges {
		for i := a.find(r.From); i < len(a.gaps) && a.gaps[i].from < r.To; i++ {
			g := a.gaps[i]
			if n := max(0, min(g.to, r.To, end)-max(g.from, r.From)); g.excused {
				excused += n
			} else {
				missing += n
			}
		}
	}
	return missing, excused
}
