package main

import (
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mqlab/record"
)

func TestTheTargetMqlabIsRecordedAsMqlabEqualsProcess(t *testing.T) {
	t.Parallel()
	var brokers []record.Broker
	for _, target := range []string{"mqlab", "mqlab=process"} {
		in := mqlab(t, 0, slices.Concat([]string{"run", "bench-0", "--out", "out", "--broker", target}, brief)...)
		results, _, err := record.Read(filepath.Join(in.dir, "out"))
		if err != nil {
			t.Fatal(err)
		}
		brokers = append(brokers, results[0].Experiment.Broker)
	}
	if b := brokers[0]; b.Label != "mqlab" || b.Kind != record.Process || !reflect.DeepEqual(b, brokers[1]) {
		t.Errorf("got %+v and %+v", b, brokers[1])
	}
}

func TestTheBundledBrokerIsCalledMqlabAndKeepsItsLabel(t *testing.T) {
	t.Parallel()
	in := startBrief(t, "bench-0", "--broker", "process", "--broker", "other=process", "--broker-option", "mqlab.env=GOGC=400").
		exits(0, "bench-0 mqlab: repetition 1 of 2", "bench-0 other: repetition 2 of 2")
	results, _, err := record.Read(filepath.Join(in.dir, "out", "process"))
	if err != nil {
		t.Fatal(err)
	}
	if label := results[0].Experiment.Broker.Label; label != "process" {
		t.Errorf("the label is %q", label)
	}
}

func TestABrokerOptionTakesTheLabelOrTheNameThatIsShown(t *testing.T) {
	t.Parallel()
	dryRun := func(exit int, second string, options ...string) *invocation {
		args := []string{"run", "bench-0", "--dry-run", "--broker", "process", "--broker", second}
		for _, option := range options {
			args = append(args, "--broker-option", option)
		}
		return mqlab(t, exit, args...)
	}
	for _, c := range []struct{ second, name, label string }{
		{"other=process", "mqlab", "process"},
		{"container", "mqlab (process)", "process"},
		{"container", "mqlab (container)", "container"},
		{"mqlab", "mqlab (process)", "process"},
	} {
		byName, byLabel := dryRun(0, c.second, c.name+".env=A=1").stdout.String(), dryRun(0, c.second, c.label+".env=A=1").stdout.String()
		if byName != byLabel || !strings.Contains(byName, "A=1") {
			t.Errorf("%s gives\n%s\nand %s gives\n%s", c.name, byName, c.label, byLabel)
		}
	}
	for want, in := range map[string]*invocation{
		"use mqlab (process) or mqlab (container)": dryRun(2, "container", "mqlab.env=A=1"),
		"process and mqlab are the same broker":    dryRun(2, "other=process", "process.arg=--token", "mqlab.arg=sesame"),
		"as a cluster, but not mqlab;":             dryRun(2, "other=process", "process.nodes=2"),
	} {
		if got := in.stderr.String(); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
