package metric

import (
	"slices"

	"mqlab/record"
)

// stretch is a part of a publishing phase in which no group goes offline or returns.
type stretch struct {
	// samples begins with the one that starts its first interval.
	samples []record.Sample
	// allBack means that no group is or will be offline.
	allBack bool
	// drainedAtS is when the groups that returned before it had received their backlogs, on the samples' clock.
	drainedAtS float64
}

// stretches returns the parts of a wave's publishing phase in which to look for a growing backlog. Where no group goes offline, that is
// the whole phase. Otherwise it is the stretch after the last return, and any longer one before it, each of two intervals or more.
func stretches(s record.Scenario, returns []record.Return, wave []record.Sample) (all []stretch) {
	phase := wave[slices.IndexFunc(wave, func(s record.Sample) bool { return s.Phase == record.Publish })-1:]
	returns = slices.DeleteFunc(slices.Clone(returns), func(r record.Return) bool { return r.Wave != wave[len(wave)-1].Wave })
	if len(returns) == 0 {
		return []stretch{{samples: phase, allBack: true}}
	}
	start := wave[slices.IndexFunc(wave, publishing)-1].AtS
	// An interval belongs to the stretch that holds its middle, and to none while a group is still connecting.
	// Nor does the last one before a return, since it may end after the first kept messages have come.
	previous := -1
	for i := 1; i < len(phase); i++ {
		middle, length := (phase[i-1].AtS+phase[i].AtS)/2-start, phase[i].AtS-phase[i-1].AtS
		next, events, connecting := stretch{samples: phase[i-1 : i+1]}, 0, false
		for _, back := range returns {
			if middle >= LeftAt(s, back.Group) {
				events++
			}
			connecting = connecting || middle+length > back.AtS && middle < max(back.AtS, back.ConnectedAtS)
			if middle >= back.AtS {
				events++
				if back.Backlog > 0 {
					next.drainedAtS = max(next.drainedAtS, start+back.DrainedAtS)
				}
			}
		}
		switch next.allBack = events == 2*len(returns); {
		case connecting:
			continue
		case events == previous:
			last := &all[len(all)-1]
			last.samples = phase[i-len(last.samples) : i+1]
		default:
			all = append(all, next)
		}
		previous = events
	}
	fewest := 3
	if last := len(all) - 1; last >= 0 && all[last].allBack {
		fewest = max(fewest, len(all[last].samples)+1)
	}
	return slices.DeleteFunc(all, func(s stretch) bool { return len(s.samples) < 3 || !s.allBack && len(s.samples) < fewest })
}
