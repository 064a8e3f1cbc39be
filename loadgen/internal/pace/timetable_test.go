package pace

import (
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

func TestTimetable(t *testing.T) {
	const ms = time.Millisecond
	rate, closedLoop := steady(10, 400*ms), spec.Rate{Max: true}
	// Each timetable is that of the second of two publishers, whose phase is 0.5, and has an offset of 1000 ms.
	for name, c := range map[string]struct {
		warmup    time.Duration
		group     spec.Group
		timesMs   []int64
		dueInTime int64
	}{
		"steady":      {0, spec.Group{Rate: rate}, []int64{1050, 1150, 1250, 1350}, 4},
		"warm-up":     {200 * ms, spec.Group{Rate: rate}, []int64{1050, 1150, 1250, 1350, 1450, 1550}, 4},
		"absences":    {200 * ms, spec.Group{Rate: rate, Stay: 200 * ms, Away: 100 * ms}, []int64{1050, 1250, 1350, 1550}, 3},
		"transient":   {0, spec.Group{Rate: rate, Messages: 2, Transient: true}, []int64{1000, 1100}, 2},
		"closed loop": {0, spec.Group{Rate: closedLoop, Messages: 3}, []int64{1000, 1000, 1000}, 0},
	} {
		c.group.Role, c.group.Count = spec.Publisher, 2
		p, err := plan.New(&spec.Load{Warmup: c.warmup, Duration: 400 * ms, Groups: []spec.Group{c.group}}, "token")
		if err != nil {
			t.Fatal(err)
		}
		times, due, dueInTime := NewTimetable(p, 1)
		times.Offset = int64(time.Second)
		var got []int64
		for at := times.Next(); at != Never && len(got) < 100; at = times.Next() {
			got = append(got, at/int64(ms))
		}
		if !slices.Equal(got, c.timesMs) || due != int64(len(got)) || dueInTime != c.dueInTime {
			t.Errorf("%s: due at %v ms, counted as %d with %d after the warm-up; want %v with %d", name, got, due, dueInTime, c.timesMs, c.dueInTime)
		}
	}
}

func TestAbsence(t *testing.T) {
	a := newAbsence(3, 1, 12, 0.5)
	var away []int64
	for at := range int64(12) {
		if a.Covers(at) {
			away = append(away, at)
		}
	}
	if want := []int64{2, 6, 10}; !slices.Equal(away, want) {
		t.Errorf("away at %v, want %v", away, want)
	}
}

func TestAClientThatWouldNeverLeaveIsStaggeredOverItsStay(t *testing.T) {
	for _, c := range []struct {
		stay, away, end time.Duration
		phase           float64
		first           time.Duration
	}{
		{2, 100, 30, 0, 2}, {2, 100, 30, 0.5, 1}, {20, 10, 30, 0, 20},
		// These leave in time, may stay to the end, or have no known end.
		{20, 80, 30, 0.75, 25}, {40, 10, 30, 0, 50}, {2, 100, 0, 0, 102},
	} {
		if got := newAbsence(c.stay, c.away, c.end, c.phase).First; got != c.first {
			t.Errorf("%+v: it first leaves at %v", c, got)
		}
	}
}
