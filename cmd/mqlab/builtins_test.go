package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"mqlab/broker"
	"mqlab/internal/testenv"
	"mqlab/loadgen"
	"mqlab/loadgen/scenario"
	"mqlab/record"
)

// shortForm is a built-in, cut down to half a second, and what each of its result folders must then count.
type shortForm struct {
	flags string
	want  map[string]traffic
}

type traffic struct{ published, delivered int64 }

// open stands for a count that follows from the seed or the machine's speed. All that is published must still arrive.
const open = -1

func one(published, delivered int64) map[string]traffic {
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
	"amqp-study": {"--duration 200ms --rate 5", map[string]traffic{
		"clients-0": {}, "clients-10": {7, 7}, "clients-100": {70, 70}, "clients-1000": {700, 700},
	}},
}

// check goes by the raw records: drawing each folder's charts would take longer than its load.
func (f shortForm) check(t *testing.T, name, url string) {
	t.Parallel()
	cmd := &cobra.Command{}
	overrides := scenarioFlags(cmd)
	if err := cmd.ParseFlags(slices.Concat(brief, strings.Fields(f.flags), []string{"--broker", url, "--out", t.TempDir()})); err != nil {
		t.Fatal(err)
	}
	s, err := scenario.Load(name, overrides()...)
	if err != nil {
		t.Fatal(err)
	}
	dir, err := loadgen.Run(t.Context(), s, loadgen.Options{})
	if err != nil {
		t.Fatal(err)
	}
	results, _, err := record.Read(dir)
	if err != nil || len(results) != len(f.want) {
		t.Fatalf("%d result folders, want %d: %v", len(results), len(f.want), err)
	}
	for _, r := range results {
		got, want := r.Repetitions[0].Counts, f.want[r.Experiment.Scenario.Case]
		if want.published == open {
			want.published = max(got.Published, 1)
		}
		if want.delivered == open {
			want.delivered = max(got.Expected, want.published)
		}
		faults := got.Lost + got.Duplicated + got.OutOfOrder + got.Foreign + got.Misrouted + got.ConnectFailures + got.Disconnects
		if (traffic{got.Published, got.Delivered}) != want || faults != 0 {
			t.Errorf("%s: got %+v, want %+v and no fault", r.Dir, got, want)
		}
	}
}

func TestEveryBuiltinCountsExactly(t *testing.T) {
	t.Parallel()
	if len(mqttBuiltins)+len(amqpBuiltins) != len(scenario.Builtins()) {
		t.Error("a built-in has no short form")
	}
	mqtt, amqp := embedded(t, broker.Limits{}), testenv.FreeAddr(t)
	testenv.Serve(t, exec.Command(program, "broker", "--amqp", amqp), amqp)
	for name, form := range mqttBuiltins {
		t.Run(name, func(t *testing.T) { form.check(t, name, "mqtt://"+mqtt) })
	}
	for name, form := range amqpBuiltins {
		t.Run(name, func(t *testing.T) { form.check(t, name, "amqp://guest:guest@"+amqp) })
	}
}

func TestEveryMQTTBuiltinCountsExactlyOnMosquitto(t *testing.T) {
	t.Parallel()
	mosquitto := testenv.StartMosquitto(t, testenv.MosquittoOptions{})
	for name, form := range mqttBuiltins {
		t.Run(name, func(t *testing.T) { form.check(t, name, mosquitto.Plain) })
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
