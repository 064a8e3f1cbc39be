package loadgen

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/scenario"
)

func overrides(keysAndValues ...string) (all []scenario.Override) {
	for pair := range slices.Chunk(keysAndValues, 2) {
		all = append(all, scenario.Override{Key: pair[0], Value: pair[1]})
	}
	return all
}

// pairs returns a scenario of one publisher and one subscriber, with keys and values that override it.
func pairs(t *testing.T, keysAndValues ...string) *scenario.Scenario {
	t.Helper()
	s, err := scenario.Load("pairs", overrides(append(keysAndValues, "clients", "2")...)...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestTheProfiledLoadIsTheScenarioAtAnotherLength(t *testing.T) {
	load := func(keys ...string) spec.Load { return (*config.Scenario)(pairs(t, keys...)).Cases()[0].Load }
	for name, c := range map[string]struct {
		keys     []string
		from, to string
		rounds   int
	}{
		"a short burst":   {[]string{"rate", "max"}, "100ms", "500ms", 8},
		"a long ramp":     {[]string{"rate", "10..1000"}, "1h", "500ms", 8},
		"steps":           {[]string{"rate", "10 then 20 then 30 then 40"}, "1m", "500ms", 8},
		"a slow rate":     {[]string{"rate", "0.5"}, "1m", "2s", 4},
		"a fault":         {[]string{"warmup", "8s", "fault", "reset at 10s"}, "4s", "4s", 4},
		"a message count": {[]string{"rate", "10", "messages", "30"}, "3s", "3s", 4},
	} {
		original := load(append(c.keys, "duration", c.from)...)
		got, want := profiledLoad(original, false), load(append(c.keys, "duration", c.to, "baseline", "0s", "cooldown", "0s", "sample-interval", "250ms")...)
		if !reflect.DeepEqual(got, want) || profiledRounds(&got) != c.rounds {
			t.Errorf("%s: got %d rounds of\n%+v, want\n%+v", name, profiledRounds(&got), got, want)
		}
		if !reflect.DeepEqual(original, load(append(c.keys, "duration", c.from)...)) {
			t.Errorf("%s: the measured load was changed", name)
		}
	}
	if got := profiledLoad(load("duration", "10s"), true); got.Duration != 10*time.Second {
		t.Errorf("a load without deliveries lasts %v", got.Duration)
	}
}
