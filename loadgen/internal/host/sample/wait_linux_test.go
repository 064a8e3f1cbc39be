package sample

import (
	"math"
	"testing"
)

// The figures are seconds in each second, from bench-1000 with the generator on one core.
func TestOnlyWaitsForOthersCountAsStarvation(t *testing.T) {
	for name, c := range map[string]struct{ queued, others, throttled, want float64 }{
		"paho alone on its core":     {0.44, 0.01, 0, 0.01},
		"paho beside a busy loop":    {1.41, 0.72, 0, 0.72},
		"native beside a busy loop":  {0.24, 0.74, 0, 0.24},
		"sharing a core evenly":      {0.5, 0.5, 0, 0.5},
		"under a quota of half":      {0.02, 0, 0.5, 0.5},
		"busy time was rounded down": {0.3, -0.01, 0, 0},
	} {
		var s starvation
		var got float64
		for range 100 {
			got = s.add(c.queued, c.others, c.throttled) / 100
		}
		if math.Abs(got-c.want) > 1e-3 {
			t.Errorf("%s: %g s in each second, want %g", name, got, c.want)
		}
	}
}

func TestStarvationSurvivesIntervalsShorterThanATick(t *testing.T) {
	var s starvation
	var got float64
	for i := range 1000 {
		got = s.add(0.005, 0.01*float64(i%2), 0)
	}
	if math.Abs(got-5) > 0.02 {
		t.Errorf("got %g s, want 5", got)
	}
}
