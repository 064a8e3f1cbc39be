package ledger

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mqlab/record"
)

// publishAcknowledged is like publish, for a publisher whose messages await an acknowledgement.
func (f *fixture) publishAcknowledged(at time.Duration) []Receipt {
	first := f.publishers[0].Published
	sent := f.publish(at)
	for n := range int64(len(sent)) {
		f.publishers[0].RecordDue((first + n) * int64(period))
	}
	return sent
}

func near(got int64, want time.Duration) bool { return (time.Duration(got) - want).Abs() <= want/500 }

func TestAcknowledgementsAreTimedFromTheDueTime(t *testing.T) {
	f := newFixture(t, "warmup: 200ms\ntolerate-refusals: true\n"+groups("topics: [a], qos: 1", "count: 1, topics: [a]"))
	p := f.publishers[0]
	f.publishAcknowledged(500 * time.Millisecond)
	p.RecordRefused(5)
	p.RecordRefused(2)
	p.RecordAcked(int64(time.Second), 4)
	p.RecordAcked(int64(2*time.Second), 2)
	// The first two are of the warm-up, and two were refused. That leaves those due at 300 and 400 ms.
	tally, _ := f.Settle(nil)
	if h := tally.Ack; h.Count() != 2 || !near(h.MinNs, 700*time.Millisecond) || !near(h.MaxNs, 1600*time.Millisecond) {
		t.Errorf("the times are %+v, want 700 ms and 1.6 s", h)
	}
}

func TestARefusedMessageIsNotOwed(t *testing.T) {
	for name, publisher := range map[string]string{"stamped": "size: 64", "without stamps": "text: hi"} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(200) {
				random := rand.New(rand.NewPCG(seed, 0))
				f := newFixture(t, "tolerate-refusals: true\n"+groups("topics: [a, b, c], qos: 1, "+publisher, "count: 1, topics: ['#']"))
				m, want := f.publishAcknowledged(time.Second), record.Counts{Published: 10}
				fates := make([]int, len(m))
				for _, n := range random.Perm(len(m)) {
					if fates[n] = random.IntN(3); fates[n] == 0 {
						f.publishers[0].RecordRefused(int64(n))
						want.Refused++
					}
				}
				f.publishers[0].RecordAcked(int64(time.Second), 10)
				for n, fate := range fates {
					switch fate {
					case 1:
						want.Lost++
					case 2:
						f.deliver(0, time.Second, m[n])
						want.Delivered++
					}
				}
				if want.Expected = want.Delivered + want.Lost; !m[0].Stamped {
					want.Untimed = want.Expected
				}
				if got := f.Missing(nil); got != want.Lost {
					t.Errorf("seed %d: %d are awaited, want %d", seed, got, want.Lost)
				}
				f.checkCounts(t, want)
			}
		})
	}
}

func TestARefusedMessageThatArrivesIsDelivered(t *testing.T) {
	f := newFixture(t, "tolerate-refusals: true\n"+groups("topics: [a], qos: 1", "count: 1, topics: [a]"))
	m := f.publishAcknowledged(time.Second)
	f.publishers[0].RecordRefused(3)
	f.publishers[0].RecordAcked(int64(time.Second), 10)
	f.deliver(0, time.Second, m[:9]...)
	f.checkCounts(t, record.Counts{Published: 10, Refused: 1, Expected: 10, Delivered: 9, Lost: 1})
}

func TestRangesJoinTheirNeighbours(t *testing.T) {
	var ranges []Range
	for _, n := range []int64{5, 1, 3, 2, 9, 8, 6} {
		ranges = withNumber(ranges, n)
	}
	if want := []Range{{1, 4}, {5, 7}, {8, 10}}; !slices.Equal(ranges, want) || countBetween(ranges, 2, 9) != 5 {
		t.Errorf("the ranges are %v, want %v with 5 numbers from 2 to 8", ranges, want)
	}
}
