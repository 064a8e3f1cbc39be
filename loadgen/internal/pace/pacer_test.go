package pace

import (
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/clock"
)

func started(tb testing.TB) *Pacer {
	tb.Helper()
	p, err := Start()
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(p.Stop)
	return p
}

func TestAlarmsRingOnceAndNeverEarly(t *testing.T) {
	p := started(t)
	const n = 200
	fired := make(chan int, 2*n)
	for i := range n {
		at := clock.Now() + int64(i%17)*300_000
		a := &Alarm{Fire: func() {
			if early := at - clock.Now(); early > 0 {
				t.Errorf("alarm %d fired %d ns early", i, early)
			}
			fired <- i
		}}
		// The second call replaces the first time, for which the pacer may already be asleep.
		p.Set(a, at+int64(time.Hour))
		p.Set(a, at)
	}
	seen := map[int]bool{}
	for range n {
		select {
		case i := <-fired:
			seen[i] = true
		case <-time.After(30 * time.Second): // this only ends a test that has hung
			t.Fatalf("only %d alarms fired", len(seen))
		}
	}
	if len(seen) != n {
		t.Errorf("%d distinct alarms in %d fires", len(seen), n)
	}
}

// BenchmarkLateness measures how late the pacer and time.Sleep are on bench-1000's schedule, which has a message every 200 µs.
func BenchmarkLateness(b *testing.B) {
	const period = 200_000
	report := func(b *testing.B, late []int64) {
		slices.Sort(late)
		b.ReportMetric(float64(late[len(late)/2])/1e3, "median-µs")
		b.ReportMetric(float64(late[len(late)*99/100])/1e3, "p99-µs")
	}
	b.Run("pacer", func(b *testing.B) {
		p, late, done := started(b), make([]int64, 0, b.N), make(chan struct{})
		a, due := &Alarm{}, clock.Now()+period
		a.Fire = func() {
			if late = append(late, clock.Now()-due); len(late) == b.N {
				close(done)
				return
			}
			due += period
			p.Set(a, due)
		}
		p.Set(a, due)
		<-done
		report(b, late)
	})
	b.Run("time.Sleep", func(b *testing.B) {
		late, due := make([]int64, b.N), clock.Now()
		for i := range late {
			due += period
			time.Sleep(time.Duration(due - clock.Now()))
			late[i] = clock.Now() - due
		}
		report(b, late)
	})
}
