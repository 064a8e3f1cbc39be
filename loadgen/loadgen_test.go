package loadgen

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

func TestInterleaving(t *testing.T) {
	parts := [][]*part{{{name: "a"}, {name: "b"}}, {{name: "c"}, {name: "d"}}}
	const rounds = 200
	queue := interleave(parts, rounds, 1)
	if !slices.Equal(queue, interleave(parts, rounds, 1)) || slices.Equal(queue, interleave(parts, rounds, 2)) {
		t.Error("the order does not follow the seed")
	}
	orders := map[string]int{}
	for round := range slices.Chunk(queue, 4) {
		order := ""
		for _, next := range round {
			if order += next.part.name; next.round != round[0].round {
				t.Fatalf("rounds %d and %d are mixed", next.round, round[0].round)
			}
		}
		orders[order]++
	}
	// Each load's brokers run back to back, and no place in the order is favoured.
	total := 0
	for _, order := range []string{"abcd", "abdc", "bacd", "badc", "cdab", "cdba", "dcab", "dcba"} {
		if total += orders[order]; orders[order] < rounds/16 {
			t.Errorf("%s came %d times in %d", order, orders[order], rounds)
		}
	}
	if total != rounds {
		t.Errorf("the orders were %v", orders)
	}
}

func TestTwoExperimentsNeverShareAFolder(t *testing.T) {
	t.Chdir(t.TempDir())
	now := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	var folders []*folder
	for _, want := range []string{"20260102-030405", "20260102-030405-2"} {
		f, err := claimFolder("", "name", now)
		if err != nil || f.dir != filepath.Join("results", "name", want) {
			t.Fatalf("claimed %+v, %v; want %s", f, err, want)
		}
		folders = append(folders, f)
	}
	if _, err := claimFolder(folders[0].dir, "name", now); err == nil {
		t.Error("a folder in use was claimed again")
	}
	folders[1].abandon()
	folders[0].abandon()
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}
