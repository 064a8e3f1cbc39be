package summary

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"mqlab/analysis/internal/stats"
	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// This file judges the broker's memory over one publishing phase.
//
// A garbage collector makes memory rise and fall, and a leak raises the low points. So the samples are cut into
// windows, and the slopes between the windows' lowest readings must all be about the same. The first third of the
// phase is left out, as heaps and caches fill in it.

const (
	// A phase is judged only if it has at least this length in seconds and this many memory readings.
	minTrendS        = 20
	minTrendReadings = 20
	// In a phase of longTrendS or more, slight growth counts. In a shorter one a heap may still be filling, so only steep growth does.
	longTrendS = 600
	windows    = 4
)

// trend is the verdict on one publishing phase.
type trend struct {
	verdict   string
	bytesPerS float64
	// minGrowth is the rise in bytes below which none is reported.
	minGrowth float64
	// judged are the samples that the verdict is based on, and phaseS is the length of the whole phase.
	judged []record.Sample
	phaseS float64
	// fanOut is the number of deliveries for each published message, or 0 if that is unknown.
	fanOut float64
}

func memoryOf(s record.Sample) float64 { return float64(*s.Broker.MemoryBytes) }

func byMemory(a, b record.Sample) int {
	return cmp.Compare(*a.Broker.MemoryBytes, *b.Broker.MemoryBytes)
}

func lowest(samples []record.Sample) float64 { return memoryOf(slices.MinFunc(samples, byMemory)) }

func highest(samples []record.Sample) float64 { return memoryOf(slices.MaxFunc(samples, byMemory)) }

func seconds(samples []record.Sample) float64 { return samples[len(samples)-1].AtS - samples[0].AtS }

// piece returns the i-th of n equal parts.
func piece(samples []record.Sample, i, n int) []record.Sample {
	return samples[i*len(samples)/n : (i+1)*len(samples)/n]
}

// longestPublishing returns the samples of the longest publishing phase that have a memory reading, and its length in whole seconds.
func longestPublishing(samples []record.Sample) (longest []record.Sample, length float64) {
	var phase []record.Sample
	var start float64
	for _, s := range samples {
		if s.Phase != record.Publish {
			phase, start = nil, s.AtS
		} else if s.Broker.MemoryBytes != nil {
			if phase = append(phase, s); len(phase) > len(longest) {
				longest, length = phase, math.Round(s.AtS-start)
			}
		}
	}
	return longest, length
}

// steadyRise returns the slope of the low points in bytes a second, and whether they rise at about that slope to the end.
func steadyRise(samples []record.Sample) (slope float64, steady bool) {
	var lows [windows]record.Sample
	for i := range lows {
		lows[i] = slices.MinFunc(piece(samples, i, windows), byMemory)
	}
	between := func(a, b record.Sample) float64 { return (memoryOf(b) - memoryOf(a)) / (b.AtS - a.AtS) }
	slope = between(lows[0], lows[windows-1])
	steady = slope > 0 && between(lows[windows-2], lows[windows-1]) >= 0.7*slope
	for i := 1; i < windows; i++ {
		steady = steady && between(lows[i-1], lows[i]) >= 0.5*slope
	}
	// The last low point may be at the start of its window, so the rest of that window must show a rise too.
	last := piece(samples, windows-1, windows)
	if len(last) > 1 {
		before, after := piece(last, 0, 2), piece(last, 1, 2)
		steady = steady && max(lowest(after)-lowest(before), highest(after)-highest(before)) >= 0.1*slope*seconds(last)
	}
	return slope, steady
}

// judgeTrend reports false for a repetition with no publishing phase that is long enough.
func judgeTrend(samples []record.Sample) (trend, bool) {
	phase, length := longestPublishing(samples)
	if len(phase) < minTrendReadings || length < minTrendS {
		return trend{}, false
	}
	first, later, last := piece(phase, 0, 3), phase[len(phase)/3:], piece(phase, 2, 3)
	t := trend{verdict: unclear, judged: later, phaseS: length}
	if from, to := first[0], first[len(first)-1]; to.Published > from.Published {
		t.fanOut = float64(to.Delivered-from.Delivered) / float64(to.Published-from.Published)
	}
	long := t.phaseS >= longTrendS
	minGrowth := max(0.2*lowest(later), 4<<20)
	if long {
		minGrowth = max(0.02*lowest(later), 1<<20)
	}
	// The low points of a sawtooth vary by a fraction of its height, so growth must exceed that variation.
	t.minGrowth = max(minGrowth, 0.15*largestDrop(later))
	middle, earlier := piece(phase, 1, 3), phase[:len(phase)-len(last)]
	slope, steady := steadyRise(later)
	lateSlope, lateSteady := steadyRise(last)
	switch {
	// In a short phase, a rise that only returns to an earlier peak may be one cycle of a garbage collector.
	case steady && slope*seconds(later) >= t.minGrowth && (long || highest(last) >= highest(first)+t.minGrowth):
		t.verdict, t.bytesPerS = growing, slope
	// A rise that began late counts only if it exceeds every earlier reading.
	case lateSteady && lateSlope >= slope && lowest(piece(last, 1, 2)) >= highest(earlier)+t.minGrowth:
		t.verdict, t.bytesPerS, t.judged = growing, lateSlope, last
	case lowest(last) < lowest(middle)+t.minGrowth && highest(last) < highest(earlier)+t.minGrowth,
		highest(last)-lowest(last) < minGrowth/2:
		t.verdict = level
	}
	return t, true
}

// largestDrop returns the most that memory fell from an earlier reading.
func largestDrop(samples []record.Sample) (fall float64) {
	var peak float64
	for _, s := range samples {
		peak = max(peak, memoryOf(s))
		fall = max(fall, peak-memoryOf(s))
	}
	return fall
}

// otherReason names what else rose with the memory and can explain its growth, or is empty.
func (t trend) otherReason(warned bool) (string, record.Cause) {
	from, to := t.judged[0], t.judged[len(t.judged)-1]
	start, end := piece(t.judged, 0, 3), piece(t.judged, 2, 3)
	expected := t.fanOut * float64(to.Published-from.Published)
	behind := expected - float64(to.Delivered-from.Delivered)
	publishRate := func(samples []record.Sample) float64 {
		return float64(samples[len(samples)-1].Published-samples[0].Published) / seconds(samples)
	}
	before, timedBefore := medianLatency(start, P50)
	after, timedAfter := medianLatency(end, P50)
	switch {
	case warned:
		return "Its backlog of messages grew at the same time, which can explain that.", record.BrokerBacklog
	case timedBefore && timedAfter && after > 1.2*before+100:
		return fmt.Sprintf("Its backlog of messages grew at the same time, which can explain that: the median latency rose from %s to %s.",
			metric.Milliseconds.Format(before), metric.Milliseconds.Format(after)), record.BrokerBacklog
	case behind > max(0.02*expected, 100):
		return fmt.Sprintf("Deliveries fell behind publishing by %s in that time, so it may hold them as a backlog.", metric.Counted(int64(behind), "message")), record.BrokerBacklog
	case float64(to.Connected) > 1.1*float64(from.Connected)+1, publishRate(end) > 1.2*publishRate(start)+1:
		return "The load rose at the same time, which can explain that.", ""
	}
	return "", ""
}

// trendGrowth judges the finished repetitions together. It uses an unfinished one if only that shows growth or can be judged.
// It leaves out the memory that a backlog takes during a fault, and repetitions in which a restart may have freed all memory.
func (s *Summary) trendGrowth() *Growth {
	var trends []trend
	for _, rep := range s.Repetitions {
		if t, ok := judgeTrend(metric.UndisruptedSamples(rep)); ok && !metric.MayHaveRestarted(rep) {
			if c := rep.Counts; c.Published > 0 { // the final counts are more reliable: deliveries may already lag in the first third
				t.fanOut = float64(c.Delivered) / float64(c.Published)
			}
			trends = append(trends, t)
		}
	}
	_, backlog := s.warningFor(warning.BacklogGrowing)
	g := describeTrends(trends, "", backlog)
	for _, u := range s.Unfinished {
		if t, ok := judgeTrend(u.Samples); ok && !s.HasFaults() && (g == nil || g.Verdict != growing && t.verdict == growing) {
			g = describeTrends([]trend{t}, fmt.Sprintf(" in the unfinished repetition %d", u.Round), false)
		}
	}
	return g
}

func describeTrends(trends []trend, where string, backlog bool) *Growth {
	if len(trends) == 0 {
		return nil
	}
	rising := slices.DeleteFunc(slices.Clone(trends), func(t trend) bool { return t.verdict != growing })
	var lengths []float64
	var minGrowth float64
	for _, t := range trends {
		lengths, minGrowth = append(lengths, t.phaseS), max(minGrowth, t.minGrowth)
	}
	length := stats.Quantile(lengths, 0.5)
	phase := metric.Seconds.Format(length) + " of publishing" + where
	switch {
	case 2*len(rising) > len(trends):
		slices.SortFunc(rising, func(a, b trend) int { return cmp.Compare(a.bytesPerS, b.bytesPerS) })
		t := rising[(len(rising)-1)/2]
		rate, advice := metric.Bytes.Format(3600*t.bytesPerS)+" an hour", "That may be a leak."
		if length < longTrendS {
			rate, advice = metric.Bytes.Format(60*t.bytesPerS)+" a minute", "Run for longer to tell a leak from a heap that is slow to fill."
		}
		reason, cause := t.otherReason(backlog)
		return &Growth{Verdict: growing, BytesPerHour: 3600 * t.bytesPerS, Cause: cause, Finding: fmt.Sprintf(
			"The broker's memory grew by %s over the last %s of %s. %s", rate, metric.Seconds.Format(seconds(t.judged)), phase, cmp.Or(reason, advice))}
	case slices.ContainsFunc(trends, func(t trend) bool { return t.verdict != level }):
		return &Growth{Verdict: unclear, Finding: "It is unclear whether the broker's memory keeps growing: it rose over " + phase + ", but not steadily. See the chart, and run for longer."}
	case length < longTrendS:
		return &Growth{Verdict: level, Finding: "The broker's memory shows no steep growth in the last third of " + phase + ". A slow leak takes 10 minutes or more to show."}
	}
	return &Growth{Verdict: level, Finding: "The broker's memory levels off: it shows no lasting growth of over " + metric.Bytes.Format(minGrowth) + " in the last third of " + phase + "."}
}
