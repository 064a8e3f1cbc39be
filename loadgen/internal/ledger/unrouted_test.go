package ledger

import (
	"testing"
	"time"
)

func TestAMQPMessagesThatReachNoQueue(t *testing.T) {
	scenario := func(publisher, subscribers string) string {
		return "protocol: amqp\nrate: 10\nduration: 1s\ngroups:\n- {role: publisher, count: 1, " + publisher + "}\n- {role: subscriber, " + subscribers + "}\n"
	}
	// away has the first subscriber miss the third to the sixth message.
	away := func(b *bench) {
		b.give(0, 0, b.take(150*time.Millisecond)...)
		leave := b.inboxes[0].Leave()
		m := b.take(650 * time.Millisecond)
		leave.End()
		b.give(0, 0, m[4]) // it was published as the subscriber came back
		b.give(0, 0, b.take(time.Second)...)
	}
	for name, c := range map[string]struct {
		scenario string
		then     func(*bench)
		want     int64
	}{
		"lost in a queue":          {scenario("topics: a", "count: 1, topics: a"), func(*bench) {}, 0},
		"two keys of three":        {scenario("topics: [a, b, c]", "count: 1, topics: a"), func(*bench) {}, 6},
		"a consumer never got in":  {scenario("topics: a", "count: 1, topics: a"), func(b *bench) { b.inboxes[0].sink.joined.Store(false) }, 10},
		"its own queue is gone":    {scenario("topics: a", "count: 1, topics: a"), away, 4},
		"the same without stamps":  {scenario("topics: a, size: 4", "count: 1, topics: a"), away, 4},
		"a named queue stays":      {scenario("topics: a", "count: 1, topics: a, queue: q"), away, 0},
		"another's queue stays":    {scenario("topics: a", "count: 2, topics: a"), away, 0},
		"a consumer never returns": {scenario("topics: a", "count: 1, topics: a"), func(b *bench) { b.take(150 * time.Millisecond); b.inboxes[0].Leave().Forever() }, 8},
		"two absences overlap": {scenario("topics: a", "count: 2, topics: a"), func(b *bench) {
			first := b.inboxes[0].Leave()
			b.take(250 * time.Millisecond)
			second := b.inboxes[1].Leave()
			b.take(450 * time.Millisecond)
			first.End()
			b.take(850 * time.Millisecond)
			second.End()
		}, 2},
	} {
		b := newBench(t, c.scenario)
		c.then(b)
		b.take(time.Second)
		if tally, _ := b.Settle(nil); tally.Counts.Unrouted != c.want {
			t.Errorf("%s: want %d unrouted, got %+v", name, c.want, tally.Counts)
		}
	}
}
