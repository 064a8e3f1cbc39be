package metric

import (
	"fmt"
	"math"
	"slices"
	"sort"
	"strings"

	"mqlab/internal/quantity"
	"mqlab/record"
)

// Deliveries fall behind if their delay rises by more than riseShare of the elapsed time, clamped to these bounds in seconds.
const (
	riseShare        = 0.005
	minRise, maxRise = 0.02, 1
	// A delay that is long from the start varies more, so it must also rise by half, or by steepShare of the elapsed time.
	steepShare = 0.01
	// cpuQuotaPeriod is the kernel's period for CPU limits, in seconds. A throttled broker pauses for up to that long in each period.
	cpuQuotaPeriod = 0.1
)

// Delay is how far the deliveries were behind the schedule early and late in a publishing phase, in seconds.
type Delay struct{ Early, Late, Span float64 }

func (d Delay) String() string {
	return fmt.Sprintf("the deliveries' delay rose from %s to %s within %s", Seconds.Format(d.Early), Seconds.Format(d.Late), Seconds.Format(d.Span))
}

// Backlog reports whether the deliveries fell further and further behind while publishing, and by how much in the worst wave.
//
// It compares the minimum delay in the first third of the phase with the minimum in the last third. A pause raises the delay only for a
// while, whereas a queue that keeps growing raises its minimum too. The delay is measured in two ways: as the median latency, and from the
// number of messages in flight, which also covers untimed messages and a few slow subscribers among many.
//
// The delay that a group has by going offline is planned, so such a phase is judged in the stretches between its departures and returns.
// The time from a fault until its recovery is left out likewise.
func Backlog(exp record.Experiment, rep record.Repetition) (worst Delay, growing bool) {
	c := rep.Counts
	if exp.Scenario.ClosedLoop || c.Published == 0 || c.Delivered == 0 {
		return Delay{}, false
	}
	away, waves, disrupted := longestAbsence(exp.Scenario), samplesUntilPublishEnd(rep), disruptions(rep)
	// What an offline group was excused counts as delivered, since it is no longer in flight once the group is back.
	var excused float64
	if len(rep.Returns) > 0 {
		excused = float64(c.Excused)
	}
	// The fan-out is based on actual deliveries, so that lost messages do not count as a backlog.
	fanOut := (float64(c.Delivered) + excused) / float64(c.Published)
	for _, wave := range waves {
		inFlightDelay := func(s record.Sample) float64 {
			arrived := (float64(s.Delivered) + excused/float64(len(waves))) / fanOut
			if arrived >= float64(s.Published) {
				return 0
			}
			return s.AtS - publishedAt(wave, arrived)
		}
		for _, part := range disrupted.cutFrom(stretches(exp.Scenario, rep.Returns, wave)) {
			samples := part.samples
			first, last := samples[0], samples[len(samples)-1]
			third := max(1, (len(samples)-1)/3)
			early, late := samples[1:1+third], samples[len(samples)-third:]
			span, length := late[0].AtS-early[0].AtS, last.AtS-first.AtS
			rate := fanOut * float64(last.Published-first.Published) / length
			if rate <= 0 {
				continue
			}
			limit := min(max(riseShare*span, minRise), maxRise)
			if throttled, _ := Throttled.Between(first, last); throttled > 0 {
				limit = max(limit, cpuQuotaPeriod)
			}
			consider := func(delay func(record.Sample) float64, noise float64) {
				d := Delay{minOver(early, delay), minOver(late, delay), span}
				if span == 0 { // one sample cannot tell a pause from a backlog, so only a steep rise counts
					d.Early, d.Span, noise = float64(max(rep.Latency.MinNs, 0))/1e9, length, max(noise, length/4)
				}
				rise := d.Late - d.Early
				if rise > max(limit, min(d.Early/2, steepShare*span), noise)+away && !math.IsInf(rise, 0) && rise > worst.Late-worst.Early {
					worst, growing = d, true
				}
			}
			// A broker need not drain a planned backlog oldest first, so latency may rise while that backlog shrinks.
			if part.drainedAtS <= samples[len(samples)-third-1].AtS {
				consider(medianLatency, 0)
			}
			if part.allBack {
				// The number of messages in flight varies at random, by about its square root.
				secondsPerMessage := max(fanOut, 1) / rate
				consider(inFlightDelay, 4*max(secondsPerMessage, math.Sqrt(secondsPerMessage*minOver(late, inFlightDelay))))
			}
		}
	}
	return worst, growing
}

// medianLatency returns infinity for an interval without a timed delivery, so that the interval does not affect a minimum.
func medianLatency(s record.Sample) float64 {
	if s.Latency == nil {
		return math.Inf(1)
	}
	return float64(s.Latency.P50Ns) / 1e9
}

func minOver(samples []record.Sample, value func(record.Sample) float64) float64 {
	lowest := math.Inf(1)
	for _, s := range samples {
		lowest = min(lowest, value(s))
	}
	return lowest
}

// publishedAt returns the time at which the count of published messages passed number, which must be below the last sample's count.
func publishedAt(samples []record.Sample, number float64) float64 {
	i := max(1, sort.Search(len(samples), func(i int) bool { return float64(samples[i].Published) > number }))
	from, to := samples[i-1], samples[i]
	return from.AtS + (to.AtS-from.AtS)*(number-float64(from.Published))/float64(to.Published-from.Published)
}

// samplesUntilPublishEnd returns the samples of each wave that has a publishing phase, from the sample that starts the wave to the end of
// that phase. Their message counts are relative to the start of the wave.
func samplesUntilPublishEnd(rep record.Repetition) (waves [][]record.Sample) {
	start := 0
	for i := 1; i < len(rep.Samples); i++ {
		s := rep.Samples[i]
		if s.Wave != rep.Samples[i-1].Wave {
			start = i - 1
		}
		if s.Phase != record.Publish || i+1 < len(rep.Samples) && rep.Samples[i+1].Phase == record.Publish {
			continue
		}
		wave := slices.Clone(rep.Samples[start : i+1])
		for j := range wave {
			wave[j].Published -= rep.Samples[start].Published
			wave[j].Delivered -= rep.Samples[start].Delivered
		}
		wave[0].Phase = ""
		waves = append(waves, wave)
	}
	return waves
}

// longestAbsence returns the longest time for which the scenario disconnects a subscriber. Its messages may be queued for that long.
func longestAbsence(s record.Scenario) (seconds float64) {
	for key, value := range s.Load {
		group, ofGroup := strings.CutSuffix(key, ".away")
		if key == "away" || ofGroup && s.Load[group+".role"] == "subscriber" {
			away, _ := quantity.Seconds(value) // the scenario was checked before it ran
			seconds = max(seconds, away)
		}
	}
	return seconds
}
