package ledger

import (
	"testing"
	"time"
)

func TestAMQPMessagesThatReachNoQueue(t *testing.T) {
	scenario := func(publisher, subscribers string) string {
		return "protocol: amqp\nrate: 10\nduration: 1s\ngroups:\n- {role: publisher, count: 1, " + publisher + "}\n- {role: subscriber, " + subscribers + "}\n"
	}
	// away makes the first subscriber miss the third to the sixth message.
	away := func(f *fixture) {
		f.deliver(0, 0, f.publish(150*time.Millisecond)...)
		absence := f.subscribers[0].BeginAbsence()
		m := f.publish(650 * time.Millisecond)
		absence.End()
		f.deliver(0, 0, m[4]) // it was published as the subscriber came back
		f.deliver(0, 0, f.publish(time.Second)...)
	}
	for name, c := range map[string]struct {
		scenario string
		then     func(*fixture)
		want     int64
	}{
		"lost in a queue":            {scenario("topics: a", "count: 1, topics: a"), func(*fixture) {}, 0},
		"two keys of three":          {scenario("topics: [a, b, c]", "count: 1, topics: a"), func(*fixture) {}, 6},
		"the publisher's queue":      {scenario("topics: [a, b], queue: q", "count: 1, topics: a"), func(*fixture) {}, 0},
		"a queue that one key names": {"exchange: default\n" + scenario("topics: [a, b], queue: a", "count: 1, queue: c"), func(*fixture) {}, 5},
		"another publisher's queue":  {scenario("topics: [a, b]", "count: 1, topics: c") + "- {role: publisher, count: 1, topics: a, queue: q}", func(*fixture) {}, 5},
		"a consumer never connected": {scenario("topics: a", "count: 1, topics: a"), func(f *fixture) { f.subscribers[0].sink.joined.Store(false) }, 10},
		"its own queue is gone":      {scenario("topics: a", "count: 1, topics: a"), away, 4},
		"the same without stamps":    {scenario("topics: a, size: 4", "count: 1, topics: a"), away, 4},
		"a named queue stays":        {scenario("topics: a", "count: 1, topics: a, queue: q"), away, 0},
		"another's queue stays":      {scenario("topics: a", "count: 2, topics: a"), away, 0},
		"a consumer never returns": {scenario("topics: a", "count: 1, topics: a"), func(f *fixture) {
			f.publish(150 * time.Millisecond)
			f.subscribers[0].BeginAbsence().EndWithoutReturn()
		}, 8},
		"two absences overlap": {scenario("topics: a", "count: 2, topics: a"), func(f *fixture) {
			first := f.subscribers[0].BeginAbsence()
			f.publish(250 * time.Millisecond)
			second := f.subscribers[1].BeginAbsence()
			f.publish(450 * time.Millisecond)
			first.End()
			f.publish(850 * time.Millisecond)
			second.End()
		}, 2},
	} {
		f := newFixture(t, c.scenario)
		c.then(f)
		f.publish(time.Second)
		if tally, _ := f.Settle(nil); tally.Counts.Unrouted != c.want {
			t.Errorf("%s: want %d unrouted, got %+v", name, c.want, tally.Counts)
		}
	}
}
