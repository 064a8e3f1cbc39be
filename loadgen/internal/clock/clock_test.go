package clock

import (
	"testing"
	"time"
)

func TestTheStepOfACoarseClockIsFound(t *testing.T) {
	for _, want := range []int64{100, 1e6, 15_625_000} {
		var reads int64
		got := step(func() int64 {
			if reads++; reads == 70 { // the thread is interrupted
				reads += 500
			}
			return reads / 50 * want
		})
		if got != want {
			t.Errorf("a step of %d ns was measured as %d", want, got)
		}
	}
}

func TestAYearOfTicksConvertsExactly(t *testing.T) {
	const year = 365 * 24 * 3600
	for _, perSecond := range []int64{10_000_000, 24_000_000, 3_000_000_000} {
		if got := nanoseconds(year*perSecond+perSecond/4, perSecond); got != year*1e9+25e7 {
			t.Errorf("at %d Hz: %d ns", perSecond, got)
		}
	}
}

func TestAtAndUnixAgreeWithNow(t *testing.T) {
	const slack = int64(50 * time.Millisecond) // over a step of Go's clock on any system
	before := Now()
	wall := time.Now()
	at := At(wall.Add(time.Hour)) - int64(time.Hour)
	if after := Now(); at < before-slack || at > after+slack {
		t.Errorf("a time between %d and %d is at %d", before, after, at)
	}
	if off := time.Duration(Unix(at) - wall.UnixNano()); off.Abs() > time.Minute {
		t.Errorf("Unix is off by %v", off)
	}
}
