package ledger

import (
	"math/rand/v2"
	"testing"
)

// The model is the obvious one: a flag for every message.
func TestTrackerAgreesWithASet(t *testing.T) {
	const messages = 60
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		var tr tracker
		var kept int
		var arrived, excused [messages]bool
		for range random.IntN(150) {
			seq := random.Int64N(messages)
			if random.IntN(15) == 0 {
				to := seq + random.Int64N(min(8, messages-seq)+1)
				tr.excuse(seq, to, &kept)
				for i := seq; i < to; i++ {
					excused[i] = true
				}
			} else {
				if got := tr.arrive(seq, &kept); (got == duplicate) != arrived[seq] || got == tooLate {
					t.Fatalf("seed %d: %d arrives as %d, seen before: %v", seed, seq, got, arrived[seq])
				}
				arrived[seq] = true
			}
			end := random.Int64N(messages + 1)
			var wantMissing, wantExcused int64
			for i := range end {
				if !arrived[i] && excused[i] {
					wantExcused++
				} else if !arrived[i] {
					wantMissing++
				}
			}
			if missing, excused := tr.absent(end); missing != wantMissing || excused != wantExcused {
				t.Fatalf("seed %d: below %d, %d missing and %d excused, want %d and %d", seed, end, missing, excused, wantMissing, wantExcused)
			}
			if tr.anomalies != nil && kept != len(tr.anomalies.gaps) {
				t.Fatalf("seed %d: %d gaps counted, %d kept", seed, kept, len(tr.anomalies.gaps))
			}
		}
	}
}

func TestEndlessLossIsExactInBoundedMemory(t *testing.T) {
	const messages = 4 * maxGapsPerTracker
	trackers := make([]tracker, 12)
	var kept int
	for seq := int64(0); seq < messages; seq += 2 {
		for i := range trackers {
			trackers[i].arrive(seq, &kept)
		}
	}
	if kept > maxGapsPerShard+len(trackers) {
		t.Errorf("%d gaps are kept", kept)
	}
	for i := range trackers {
		if missing, _ := trackers[i].absent(messages); missing != messages/2 {
			t.Errorf("%d missing, want %d", missing, messages/2)
		}
	}
	if got := trackers[0].arrive(1, &kept); got != tooLate {
		t.Errorf("a message from beyond the horizon arrives as %d", got)
	}
}
