package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqlab/broker"
	"mqlab/internal/testenv"
	"mqlab/record"
)

// searchClients runs a search with idle subscribers, whose outcome does not depend on the machine's speed.
func searchClients(t *testing.T, code int, flags ...string) (*invocation, *record.Capacity) {
	t.Helper()
	idle := scenarioFile(t, "clients: 8\nduration: 100ms\nsample-interval: 100ms\nrepeat: 2\ngroups: [{role: subscriber}]")
	in := mqlab(t, code, append([]string{"capacity", idle, "--vary", "clients", "--long-trial", "300ms", "--out", "out"}, flags...)...)
	_, index, err := record.Read(filepath.Join(in.dir, "out"))
	if err != nil {
		t.Fatal(err)
	}
	return in, index.Capacity
}

func TestCapacityFindsAKnownLimit(t *testing.T) {
	t.Parallel()
	var in *invocation
	var found *record.Capacity
	// Other tests can keep the generator from running. The answer is then rightly "at least", so such a search is repeated.
	for range 5 {
		in, found = searchClients(t, 0, "--clients", "16", "--max", "24", "--precision", "1%", "--connect-rate", "100",
			"--broker", "exec:'"+program+"' broker --mqtt 127.0.0.1:{port} --max-connections 21")
		if !slices.ContainsFunc(found.Trials, func(trial record.Trial) bool { return !trial.Passed && trial.GeneratorLimited }) {
			break
		}
	}
	last, long := found.Trials[len(found.Trials)-2], found.Trials[len(found.Trials)-1]
	if found.Load == nil || *found.Load != 21 || found.AtLeast || !strings.Contains(found.Limit, "connect_failures") || last.Passed {
		t.Fatalf("a broker that takes 21 clients: %+v\n%s", found, &in.stdout)
	}
	if long.Load != *found.Load || !long.Passed || long.DurationS != 0.3 {
		t.Errorf("the last trial was %+v", long)
	}
	for _, trial := range found.Trials[len(found.Trials)-3 : len(found.Trials)-1] {
		if runs := in.summary("out/" + trial.Part).Runs; runs != 2 {
			t.Errorf("%+v was confirmed with %d repetitions", trial, runs)
		}
	}
	if _, err := os.Stat(filepath.Join(in.dir, "out", "throughput.png")); err != nil {
		t.Error(err)
	}
}

func TestCapacitySaysAtLeastWhereTheBrokerMetEveryLoad(t *testing.T) {
	t.Parallel()
	in, found := searchClients(t, 0, "--max", "12", "--broker", "mqtt://"+embeddedBroker(t, broker.Limits{}))
	if found.Load == nil || *found.Load != 12 || !found.AtLeast || !strings.Contains(in.stdout.String(), "at least 12") {
		t.Errorf("%+v\n%s", found, &in.stdout)
	}
}

func TestCapacityRefusesABadPrecision(t *testing.T) {
	t.Parallel()
	for _, precision := range []string{"5", "0%", "-5%", "NaN%", "101%"} {
		start(t, nil, "capacity", "bench-100", "--broker", "process", "--precision", precision).exits(exitBadInput, "--precision: write a percentage")
	}
}

func TestCapacityThatNoLoadMeetsIsAFinding(t *testing.T) {
	t.Parallel()
	_, found := searchClients(t, 1, "--clients", "2", "--broker", "process", "--threshold", "broker_memory_peak_bytes<1")
	if found.Load != nil || slices.ContainsFunc(found.Trials, func(trial record.Trial) bool { return trial.Passed }) {
		t.Errorf("%+v", found)
	}
}

func TestCapacityGivesNoAnswerWithoutABrokerOrAMetric(t *testing.T) {
	t.Parallel()
	in, found := searchClients(t, 3, "--broker", "process", "--threshold", "latency_p99_ms<5")
	if found.Load != nil || !strings.Contains(in.stderr.String(), "latency_p99_ms cannot be measured") {
		t.Errorf("%+v\n%s", found, &in.stderr)
	}
	start(t, nil, "capacity", "gate", "--broker", "exec:"+testenv.Program(t, "false")+" {port}").exits(3, "the broker")
}

func TestCapacityNamesALimitThatComesFromTheScenario(t *testing.T) {
	t.Parallel()
	for subscriber, want := range map[string]string{"topics: elsewhere": "no subscription matches", "stay: 1ms, away: 10s": "next to no deliveries", "consume-delay: 50ms": "consume-delay leaves"} {
		file := scenarioFile(t, "rate: 30\nduration: 1s\nsample-interval: 100ms\nrepeat: 1\n"+
			"groups: [{role: publisher, count: 1}, {role: subscriber, count: 1, "+subscriber+"}]")
		in := start(t, nil, "capacity", file, "--broker", "process", "--threshold", "lost==0", "--threshold", "send_lag_p50_ms<0")
		testenv.Eventually(t, want, func() bool { return strings.Contains(in.stderr.String(), want) })
	}
}
