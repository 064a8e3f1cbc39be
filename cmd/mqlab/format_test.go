package main

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestFormatPrintsOnlyTheHistory(t *testing.T) {
	t.Parallel()
	var names []string
	// The second run fails a threshold, which does not make its measurements incomplete.
	for code, threshold := range []string{"lost==0", "delivered<1"} {
		run := startBrief(t, "pairs", "--clients", "2", "--broker", "process", "--format", "bencher", "--threshold", threshold).exits(code, "Report: ")
		var got map[string][]struct {
			Measures map[string]struct{ Value float64 }
		}
		if err := json.Unmarshal([]byte(run.stdout.String()), &got); err != nil || len(got) != 1 {
			t.Fatalf("%v in %s", err, &run.stdout)
		}
		names = slices.AppendSeq(names, maps.Keys(got))
		if rate := got[names[code]][0].Measures["delivered_per_s"].Value; rate != run.summary("out").mean("delivered_per_s") {
			t.Errorf("the rate is %v, which is not that of summary.json", rate)
		}
		out := filepath.Join(run.dir, "out")
		saved, err := os.ReadFile(filepath.Join(out, "github-smaller.json"))
		if again := mqlab(t, code, "report", out, "--format", "github-smaller"); err != nil || again.stdout.String() != string(saved) {
			t.Errorf("%v; report printed %s, and run saved %s", err, &again.stdout, saved)
		}
	}
	if names[0] != names[1] {
		t.Errorf("two runs of one load are named %q", names)
	}
}

func TestFormatPrintsNothingOfAFailedRun(t *testing.T) {
	t.Parallel()
	run := startBrief(t, "pairs", "--clients", "2", "--broker", "process", "--broker", "broken=exec:exit 1 {port}", "--format", "bencher").exits(exitFailed)
	out := filepath.Join(run.dir, "out")
	again := start(t, nil, "report", out, "--format", "bencher").exits(exitFailed, "kept out of the history")
	if _, err := os.Stat(filepath.Join(out, "bencher.json")); err == nil || run.stdout.String()+again.stdout.String() != "" {
		t.Errorf("the file gives %v; run printed %q, and report %q", err, &run.stdout, &again.stdout)
	}
}

func TestUnknownFormatIsRefusedBeforeAnythingRuns(t *testing.T) {
	t.Parallel()
	for _, args := range [][]string{{"run", "pairs"}, {"report", "."}} {
		in := start(t, nil, append(args, "--format", "json")...).exits(exitBadInput, `"json"`, "text, bencher, bencher-v0, github-smaller, github-bigger")
		if left, err := os.ReadDir(in.dir); err != nil || len(left) > 0 {
			t.Errorf("%v left %v: %v", args, left, err)
		}
	}
}
