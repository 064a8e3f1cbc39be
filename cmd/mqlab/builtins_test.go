package main

import (
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/loadgen/scenario"
)

// shortForm is a built-in, cut down to half a second, and what each of its result folders must then count.
type shortForm struct {
	flags string
	want  map[string]traffic
}

type traffic struct{ published, delivered float64 }

// open stands for a count that follows from the seed or the machine's speed. All that is published must still arrive.
const open = -1

func one(published, delivered float64) map[string]traffic {
	return map[string]traffic{"": {published, delivered}}
}

var mqttBuiltins = map[string]shortForm{
	"bench-0":     {"", one(0, 0)},
	"bench-100":   {"", one(250, 250)},
	"bench-1000":  {"--clients 200", one(500, 500)},
	"roles":       {"--clients 10 --duration 200ms", map[string]traffic{"idle": {}, "subscribers": {}, "publishers": {20, 0}, "half-and-half": {10, 10}}},
	"one-shot":    {"", one(30, open)},
	"pairs":       {"--clients 40 --rate 4", one(40, 40)},
	"fan-out":     {"--clients 41 --rate 4", one(2, 80)},
	"fan-in":      {"--clients 45 --rate 4", one(80, 80)},
	"connections": {"--clients 30", one(0, 0)},
	"churn":       {"--clients 30 --waves 3 --duration 100ms", one(0, 0)},
	"gate":        {"--rate 40", one(1000, 1000)},
	"peers": {"--clients 6 --duration 100ms", map[string]traffic{
		"batched": {open, open}, "qos-1": {open, open}, "unbatched": {open, open}, "fan-out": {open, open}, "fan-in": {open, open},
		"4-kib": {open, open}, "idle": {}, "bench-1000": {3, 3},
	}},
}

var amqpBuiltins = map[string]shortForm{
	"amqp-queue":   {"", one(350, 350)},
	"amqp-fan-out": {"--clients 21", one(5, 100)},
	"amqp-study":   {"--case clients-10", one(35, 35)},
}

func (f shortForm) check(t *testing.T, name, broker string) {
	t.Parallel()
	in := startBrief(t, name, append(strings.Fields(f.flags), "--broker", broker)...).exits(0)
	for folder, want := range f.want {
		s := in.summary("out/" + folder)
		if want.published == open {
			want.published = max(s.mean("published"), 1)
		}
		if want.delivered == open {
			want.delivered = max(s.mean("expected"), want.published)
		}
		s.exact(want.published, want.delivered)
		s.has(map[string]float64{"connect_failures": 0, "foreign": 0, "misrouted": 0})
	}
}

func TestEveryBuiltinCountsExactly(t *testing.T) {
	t.Parallel()
	for _, name := range scenario.Builtins() {
		form, isMQTT := mqttBuiltins[name]
		if !isMQTT {
			form = amqpBuiltins[name]
		}
		if form.want == nil {
			t.Errorf("%s has no short form", name)
		}
		t.Run(name, func(t *testing.T) { form.check(t, name, "process") })
		if isMQTT {
			t.Run(name+" on Mosquitto", func(t *testing.T) {
				testenv.Program(t, "mosquitto")
				form.check(t, name, "mosquitto")
			})
		}
	}
}

func TestScenariosListsTheBuiltins(t *testing.T) {
	t.Parallel()
	var names []string
	for line := range strings.Lines(mqlab(t, 0, "scenarios").stdout.String()) {
		names = append(names, strings.Fields(line)[0])
	}
	if !slices.Equal(names, scenario.Builtins()) {
		t.Errorf("listed %v", names)
	}
}

func TestFlagsReachTheScenarioAsTyped(t *testing.T) {
	t.Parallel()
	got := mqlab(t, 0, "run", "bench-100", "--dry-run", "--retain", "--text", "a,b", "--threshold", "lost<1", "--threshold=duplicated<1").stdout.String()
	for _, want := range []string{"\nretain: true\n", "\ntext: a,b\n", "\nthreshold:\n  - lost<1\n  - duplicated<1\n"} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}
