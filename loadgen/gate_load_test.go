package loadgen

import (
	"testing"
	"time"

	"mqlab/loadgen/internal/config"
)

func TestAPilotSetsTheLengthsOfARound(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		pilot            pilot
		own              time.Duration
		choose           bool
		warmup, duration time.Duration
	}{
		"a fast broker":                  {pilot{fill: 3 * ms, overhead: 40 * ms, enough: ms}, 400 * ms, true, 30 * ms, 50 * ms},
		"windows that fill slowly":       {pilot{fill: 275 * ms, overhead: 60 * ms}, 400 * ms, true, 280 * ms, 280 * ms},
		"a broker that is slow to start": {pilot{overhead: 4995 * ms}, 400 * ms, true, 500 * ms, 5000 * ms},
		"a low rate":                     {pilot{overhead: 80 * ms, enough: 2000 * ms}, 400 * ms, true, 40 * ms, 400 * ms},
		"a duration that is set":         {pilot{fill: 3 * ms, overhead: 80 * ms}, 2000 * ms, false, 200 * ms, 2000 * ms},
	} {
		if warmup, duration := c.pilot.lengths(c.own, c.choose); warmup != c.warmup || duration != c.duration {
			t.Errorf("%s: got %v and %v, want %v and %v", name, warmup, duration, c.warmup, c.duration)
		}
	}
}

func TestOnlyASteadyLoadHasItsLengthsChosen(t *testing.T) {
	for text, want := range map[string]bool{
		"rate: 10": true, "rate: max": true, "rate: 10..100": false, "rate: 10 then 20": false, "messages: 5": false, "stay: 1s": false, "publishers: 0": false,
		"reconnect: true": true, "fault: reset at 1s": false,
	} {
		s, err := config.Parse("s.yaml", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		if got := publishesThroughout(&s.Cases()[0].Load); got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}
