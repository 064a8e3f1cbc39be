package main

import (
	"encoding/json"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"mqlab/record"
)

// warnsWithCause requires that there is a warning with the code, and that each has one of the causes.
func (s summary) warnsWithCause(code string, causes ...record.Cause) {
	s.t.Helper()
	var warnings []record.Warning
	if err := json.Unmarshal(s.Warnings, &warnings); err != nil {
		s.t.Fatal(err)
	}
	warnings = slices.DeleteFunc(warnings, func(w record.Warning) bool { return w.Code != code })
	if len(warnings) == 0 || slices.ContainsFunc(warnings, func(w record.Warning) bool { return !slices.Contains(causes, w.Cause) }) {
		s.t.Errorf("want %s with a cause among %v, got %s", code, causes, s.Warnings)
	}
}

// slowBroker returns the URL of a broker that takes any number of messages and delivers at most 100 a second.
func slowBroker(t *testing.T) string {
	t.Helper()
	return faultyBroker(t, deliveries(func(_ int, packet []byte) []byte {
		time.Sleep(10 * time.Millisecond) // This pause is the injected fault.
		return packet
	}))
}

// Other tests can keep the generator from running, and mqlab then names the generator as the cause. So this test does not
// run in parallel, and it repeats a run in which the tests of another package starved the generator.
func TestABacklogThatGrowsIsReportedThoughNothingIsLost(t *testing.T) {
	var s summary
	for range 8 {
		s = runBrief(t, "bench-100", "--broker", slowBroker(t), "--clients", "2", "--rate", "200", "--duration", "2s")
		s.exact(400, 400)
		if len(s.warningsOf("generator_saturated")) == 0 {
			break
		}
	}
	s.warnsWithCause("backlog_growing", record.BrokerBacklog)
}

func TestCapacityIsALoadThatIsSustainedWhateverTheThresholds(t *testing.T) {
	t.Parallel()
	in := start(t, nil, "capacity", "bench-100", "--broker", slowBroker(t), "--clients", "2", "--rate", "200", "--max", "200", "--threshold", "lost==0",
		"--duration", "1s", "--repeat", "1", "--baseline", "0s", "--cooldown", "0s", "--precision", "100%", "--long-trial", "2s", "--out", "out").exits(0)
	_, index, err := record.Read(filepath.Join(in.dir, "out"))
	if err != nil {
		t.Fatal(err)
	}
	found := index.Capacity
	confirmed := slices.ContainsFunc(found.Trials, func(trial record.Trial) bool {
		return trial.Passed && trial.Load == *found.Load && trial.DurationS == 2
	})
	if *found.Load > 100 || found.Trials[0].Passed || !confirmed {
		t.Errorf("a broker that delivers 100 a second has the capacity %v, after %+v", *found.Load, found.Trials)
	}
}

func TestProbesOfAnotherPartysBrokerKeepTheRandomPrefix(t *testing.T) {
	t.Parallel()
	bare := make(chan string, 1)
	url := faultyBroker(t, deliveries(func(_ int, packet []byte) []byte {
		// After the fixed header and the topic's length comes the topic. These packets are short.
		if topic := string(packet[4:]); topic[:5] == "pair/" {
			select {
			case bare <- topic:
			default:
			}
		}
		return nil
	}))
	s := runBrief(t, "bench-100", "--broker", url, "--clients", "2", "--drain", "1s", "--size", "16")
	s.warnsWithCause("loss_cause", record.NothingDelivered)
	if s.warns("--random-prefix=false"); len(bare) > 0 {
		t.Errorf("a probe published %q", <-bare)
	}
}
