package ledger

import (
	"slices"
	"sort"
)

// Only gaps take memory, and only so many are kept. The oldest is then taken to be final.
const (
	maxGapsPerLink  = 1 << 16
	maxGapsPerShard = 1 << 19
)

// link is what one sink has had of one stream.
type link struct {
	// next is one past the highest number seen or excused. For a stream without stamps, it counts receipts.
	next int64
	// holes is nil for as long as all has come once and in order.
	holes *holes
}

type holes struct {
	// gaps are the numbers below next that have not come, in order.
	gaps []gap
	// Numbers below horizon are no longer tracked; lost and excused count the gaps that were there.
	horizon, lost, excused int64
	// extra counts copies after the first.
	extra int64
}

// gap is the numbers from one up to, not including, another. An excused one need not come.
type gap struct {
	from, to int64
	excused  bool
}

type arrival uint8

const (
	fresh arrival = iota
	copied
	tooLate // below the horizon
)

func (l *link) ensureHoles() *holes {
	if l.holes == nil {
		l.holes = &holes{}
	}
	return l.holes
}

// arrive enters one number. kept counts the gaps of all the shard's links.
func (l *link) arrive(seq int64, kept *int) arrival {
	if seq == l.next {
		l.next++
		return fresh
	}
	h := l.ensureHoles()
	defer h.trim(kept, len(h.gaps))
	if seq > l.next {
		h.gaps = append(h.gaps, gap{from: l.next, to: seq})
		l.next = seq + 1
		return fresh
	}
	if seq < h.horizon {
		return tooLate
	}
	i := h.find(seq)
	if i == len(h.gaps) || seq < h.gaps[i].from {
		return copied
	}
	switch g := &h.gaps[i]; {
	case g.to-g.from == 1 && i == 0:
		h.gaps = h.gaps[1:]
	case g.to-g.from == 1:
		h.gaps = slices.Delete(h.gaps, i, i+1)
	case seq == g.from:
		g.from++
	case seq == g.to-1:
		g.to--
	default:
		h.split(seq)
		h.gaps[i+1].from++
	}
	return fresh
}

// excuse says that the numbers from one up to another need not come. They still may.
func (l *link) excuse(from, to int64, kept *int) {
	if from >= to {
		return
	}
	h := l.ensureHoles()
	defer h.trim(kept, len(h.gaps))
	if to > l.next {
		h.gaps = append(h.gaps, gap{from: l.next, to: to})
		l.next = to
	}
	h.split(from)
	h.split(to)
	for i := h.find(from); i < len(h.gaps) && h.gaps[i].from < to; i++ {
		h.gaps[i].excused = true
	}
}

// find returns the index of the first gap that ends after seq.
func (h *holes) find(seq int64) int {
	return sort.Search(len(h.gaps), func(i int) bool { return h.gaps[i].to > seq })
}

// split makes sure that no gap runs across the boundary before seq.
func (h *holes) split(seq int64) {
	if i := h.find(seq); i < len(h.gaps) && h.gaps[i].from < seq {
		h.gaps = slices.Insert(h.gaps, i, h.gaps[i])
		h.gaps[i].to, h.gaps[i+1].from = seq, seq
	}
}

// trim accounts for a change from so many gaps, and gives up on the oldest beyond the limits.
func (h *holes) trim(kept *int, before int) {
	*kept += len(h.gaps) - before
	for len(h.gaps) > maxGapsPerLink || *kept > maxGapsPerShard && len(h.gaps) > max(before, 1) {
		oldest := h.gaps[0]
		if oldest.excused {
			h.excused += oldest.to - oldest.from
		} else {
			h.lost += oldest.to - oldest.from
		}
		h.horizon, h.gaps = oldest.to, h.gaps[1:]
		*kept--
	}
}

// absent counts the numbers below end that have not come: those that must, and those that need not.
func (l *link) absent(end int64) (missing, excused int64) {
	missing = max(0, end-l.next)
	if l.holes == nil {
		return missing, 0
	}
	missing, excused = missing+l.holes.lost, l.holes.excused
	for _, g := range l.holes.gaps {
		if n := max(0, min(g.to, end)-g.from); g.excused {
			excused += n
		} else {
			missing += n
		}
	}
	return missing, excused
}
