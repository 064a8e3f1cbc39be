//go:build linux || darwin

package main

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mqlab/record"
)

func TestTheBurnerAddsItsShare(t *testing.T) {
	b := burner{share: 0.1, origin: clock(unix.CLOCK_PROCESS_CPUTIME_ID) - 500*time.Millisecond}
	before := clock(unix.CLOCK_PROCESS_CPUTIME_ID)
	b.catchUp()
	b.catchUp() // burned time does not count as work, so the second call burns almost nothing
	if used := clock(unix.CLOCK_PROCESS_CPUTIME_ID) - before; used < 50*time.Millisecond || b.burned > 54*time.Millisecond {
		t.Errorf("after 500 ms of work it burned %v, and the process used %v", b.burned, used)
	}
}

func TestCountSplitsAnExperimentIntoComparisons(t *testing.T) {
	dir, index := t.TempDir(), record.Index{Parts: []string{baseArm, "slower"}}
	// Three comparisons of three rounds, and one round left over: no change, 4% and 10%.
	for i, costs := range [][]float64{{1, 1, 1, 1}, {1, 1.04, 1.1, 9}} {
		arm := filepath.Join(dir, index.Parts[i])
		if err := (record.Experiment{ID: "x", Broker: record.Broker{Kind: record.Process, Label: index.Parts[i]}}).Write(arm, nil); err != nil {
			t.Fatal(err)
		}
		for round := range 10 {
			rep := record.Repetition{Round: round + 1, Samples: []record.Sample{
				{Broker: record.Usage{CPU: &record.CPU{}}}, {AtS: 1, Broker: record.Usage{CPU: &record.CPU{TotalS: costs[round/3]}}},
			}}
			if err := rep.Write(arm); err != nil {
				t.Fatal(err)
			}
		}
	}
	var out strings.Builder
	if err := errors.Join(index.Write(dir), count(t.Context(), &out, dir, 3)); err != nil || !strings.Contains(out.String(), "| 1 of 3 | 1 of 3 | 2 of 3 | 2 of 3 | 2 of 3 |") {
		t.Errorf("got %v, %s", err, &out)
	}
}
