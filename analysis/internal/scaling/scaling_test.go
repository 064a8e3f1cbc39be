package scaling

import (
	"math"
	"math/rand/v2"
	"testing"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

var loads = []float64{100, 200, 400, 800, 1600}

// follow describes a metric that is curve(x), with noise of that share in each of five repetitions.
func follow(t *testing.T, r *rand.Rand, unit metric.Unit, noise float64, curve func(float64) float64) Trend {
	t.Helper()
	m := metric.Metric{Name: "given", Unit: unit, Better: metric.Lower, Of: func(r record.Repetition) (float64, bool) { return r.PublishingS, true }}
	var points []Point
	for _, x := range loads {
		s := &summary.Summary{Runs: 5}
		for round := range s.Runs {
			s.Repetitions = append(s.Repetitions, record.Repetition{Round: round, PublishingS: curve(x) * math.Exp(noise*r.NormFloat64())})
		}
		s.Metrics = map[string]summary.Stat{m.Name: {Shown: summary.Averaged(m, m.Values(s.Repetitions))}}
		points = append(points, Point{x, s})
	}
	trend, ok := Describe(m, points)
	if !ok {
		t.Fatal("there is no trend")
	}
	return trend
}

func straight(x float64) float64 { return 50 + 2*x }

func TestDescribe(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for name, c := range map[string]struct {
		unit      metric.Unit
		curve     func(float64) float64
		direction Direction
		bend      Bend
	}{
		"straight":            {metric.Bytes, straight, Rises, Bend{}},
		"level":               {metric.Bytes, func(float64) float64 { return 7 }, Level, Bend{}},
		"a slight bend":       {metric.Bytes, func(x float64) float64 { return x + 0.3*max(x-800, 0) }, Rises, Bend{}},
		"steeper":             {metric.Bytes, func(x float64) float64 { return x + 3*max(x-400, 0) }, Rises, Bend{Steeper, 400}},
		"saturating":          {metric.Bytes, func(x float64) float64 { return min(x, 800) }, Rises, Bend{Flatter, 800}},
		"collapsing":          {metric.Bytes, func(x float64) float64 { return min(x, 1700-x) + 10 }, Level, Bend{Peak, 800}},
		"falling first":       {metric.Bytes, func(x float64) float64 { return max(x/4, 500-x) }, Level, Bend{Trough, 400}},
		"a cost per message":  {metric.Nanoseconds, func(x float64) float64 { return 1e5 / x }, Falls, Bend{}},
		"latency with a knee": {metric.Milliseconds, func(x float64) float64 { return 1 + max(x-400, 0) }, Rises, Bend{Jump, 400}},
		"latency that creeps": {metric.Milliseconds, math.Sqrt, Rises, Bend{}},
	} {
		got := follow(t, r, c.unit, 0.01, c.curve)
		var bend Bend
		if got.Bend != nil {
			bend = *got.Bend
		}
		if got.Direction != c.direction || bend != c.bend || got.From != 100 || got.To != 1600 {
			t.Errorf("%s: got %+v with %+v", name, got, bend)
		}
	}
}

func TestNoiseSeldomBendsAStraightLineOrEscapesItsSlope(t *testing.T) {
	const trials = 500
	r, bent, missed := rand.New(rand.NewPCG(3, 4)), 0, 0
	for range trials {
		trend := follow(t, r, metric.Bytes, 0.2, straight)
		if trend.Bend != nil {
			bent++
		}
		// The mean of that noise is exp(0.2²/2).
		if math.Abs(trend.Slope-2*math.Exp(0.02)) > trend.SlopeMargin {
			missed++
		}
	}
	if bent > 0.06*trials || missed > 0.08*trials {
		t.Errorf("of %d straight lines, %d bent, and the slope of %d was outside its interval", trials, bent, missed)
	}
}

func TestARiseWithinTheNoiseIsUnclear(t *testing.T) {
	got := follow(t, rand.New(rand.NewPCG(5, 6)), metric.Milliseconds, 1, func(x float64) float64 { return 1 + x/1e4 })
	if got.Direction != Unclear {
		t.Errorf("got %+v", got)
	}
}
