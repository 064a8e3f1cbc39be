package metric

import (
	"math"
	"slices"

	"mqlab/internal/warning"
	"mqlab/record"
)

// This file finds the times at which a fault or an outage disrupted a repetition, so that what happened then is not taken for overload or a leak.

// MinOutage is the length in seconds below which a gap between deliveries is ordinary.
const MinOutage = 0.1

// Disrupted reports whether the repetition had a fault, or lost a connection whose client would come back.
func Disrupted(r record.Repetition) bool {
	return len(r.Faults) > 0 || r.Counts.Reconnecting > 0 && r.Counts.Disconnects > 0
}

// DroppedUnplanned reports whether a connection ended that no fault explains. Counts.Disconnects also has those that one does.
func DroppedUnplanned(r record.Repetition) bool {
	return r.Counts.Disconnects > 0 && (len(r.Faults) == 0 || slices.ContainsFunc(r.Warnings, func(w record.Warning) bool { return w.Code == warning.DisconnectCause }))
}

// MayHaveRestarted reports whether the broker's memory may be that of different processes at different times. Without a fault, clients that
// reconnect may have done so because somebody else restarted it.
func MayHaveRestarted(r record.Repetition) bool {
	return Disrupted(r) && len(r.Faults) == 0 || slices.ContainsFunc(r.Faults, func(f record.Fault) bool {
		return f.RecoveredS == nil || !slices.Contains([]string{"pause", "reset", "cut"}, f.Action)
	})
}

// period is a time on the samples' clock.
type period struct{ from, to float64 }

type periods []period

func (p periods) overlap(from, to float64) bool {
	return slices.ContainsFunc(p, func(q period) bool { return q.from < to && from < q.to })
}

// publishingStart returns when a wave's publishing began, on the samples' clock.
func publishingStart(samples []record.Sample, wave int) (atS float64, ok bool) {
	i := slices.IndexFunc(samples, func(s record.Sample) bool { return s.Wave == wave && publishing(s) })
	if i < 1 {
		return 0, false
	}
	return samples[i-1].AtS, true
}

// disruptions returns the time from each fault until its recovery. Without faults no recovery is recorded, so each outage is taken to
// need its own length again for catching up.
func disruptions(r record.Repetition) (all periods) {
	add := func(wave int, from, to float64) {
		if start, ok := publishingStart(r.Samples, wave); ok {
			all = append(all, period{start + from, start + to})
		}
	}
	for _, f := range r.Faults {
		if f.RecoveredS == nil {
			add(f.Wave, f.BeganS, math.Inf(1))
		} else {
			add(f.Wave, f.BeganS, max(f.EndedS, *f.RecoveredS))
		}
	}
	if len(r.Faults) == 0 && Disrupted(r) {
		for _, o := range r.Outages {
			if length := o.ToS - o.FromS; length >= MinOutage {
				add(o.Wave, o.FromS, o.ToS+length)
			}
		}
	}
	return all
}

// UndisruptedSamples returns the samples without those whose interval overlaps a disruption.
func UndisruptedSamples(r record.Repetition) (samples []record.Sample) {
	disrupted := disruptions(r)
	for i, s := range r.Samples {
		if i == 0 || !disrupted.overlap(r.Samples[i-1].AtS, s.AtS) {
			samples = append(samples, s)
		}
	}
	return samples
}

// disruptedAtEnd reports whether a publishing phase ended during a disruption, so that messages were still waiting for that to pass.
func disruptedAtEnd(r record.Repetition) bool {
	disrupted := disruptions(r)
	for i, s := range r.Samples {
		// The counts in time end with the schedule, which may be anywhere in the phase's last interval.
		if i > 0 && s.Phase == record.Publish && (i+1 == len(r.Samples) || r.Samples[i+1].Phase != s.Phase) && disrupted.overlap(r.Samples[i-1].AtS, s.AtS) {
			return true
		}
	}
	return false
}

// cutFrom returns what is left of the stretches between the disruptions, in pieces of two intervals or more.
func (p periods) cutFrom(stretches []stretch) (left []stretch) {
	if len(p) == 0 {
		return stretches
	}
	for _, whole := range stretches {
		first := 0
		for i := 1; i <= len(whole.samples); i++ {
			if i < len(whole.samples) && !p.overlap(whole.samples[i-1].AtS, whole.samples[i].AtS) {
				continue
			}
			// What a disruption lost would count as in flight ever after, so no piece is allBack.
			if i-first >= 3 {
				left = append(left, stretch{samples: whole.samples[first:i], drainedAtS: whole.drainedAtS})
			}
			first = i
		}
	}
	return left
}
