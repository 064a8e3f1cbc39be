// Package scaling says how a metric changes along a sweep: whether it rises, and where it stops following a straight line.
package scaling

import (
	"math"
	"slices"

	"mqlab/analysis/internal/stats"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/metric"
)

// Point is the result at one value of the swept key.
type Point struct {
	X float64
	*summary.Summary
}

// Shape is how a metric departs from a straight line.
type Shape string

// The shapes.
const (
	// Steeper and Flatter mean that the slope above Bend.At is higher or lower than the slope below it.
	Steeper Shape = "steeper"
	Flatter Shape = "flatter"
	// Peak and Trough mean that the metric turns at Bend.At.
	Peak   Shape = "peak"
	Trough Shape = "trough"
	// Jump means that a waiting time rose sharply, from the point at Bend.At to the next one.
	Jump Shape = "jump"
)

// Bend is where a metric departs most from a straight line.
type Bend struct {
	Shape Shape   `json:"shape"`
	At    float64 `json:"at"`
}

// Direction says whether a metric differs between the ends of a sweep.
type Direction string

// The directions.
const (
	Rises Direction = "rises"
	Falls Direction = "falls"
	// Level means that the ends differ by less than the least effect, and Unclear that they differ by more, which may be chance.
	Level   Direction = "level"
	Unclear Direction = "unclear"
	// Untested means that there are too few repetitions to say.
	Untested Direction = "untested"
)

// Trend is how one metric changes from the lowest value of the swept key to the highest.
type Trend struct {
	Metric string `json:"metric"`
	// From and To are the ends of the key's range in which the metric was measured. First and Last are its shown means there.
	From      float64   `json:"from"`
	To        float64   `json:"to"`
	First     float64   `json:"first"`
	Last      float64   `json:"last"`
	Direction Direction `json:"direction"`
	Bend      *Bend     `json:"bend,omitempty"`
	// Searched means that there were enough points and repetitions to look for a bend.
	Searched bool `json:"-"`
	// Slope is the rise for each unit of the key, between the ends. Its margin is that of a 95% interval.
	Slope, SlopeMargin float64 `json:"-"`
}

const (
	// minSlopeRatio is how many times one slope must be the other at a bend.
	minSlopeRatio = 1.5
	// A waiting time jumps if it rises in one step by the factor of the load, taken as no less than minJump and no more than maxJump.
	minJump, maxJump = 2, 4
)

// Describe returns the trend of a metric over points that are sorted by X, with no X twice. It reports false unless two of them show the
// metric, and have it from the same source.
func Describe(m metric.Metric, points []Point) (Trend, bool) {
	points = slices.DeleteFunc(slices.Clone(points), func(p Point) bool { return !p.Shows(m.Name) })
	// A part that was cut short must not keep the others from being tested.
	measurable := slices.DeleteFunc(slices.Clone(points), func(p Point) bool { return !verdict.Measurable(m, p.Summary) })
	if len(measurable) >= 2 {
		points = measurable
	}
	if len(points) < 2 || slices.ContainsFunc(points, func(p Point) bool { return !verdict.Comparable(m, points[0].Summary, p.Summary) }) {
		return Trend{}, false
	}
	first, last := points[0], points[len(points)-1]
	t := Trend{Metric: m.Name, From: first.X, To: last.X, First: first.Metrics[m.Name].Shown.Value, Last: last.Metrics[m.Name].Shown.Value, Direction: Untested}
	if len(measurable) < 2 {
		return t, true
	}
	switch {
	case higher(m, last, first, summary.Confidence):
		t.Direction = Rises
	case higher(m, first, last, summary.Confidence):
		t.Direction = Falls
	case max(t.First, t.Last) <= (1+verdict.DefaultEffect)*min(t.First, t.Last):
		t.Direction = Level
	default:
		t.Direction = Unclear
	}
	slope := stats.Combination([]float64{-1 / (last.X - first.X), 1 / (last.X - first.X)}, mean(m, first), mean(m, last))
	t.Slope, t.SlopeMargin, t.Searched = slope.Value, slope.Margin(summary.Confidence), len(points) > 2
	if m.Unit == metric.Milliseconds {
		t.Bend = jump(m, points)
	} else {
		t.Bend = bend(m, points)
	}
	return t, true
}

// higher reports whether a metric is clearly higher at a than at b.
func higher(m metric.Metric, a, b Point, confidence float64) bool {
	if m.Better == metric.Higher {
		return verdict.Ahead(m, a.Summary, b.Summary, confidence)
	}
	return verdict.Ahead(m, b.Summary, a.Summary, confidence)
}

func mean(m metric.Metric, p Point) stats.Estimate { return stats.Mean(m.Values(p.Repetitions)) }

// shared divides the chance of a false finding among that many candidates.
func shared(candidates int) float64 { return 1 - (1-summary.Confidence)/float64(candidates) }

// bend returns the point that is farthest from the straight line between the ends, among those that are off it beyond chance, and at which
// the slope changes enough to matter.
func bend(m metric.Metric, points []Point) (found *Bend) {
	first, last := points[0], points[len(points)-1]
	a, c := mean(m, first), mean(m, last)
	var farthest float64
	for _, p := range points[1 : len(points)-1] {
		b, share := mean(m, p), (p.X-first.X)/(last.X-first.X)
		off := stats.Combination([]float64{share - 1, 1, -share}, a, b, c)
		least := max(off.Margin(shared(len(points)-2)), verdict.DefaultEffect*max(a.Value, b.Value, c.Value), verdict.Resolution(m, first.Summary, p.Summary, last.Summary))
		below, above := (b.Value-a.Value)/(p.X-first.X), (c.Value-b.Value)/(last.X-p.X)
		// A metric that only falls, as a cost per message does, has no growth that could bend.
		if steeper := max(below, above); math.Abs(off.Value) <= max(least, farthest) || steeper <= 0 || steeper < minSlopeRatio*min(below, above) {
			continue
		}
		switch farthest, found = math.Abs(off.Value), (&Bend{Flatter, p.X}); {
		case b.Value > (1+verdict.DefaultEffect)*c.Value:
			found.Shape = Peak
		case a.Value > (1+verdict.DefaultEffect)*b.Value:
			found.Shape = Trough
		case above > below:
			found.Shape = Steeper
		}
	}
	return found
}

// jump returns the first step in which a waiting time rises sharply, and beyond chance. Such a time stays level until a queue
// forms, and then varies so much between repetitions that only its logarithm can be tested.
func jump(m metric.Metric, points []Point) *Bend {
	for i, after := range points[1:] {
		before := points[i]
		factor := after.Metrics[m.Name].Shown.Value / before.Metrics[m.Name].Shown.Value
		if len(points) > 2 && factor >= min(max(minJump, after.X/before.X), maxJump) && higher(m, after, before, shared(len(points)-1)) {
			return &Bend{Jump, before.X}
		}
	}
	return nil
}
