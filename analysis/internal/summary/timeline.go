package summary

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"

	"mqlab/analysis/internal/chart"
	"mqlab/record"
)

// Timeline is a time axis that repetitions share. A phase may last longer in one repetition than in another, so they are aligned by wave,
// phase and offset in the phase. Each phase extends only as far as all repetitions of a result do, because a mean of only the longer ones
// would show a step where nothing changed. The axis is divided into cells, each of which gives one value.
type Timeline struct {
	// Step is the length of a whole cell in seconds. It is the sample interval, or a multiple of it where Coarse is set.
	Step   float64
	Coarse bool
	// Ranges means that each point's band spans its lowest to its highest value, as there are too few values for a useful interval.
	Ranges bool
	// Shortened means that a repetition went on for some time beyond what is shown of a phase.
	Shortened bool
	Spans     []chart.Span
	// Offline has the times for which groups were offline in the first result.
	Offline []chart.Span
	// Faults has the times of the results' faults.
	Faults []chart.Span

	cells []cell
	// repetitions holds the samples of each result's repetitions, by slot.
	repetitions map[*Summary][]map[slot][]record.Sample
}

type slot struct {
	wave   int
	phase  record.Phase
	offset int
}

type cell struct {
	slot
	from, to float64
}

const (
	// maxCells limits the points in a chart, so that a day-long run can still be drawn.
	maxCells = 600
	// minIntervalShare is the fraction of a step below which an interval is so short that its rate is mostly sampling error.
	minIntervalShare = 0.1
	// minRunsForBand is the fewest repetitions for which an interval is drawn. With fewer, t is 3.2 to 12.7 and the band fills the chart.
	minRunsForBand = 5
)

var phases = []record.Phase{record.Baseline, record.Connect, record.Warmup, record.Publish, record.Drain, record.Disconnect, record.Cooldown}

// NewTimeline lays out the repetitions of one or more results.
func NewTimeline(summaries ...*Summary) Timeline {
	t := Timeline{repetitions: map[*Summary][]map[slot][]record.Sample{}}
	var longest float64
	for _, s := range summaries {
		t.Step = max(t.Step, s.Scenario.SampleIntervalS)
		t.Ranges = t.Ranges || s.Runs > 1 && s.Runs < minRunsForBand
		for _, rep := range s.Repetitions {
			longest = max(longest, seconds(rep.Samples))
		}
	}
	t.Step = cmp.Or(t.Step, 1)
	if samples := math.Ceil(longest / t.Step / maxCells); samples > 1 {
		t.Step, t.Coarse = t.Step*samples, true
	}

	lengths := map[slot]float64{}
	for _, s := range summaries {
		t.repetitions[s] = nil // a result may be given twice
		for _, rep := range s.Repetitions {
			t.repetitions[s] = append(t.repetitions[s], t.samplesBySlot(rep))
		}
		for _, slots := range t.repetitions[s] {
			for at, samples := range slots {
				if length := t.shortest(s, at); length > 0 {
					lengths[at] = max(lengths[at], length)
				} else if seconds(samples) > t.Step/2 {
					t.Shortened = true
				}
			}
		}
	}
	order := slices.SortedFunc(maps.Keys(lengths), func(a, b slot) int {
		return cmp.Or(a.wave-b.wave, slices.Index(phases, a.phase)-slices.Index(phases, b.phase), cmp.Compare(a.phase, b.phase), a.offset-b.offset)
	})
	var now float64
	for _, at := range order {
		c := cell{at, now, now + lengths[at]}
		t.cells, now = append(t.cells, c), c.to
		name, shaded := string(at.phase), at.phase != record.Publish
		if order[len(order)-1].wave > 1 && at.phase != record.Baseline {
			name, shaded = "wave "+strconv.Itoa(at.wave), at.wave%2 == 0
		}
		if last := len(t.Spans) - 1; last >= 0 && t.Spans[last].Name == name {
			t.Spans[last].To = c.to
		} else {
			t.Spans = append(t.Spans, chart.Span{Name: name, From: c.from, To: c.to, Shaded: shaded})
		}
	}
	if len(summaries) > 0 {
		t.Offline, t.Faults = t.offlinePeriods(summaries[0]), t.faultPeriods(summaries)
	}
	return t
}

// publishingStart returns where a wave's publishing begins on the axis. It reports false if the axis does not reach that.
func (t Timeline) publishingStart(wave int) (float64, bool) {
	i := slices.IndexFunc(t.cells, func(c cell) bool { return c.wave == wave && (c.phase == record.Warmup || c.phase == record.Publish) })
	if i < 0 {
		return 0, false
	}
	return t.cells[i].from, true
}

// End returns the length of the axis in seconds.
func (t Timeline) End() float64 {
	if len(t.cells) == 0 {
		return 0
	}
	return t.cells[len(t.cells)-1].to
}

// shortest returns the shortest time that a repetition of s spent in a slot. It is 0 if any repetition did not reach the slot.
func (t Timeline) shortest(s *Summary, at slot) float64 {
	least := math.Inf(1)
	for _, slots := range t.repetitions[s] {
		if slots[at] == nil {
			return 0
		}
		least = min(least, seconds(slots[at]))
	}
	return least
}

// samplesBySlot returns the samples of each slot, including the sample that starts the slot's first interval.
func (t Timeline) samplesBySlot(rep record.Repetition) map[slot][]record.Sample {
	slots := map[slot][]record.Sample{}
	var at slot
	var phaseStart float64
	first := 0
	for i := 1; i < len(rep.Samples); i++ {
		from, to := rep.Samples[i-1], rep.Samples[i]
		if to.Phase != from.Phase || to.Wave != from.Wave {
			phaseStart = from.AtS
		}
		next := slot{to.Wave, to.Phase, int(((from.AtS+to.AtS)/2 - phaseStart) / t.Step)}
		// A very short interval at the end of a phase is merged into the cell before it.
		last := i+1 == len(rep.Samples) || rep.Samples[i+1].Phase != to.Phase
		if next != at && (phaseStart == from.AtS || !last || to.AtS-from.AtS >= minIntervalShare*t.Step) {
			at, first = next, i-1
		}
		slots[at] = rep.Samples[first : i+1]
	}
	return slots
}
