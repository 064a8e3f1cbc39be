package ledger

import (
	"testing"
	"time"
)

func TestWillsAreOwedOnlyForConnectionsThatCertainlyBroke(t *testing.T) {
	for name, c := range map[string]struct {
		owed                          []bool // for each connection that ended without a DISCONNECT
		received                      []int64
		expected, missing, unexpected int64
	}{
		"a clean departure":           {nil, nil, 0, 0, 0},
		"sent after a clean one":      {nil, []int64{0}, 0, 0, 1},
		"sent":                        {[]bool{true, true}, []int64{0, 1}, 2, 0, 0},
		"the first is missing":        {[]bool{true, true}, []int64{1}, 2, 1, 0},
		"sent twice":                  {[]bool{true}, []int64{0, 0}, 1, 0, 1},
		"a copy hides no missing one": {[]bool{true, true}, []int64{0, 0}, 2, 1, 1},
		"uncertain, and not sent":     {[]bool{false, true}, []int64{1}, 1, 0, 0},
		"uncertain, and sent":         {[]bool{false}, []int64{0}, 1, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, groups("topics: [data], will: gone", "count: 1, topics: [gone]"))
			will := f.AddWill(0)
			for _, owed := range c.owed {
				will.RecordTriggered(owed)
			}
			for _, seq := range c.received {
				f.subscribers[0].RecordWill(f.plan.Clients[0].Will, seq, false)
			}
			awaited := f.Missing(nil)
			tally, _ := f.Settle(nil)
			got := tally.Counts
			if got.WillsExpected != c.expected || got.WillsMissing != c.missing || got.WillsUnexpected != c.unexpected || awaited != c.missing {
				t.Errorf("got %+v with %d awaited, want %+v", got, awaited, c)
			}
			if got.Expected+got.Duplicated+got.Excused != 0 {
				t.Errorf("wills were counted as messages: %+v", got)
			}
		})
	}
}

func TestTheBacklogIsWhatWasPublishedBeforeTheReturn(t *testing.T) {
	f := newFixture(t, groups("topics: [a, b], qos: 1", "count: 1, topics: ['#'], qos: 1, persistent: true, offline: 200ms..600ms"))
	s := f.subscribers[0]
	f.deliver(0, 200*time.Millisecond, f.publish(150*time.Millisecond)...)
	kept := f.publish(550 * time.Millisecond)
	s.BeginReturn()
	f.deliver(0, 700*time.Millisecond, kept...)
	f.deliver(0, 800*time.Millisecond, kept[0])
	f.deliver(0, time.Second, f.publish(time.Second)...)
	if delivered, last := s.Backlog(); delivered != 4 || last != int64(700*time.Millisecond) {
		t.Errorf("the backlog is %d, drained at %v; want 4 at 700ms", delivered, time.Duration(last))
	}
}
