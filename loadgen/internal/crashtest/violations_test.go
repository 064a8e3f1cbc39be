//go:build peers && linux

package crashtest

import (
	"maps"
	"testing"
)

// A correct broker causes no violation, so this test shows that the account would find each.
func TestPeersTheAccountFindsEachViolation(t *testing.T) {
	s := stream{name: "s", number: 1, qos: 2, retained: true}
	for name, c := range map[string]struct {
		qos      byte
		arrivals []int
		want     map[violation]int
	}{
		"all":               {2, []int{0, 1, 2}, nil},
		"unanswered too":    {2, []int{0, 1, 2, 3}, nil},
		"a gap":             {2, []int{0, 2}, map[violation]int{lostMQTT: 1}},
		"no end":            {2, []int{0}, map[violation]int{lostMQTT: 2}},
		"a repeat at QoS 1": {1, []int{0, 1, 0, 2}, nil},
		"a repeat at QoS 2": {2, []int{0, 1, 0, 2}, map[violation]int{duplicated: 1}},
		"overtaken":         {1, []int{0, 2, 1}, map[violation]int{outOfOrder: 1}},
		"never sent":        {1, []int{0, 1, 2, 4}, map[violation]int{damaged: 1}},
	} {
		a := newAccount()
		a.addSink("sink", c.qos, s)
		a.allow(noLimit)
		for range 4 {
			if sequence, _ := a.next(s); sequence < 3 {
				a.answer(s, sequence, true)
			}
		}
		for _, sequence := range c.arrivals {
			a.deliver("sink", s.topic(sequence), s.payload(sequence))
		}
		if a.settle(); !maps.Equal(a.counts, c.want) {
			t.Errorf("%s: the violations are %v, want %v", name, a.counts, c.want)
		}
	}

	a := newAccount()
	a.addSink("sink", 2, s)
	a.allow(noLimit)
	for range retainedTopics + 1 {
		sequence, _ := a.next(s)
		a.answer(s, sequence, true)
	}
	a.checkRetained(a.retainedValues(s), s.topic(retainedTopics), s.payload(retainedTopics))
	a.checkRetained(a.retainedValues(s), s.topic(retainedTopics), s.payload(retainedOnce))
	a.deliver("sink", s.topic(0), append(s.payload(0), 0))
	a.deliver("sink", s.topic(1), s.payload(0))
	if want := (map[violation]int{lostRetained: 1, damaged: 2}); !maps.Equal(a.counts, want) {
		t.Errorf("the violations are %v, want %v", a.counts, want)
	}
}
