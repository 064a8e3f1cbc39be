package main

import (
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"mqlab/broker"
	"mqlab/internal/testenv"
	"mqlab/loadgen"
	"mqlab/loadgen/scenario"
	"mqlab/record"
)

// shortForm is a built-in scenario, the flags that shorten it, and the counts that each of its loads must then have.
type shortForm struct {
	name, flags string
	want        []traffic
}

type traffic struct{ published, delivered int64 }

var mqttBuiltins = []shortForm{
	{"bench-0", "--duration 100ms", []traffic{{0, 0}}},
	{"bench-100", "--duration 300ms", []traffic{{150, 150}}},
	{"bench-1000", "--duration 300ms --clients 20", []traffic{{30, 30}}},
	{"roles", "--duration 100ms --clients 10", []traffic{{0, 0}, {0, 0}, {10, 0}, {5, 5}}},
	{"one-shot", "", []traffic{{30, 597}}}, // The default seed decides the topics, and so the deliveries.
	{"pairs", "--duration 250ms --clients 20 --rate 8", []traffic{{20, 20}}},
	{"fan-out", "--duration 250ms --clients 21 --rate 8", []traffic{{2, 40}}},
	{"fan-in", "--duration 250ms --clients 25 --rate 8", []traffic{{40, 40}}},
	{"connections", "--duration 100ms --clients 10", []traffic{{0, 0}}},
	{"churn", "--duration 100ms --clients 10 --waves 2", []traffic{{0, 0}}},
	{"backlog", "--duration 300ms --clients 6", []traffic{{90, 90}}}, // The end of publishing brings the offline clients back.
	{"retained", "--duration 300ms --clients 12", []traffic{{2, 0}}},
	{"reconnect-storm", "--duration 250ms --clients 6 --rate 8", []traffic{{12, 20}}},
	{"durability", "--case no-fault --clients 6 --messages 20", []traffic{{60, 60}}}, // Its faults need a broker that mqlab starts.
	{"durable-mqtt", "--clients 6 --messages 20 --duration 500ms --case paced", []traffic{{60, 60}}},
	{"durable-mqtt", "--clients 6 --messages 100 --case max", []traffic{{300, 300}}},
	{"gate", "--duration 250ms --rate 40", []traffic{{500, 500}}},
	{"peers", "--case batched --clients 6 --messages 300", []traffic{{900, 900}}},
	{"peers", "--case qos-1 --clients 6 --messages 20", []traffic{{60, 60}}},
	{"peers", "--case unbatched --clients 6 --messages 5", []traffic{{15, 15}}},
	{"peers", "--case fan-out --clients 6 --messages 300", []traffic{{300, 1500}}},
	{"peers", "--case fan-in --clients 6 --messages 40", []traffic{{200, 200}}},
	{"peers", "--case 4-kib --clients 6 --messages 40", []traffic{{120, 120}}},
	{"peers", "--case idle --clients 6 --duration 100ms", []traffic{{0, 0}}},
}

var amqpBuiltins = []shortForm{
	{"amqp-queue", "--duration 300ms --clients 40", []traffic{{84, 84}}},
	{"amqp-fan-out", "--duration 300ms --clients 11", []traffic{{3, 30}}},
	{"amqp-study", "--duration 300ms --case clients-10", []traffic{{21, 21}}},
	{"durable-amqp", "--messages 100", []traffic{{400, 400}, {400, 0}}},
	{"peers-amqp", "--clients 8 --messages 100", []traffic{{400, 400}, {400, 400}, {400, 400}}},
}

// transportBuiltins set a transport, so they need a broker that mqlab starts.
var transportBuiltins = []shortForm{
	{"peers-tls", "--clients 6 --messages 300", []traffic{{900, 900}, {900, 900}}},
	{"peers-ws", "--clients 6 --messages 300", []traffic{{900, 900}, {900, 900}}},
	{"peers-tls-clients", "--clients 6 --case idle --duration 100ms", []traffic{{0, 0}}},
	{"peers-tls-clients", "--clients 6 --case after-64-kib --rate 10 --duration 200ms", []traffic{{6, 6}}},
}

// check runs the scenario and checks its raw records. It does so in this process, where the race detector sees the generator.
func (f shortForm) check(t *testing.T, target string) {
	t.Parallel()
	cmd := &cobra.Command{}
	overrides := scenarioFlags(cmd)
	flags := strings.Fields("--repeat 1 --baseline 0s --cooldown 0s --sample-interval 100ms " + f.flags)
	if target == "process" && runtime.GOOS == "linux" {
		// Otherwise the run would pin this whole process, and every program that another test starts meanwhile, to the generator's cores.
		flags = append(flags, "--broker-cores", strconv.Itoa(runtime.NumCPU()))
	}
	if err := cmd.ParseFlags(append(flags, "--broker", target, "--out", t.TempDir())); err != nil {
		t.Fatal(err)
	}
	s, err := scenario.Load(f.name, overrides()...)
	if err != nil {
		t.Fatal(err)
	}
	dir, err := loadgen.Run(t.Context(), s, loadgen.Options{Executable: program})
	if err != nil {
		t.Fatal(err)
	}
	results, _, err := record.Read(dir)
	if err != nil || len(results) != len(f.want) {
		t.Fatalf("%d result folders, want %d: %v", len(results), len(f.want), err)
	}
	for i, r := range results {
		got, want := r.Repetitions[0].Counts, f.want[i]
		anomalies := got.Lost + got.Duplicated + got.OutOfOrder + got.Foreign + got.Misrouted + got.ConnectFailures + got.Disconnects
		if (traffic{got.Published, got.Delivered}) != want || anomalies != 0 {
			t.Errorf("%s: got %+v, want %+v and no anomaly", r.Dir, got, want)
		}
	}
}

func TestEveryBuiltinCountsExactly(t *testing.T) {
	t.Parallel()
	for _, name := range scenario.Builtins() {
		if !slices.ContainsFunc(slices.Concat(mqttBuiltins, amqpBuiltins, transportBuiltins), func(f shortForm) bool { return f.name == name }) {
			t.Errorf("%s has no short form", name)
		}
	}
	mqtt, amqp := embeddedBroker(t, broker.Limits{}), testenv.FreeAddr(t)
	testenv.Serve(t, exec.Command(program, "broker", "--mqtt", "127.0.0.1:0", "--amqp", amqp), amqp)
	for _, form := range mqttBuiltins {
		t.Run(form.name, func(t *testing.T) { form.check(t, "mqtt://"+mqtt) })
	}
	for _, form := range amqpBuiltins {
		t.Run(form.name, func(t *testing.T) { form.check(t, "amqp://guest:guest@"+amqp) })
	}
	for _, form := range transportBuiltins {
		t.Run(form.name, func(t *testing.T) { form.check(t, "process") })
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
