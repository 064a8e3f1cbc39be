//go:build linux || darwin

package main

import (
	"errors"
	"os"
	"path/filepath"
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

func TestScoring(t *testing.T) {
	var s score
	for _, verdict := range []string{
		`{"verdict": "same"}`, `{"verdict": "inconclusive"}`,
		`{"verdict": "worse", "metrics": [{"name": "latency_p99_ms", "gated": true, "verdict": "worse"}]}`,
		`{"verdict": "worse", "metrics": [{"name": "delivered_per_s", "gated": true, "verdict": "worse"}]}`,
	} {
		dir, index := t.TempDir(), record.Index{Parts: []string{"base", "head"}}
		err := errors.Join(index.Write(dir), os.Mkdir(filepath.Join(dir, "comparison"), 0o755), os.WriteFile(filepath.Join(dir, "comparison", "comparison.json"), []byte(verdict), 0o644))
		// The head costs 4% more, except in one disturbed round.
		for i, costs := range [][]float64{{1, 1, 1, 1, 1}, {1.04, 1.04, 9, 1.04, 1.04}} {
			side := filepath.Join(dir, index.Parts[i])
			err = errors.Join(err, record.Experiment{ID: "x", Broker: record.Broker{Kind: record.Process}}.Write(side, nil))
			for round, cost := range costs {
				err = errors.Join(err, record.Repetition{Round: round + 1, Started: time.Unix(2*int64(round), 0), Samples: []record.Sample{
					{Broker: record.Usage{CPU: &record.CPU{}}}, {AtS: 1, Phase: record.Publish, Delivered: 10, Broker: record.Usage{CPU: &record.CPU{TotalS: cost}}},
				}}.Write(side))
			}
		}
		if err = errors.Join(err, s.add(dir)); err != nil {
			t.Fatal(err)
		}
	}
	if got, want := s.row("a", "b"), "| a | b | +4.0% ± 0.0 | 1 | 2 | 1 | 1 | 10 s | 10 s |"; got != want || s.meetsGoal(0) || s.meetsGoal(3) {
		t.Errorf("got %s, want %s", got, want)
	}
}
