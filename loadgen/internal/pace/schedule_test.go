package pace

import (
	"math"
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/spec"
)

func steady(rate float64, length time.Duration) spec.Rate {
	return spec.Rate{Segments: []spec.Segment{{Length: length, From: rate, To: rate}}}
}

// dueTimes merges the schedules of evenly spread publishers.
func dueTimes(t *testing.T, rate spec.Rate, count int64, publishers int) []int64 {
	t.Helper()
	var all []int64
	for i := range publishers {
		s, last := NewSchedule(rate, count, float64(i)/float64(publishers), uint64(i)), int64(0)
		for s.Left() > 0 {
			due := s.Next()
			if due < last {
				t.Fatalf("publisher %d goes back from %d to %d", i, last, due)
			}
			all, last = append(all, due), due
		}
	}
	slices.Sort(all)
	return all
}

func before(times []int64, t time.Duration) int {
	n, _ := slices.BinarySearch(times, int64(t))
	return n
}

func TestRateTimesDurationAreDue(t *testing.T) {
	for _, c := range []struct {
		rate             float64
		length           time.Duration
		publishers, want int
	}{
		{10, 10 * time.Second, 50, 5000},
		{200, time.Second, 1, 200}, // a 5 ms interval
		{0.1, 30 * time.Second, 7, 21},
		{0.5, 3 * time.Second, 10, 15},
		{3, 100 * time.Millisecond, 10, 3},
		{1.1, 10 * time.Second, 3, 33},
		{0, time.Second, 3, 0},
	} {
		for _, poisson := range []bool{false, true} {
			rate := steady(c.rate, c.length)
			rate.Poisson = poisson
			if times := dueTimes(t, rate, 0, c.publishers); len(times) != c.want || before(times, c.length) != c.want {
				t.Errorf("%+v, Poisson %v: %d due, %d of them in time", c, poisson, len(times), before(times, c.length))
			}
		}
	}
}

func TestPublishersAreSpreadEvenly(t *testing.T) {
	for i, due := range dueTimes(t, steady(10, time.Second), 0, 500) {
		if want := int64(i) * 200_000; due != want {
			t.Fatalf("message %d is due at %d, want %d", i, due, want)
		}
	}
}

func TestRampsAndSteps(t *testing.T) {
	times := dueTimes(t, spec.Rate{Segments: []spec.Segment{
		{Length: 2 * time.Second, From: 0, To: 100},
		{Length: time.Second},
		{Length: time.Second, From: 30, To: 30},
		{Length: 2 * time.Second, From: 100, To: 0},
	}}, 0, 4)
	for seconds, want := range []int{0, 25, 100, 100, 130, 205, 230} {
		if got := before(times, time.Duration(seconds)*time.Second); got != 4*want {
			t.Errorf("%d due in the first %d s, want %d", got, seconds, 4*want)
		}
	}
}

func TestFixedCountOutlastsItsSegment(t *testing.T) {
	got := dueTimes(t, steady(2, time.Second), 5, 1)
	if want := []int64{0, 5e8, 1e9, 15e8, 2e9}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestPoissonGapsAreExponential(t *testing.T) {
	rate := steady(1000, 50*time.Second)
	rate.Poisson = true
	times := dueTimes(t, rate, 0, 1)
	if !slices.Equal(times, dueTimes(t, rate, 0, 1)) {
		t.Error("the same seed gave other times")
	}
	for _, means := range []float64{0.1, 1, 3} {
		var longer float64
		for i := 1; i < len(times); i++ {
			if float64(times[i]-times[i-1]) > means*1e6 {
				longer++
			}
		}
		if got, want := longer/float64(len(times)), math.Exp(-means); math.Abs(got-want) > 0.01 {
			t.Errorf("%.3f of the gaps exceed %v times the mean, want %.3f", got, means, want)
		}
	}
}
