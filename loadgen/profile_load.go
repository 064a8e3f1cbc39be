package loadgen

import (
	"slices"
	"time"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

const (
	// profiledTime is how long a part's load is sampled in all, in rounds of profiledRoundLength where the load allows that.
	profiledTime        = 4 * time.Second
	profiledRoundLength = 500 * time.Millisecond
	// The differences between rounds are what tells a change from noise, so even a long load gets fewProfiledRounds.
	fewProfiledRounds = 4
	maxProfiledRounds = 16
	// maxSampledTime is the time after which a round is cut off, and maxProfiledWarmup limits its warm-up.
	maxSampledTime    = 15 * time.Second
	maxProfiledWarmup = 5 * time.Second
)

// hasDeliveries reports whether any subscriber of the load is sent a message.
func hasDeliveries(load *spec.Load) bool {
	p, err := plan.New(load, "")
	return err == nil && slices.ContainsFunc(p.Sinks, func(s plan.Sink) bool { return len(s.Streams) > 0 })
}

// profiledLoad returns the load of the profiled rounds. Ramps and steps keep their shape. A load keeps its length if the length
// decides what the broker does: with faults, a message count, transient clients or churn, or where the whole repetition is sampled.
func profiledLoad(load spec.Load, whole bool) spec.Load {
	load.Baseline, load.Cooldown, load.Waves = 0, 0, 1
	if load.SampleInterval = 250 * time.Millisecond; len(load.Faults) > 0 {
		return load // the times of its faults count from the start of the warm-up
	}
	load.Warmup = min(load.Warmup, maxProfiledWarmup)
	if whole || load.Duration == 0 || load.Has(func(g *spec.Group) bool { return g.Messages > 0 || g.Transient || g.Leaves() }) {
		return load
	}
	length := profiledRoundLength
	for _, g := range load.Groups {
		if peak := g.Rate.Peak(); peak > 0 && g.Count > 0 { // each publisher gets the time for a message, if it had that before
			length = max(length, time.Duration(min(1/peak, load.Duration.Seconds(), maxSampledTime.Seconds()/2)*float64(time.Second)))
		}
	}
	load.Groups = slices.Clone(load.Groups)
	for i := range load.Groups {
		rate := &load.Groups[i].Rate
		rate.Segments = slices.Clone(rate.Segments)
		left := length
		for k := range rate.Segments {
			s := &rate.Segments[k]
			if s.Length = time.Duration(float64(length) * s.Length.Seconds() / load.Duration.Seconds()); k == len(rate.Segments)-1 {
				s.Length = left
			}
			left -= s.Length
		}
	}
	load.Duration = length
	return load
}

// profiledRounds returns the number of rounds for a load from profiledLoad.
func profiledRounds(load *spec.Load) int {
	if load.Duration == 0 {
		return int(profiledTime / profiledRoundLength)
	}
	return int(min(max(profiledTime/load.Duration, fewProfiledRounds), maxProfiledRounds))
}
