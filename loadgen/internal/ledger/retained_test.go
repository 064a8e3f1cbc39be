package ledger

import (
	"testing"
	"time"

	"mqlab/loadgen/internal/driver"
)

// giveRetained delivers messages to the first subscriber as a new subscription gets them.
func (b *bench) giveRetained(messages ...message) {
	for _, m := range messages {
		b.inboxes[0].Receive(origin+int64(time.Second), m.topic, m.payload, driver.Retained)
	}
}

func (b *bench) resubscribe() {
	leave := b.inboxes[0].Leave()
	b.inboxes[0].Resubscribe()
	leave.End()
}

// takeSecond returns what the second publisher may send in its one second.
func (b *bench) takeSecond() []message {
	second := *b
	second.outboxes = b.outboxes[1:]
	return second.take(time.Second)
}

func TestRetainedMessagesOwedToANewSubscription(t *testing.T) {
	const one, twoTopics = "count: 1, topics: ['#']", "topics: [a, b], retain: true, "
	withSecond := func(first, second string) string {
		return "rate: 10\nduration: 1s\ngroups:\n- {role: subscriber, " + one + "}\n" +
			"- {name: first, role: publisher, count: 1, topics: a, qos: 1, " + first + "}\n" +
			"- {name: second, role: publisher, count: 1, topics: a, qos: 1, " + second + "}\n"
	}
	// The first publisher has sent ten messages, m, to its topics in turn.
	for name, c := range map[string]struct {
		scenario          string
		acked             int
		then              func(b *bench, m []message)
		expected, missing int64
	}{
		"the first subscription":  {groups(twoTopics+"qos: 1", one), 10, func(*bench, []message) {}, 0, 0},
		"both come":               {groups(twoTopics+"qos: 1", one), 10, func(b *bench, m []message) { b.resubscribe(); b.giveRetained(m[8], m[9]) }, 2, 0},
		"one is stale":            {groups(twoTopics+"qos: 1", one), 10, func(b *bench, m []message) { b.resubscribe(); b.giveRetained(m[6], m[9]) }, 2, 1},
		"later ones race":         {groups(twoTopics+"qos: 1", one), 4, func(b *bench, m []message) { b.resubscribe(); b.giveRetained(m[2], m[9]) }, 2, 0},
		"the first ones race":     {groups(twoTopics+"qos: 1", one), 0, func(b *bench, m []message) { b.resubscribe(); b.giveRetained(m[0]) }, 1, 0},
		"a live one is no copy":   {groups(twoTopics+"qos: 1", one), 4, func(b *bench, m []message) { b.resubscribe(); b.give(0, 0, m...) }, 2, 2},
		"QoS 0, not known stored": {groups(twoTopics+"qos: 0", one), 0, func(b *bench, _ []message) { b.resubscribe() }, 0, 0},
		"QoS 0, once delivered":   {groups(twoTopics+"qos: 0", one), 0, func(b *bench, m []message) { b.give(0, 0, m[0]); b.resubscribe() }, 1, 1},
		"QoS 0, once retained": {groups(twoTopics+"qos: 0", one), 0, func(b *bench, m []message) {
			b.resubscribe()
			b.giveRetained(m[8])
			b.resubscribe()
		}, 2, 1},
		"overlapping filters": {groups(twoTopics+"qos: 1", "count: 1, topics: ['#', a]"), 10, func(b *bench, m []message) {
			b.resubscribe()
			b.giveRetained(m[8], m[8])
		}, 2, 1},
		"each subscription": {groups(twoTopics+"qos: 1", one), 10, func(b *bench, m []message) {
			b.resubscribe()
			b.resubscribe()
			b.giveRetained(m[8], m[9])
		}, 4, 2},
		"a subscription that failed": {groups(twoTopics+"qos: 1", one), 10, func(b *bench, _ []message) { b.resubscribe(); b.inboxes[0].CancelResubscribe() }, 0, 0},
		"a narrow filter":            {groups(twoTopics+"qos: 1", "count: 1, topics: [b]"), 10, func(b *bench, _ []message) { b.resubscribe() }, 1, 1},
		"a shared subscription":      {groups(twoTopics+"qos: 1", "count: 1, topics: [$share/g/a]"), 10, func(b *bench, _ []message) { b.resubscribe() }, 0, 0},
		"not retained":               {groups("topics: [a], qos: 1", one), 10, func(b *bench, _ []message) { b.resubscribe() }, 0, 0},
		"empty payloads":             {groups(twoTopics+"qos: 1, size: 0", one), 10, func(b *bench, _ []message) { b.resubscribe() }, 0, 0},
		"no stamps":                  {groups(twoTopics+"qos: 1, text: up", one), 10, func(b *bench, m []message) { b.resubscribe(); b.giveRetained(m[0]) }, 2, 1},
		"two publishers, one topic": {withSecond("retain: true", "retain: true"), 10, func(b *bench, _ []message) {
			last := b.takeSecond()[9]
			b.outboxes[1].Acked(10)
			b.resubscribe()
			b.giveRetained(last)
		}, 1, 0},
		"another publisher clears it": {withSecond("retain: true", "retain: true, size: 0"), 10, func(b *bench, _ []message) { b.takeSecond(); b.resubscribe() }, 0, 0},
		"only the other's text came": {withSecond("text: up", "retain: true, text: up"), 10, func(b *bench, m []message) {
			b.give(0, 0, m...)
			b.resubscribe()
		}, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, c.scenario)
			m := b.take(time.Second)
			b.outboxes[0].Acked(c.acked)
			c.then(b, m)
			tally, _ := b.Settle(nil)
			if got := tally.Counts; got.RetainedExpected != c.expected || got.RetainedMissing != c.missing || got.Duplicated != 0 {
				t.Errorf("want %d expected and %d missing, got %+v", c.expected, c.missing, got)
			}
		})
	}
}
