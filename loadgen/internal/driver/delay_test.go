package driver

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestDelayMakesUpForOversleeping(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := Delay{PerMessage: time.Millisecond, overslept: 2500 * time.Microsecond}
		start := time.Now()
		for range 4 {
			d.Wait(t.Context())
		}
		if took := time.Since(start); took != 1500*time.Microsecond {
			t.Errorf("four messages took %v more, want 1.5ms", took)
		}
	})
}

// BenchmarkDelay shows that a message takes 250 µs, though a timer that short takes a millisecond.
func BenchmarkDelay(b *testing.B) {
	d := Delay{PerMessage: 250 * time.Microsecond}
	for b.Loop() {
		d.Wait(b.Context())
	}
}
