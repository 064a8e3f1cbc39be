package ledger

import (
	"testing"
	"time"
)

// deliverRetained delivers messages to the first subscriber as a new subscription gets them.
func (f *fixture) deliverRetained(messages ...Receipt) {
	for _, m := range messages {
		m.Retained = true
		f.deliver(0, time.Second, m)
	}
}

func (f *fixture) resubscribe() {
	absence := f.subscribers[0].BeginAbsence()
	f.subscribers[0].Resubscribe()
	absence.End()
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
		acked             int64
		then              func(f *fixture, m []Receipt)
		expected, missing int64
	}{
		"the first subscription":  {groups(twoTopics+"qos: 1", one), 10, func(*fixture, []Receipt) {}, 0, 0},
		"both come":               {groups(twoTopics+"qos: 1", one), 10, func(f *fixture, m []Receipt) { f.resubscribe(); f.deliverRetained(m[8], m[9]) }, 2, 0},
		"one is stale":            {groups(twoTopics+"qos: 1", one), 10, func(f *fixture, m []Receipt) { f.resubscribe(); f.deliverRetained(m[6], m[9]) }, 2, 1},
		"later ones race":         {groups(twoTopics+"qos: 1", one), 4, func(f *fixture, m []Receipt) { f.resubscribe(); f.deliverRetained(m[2], m[9]) }, 2, 0},
		"the first ones race":     {groups(twoTopics+"qos: 1", one), 0, func(f *fixture, m []Receipt) { f.resubscribe(); f.deliverRetained(m[0]) }, 1, 0},
		"a live one is no copy":   {groups(twoTopics+"qos: 1", one), 4, func(f *fixture, m []Receipt) { f.resubscribe(); f.deliver(0, 0, m...) }, 2, 2},
		"QoS 0, not known stored": {groups(twoTopics+"qos: 0", one), 0, func(f *fixture, _ []Receipt) { f.resubscribe() }, 0, 0},
		"QoS 0, once delivered":   {groups(twoTopics+"qos: 0", one), 0, func(f *fixture, m []Receipt) { f.deliver(0, 0, m[0]); f.resubscribe() }, 1, 1},
		"QoS 0, once retained": {groups(twoTopics+"qos: 0", one), 0, func(f *fixture, m []Receipt) {
			f.resubscribe()
			f.deliverRetained(m[8])
			f.resubscribe()
		}, 2, 1},
		"overlapping filters": {groups(twoTopics+"qos: 1", "count: 1, topics: ['#', a]"), 10, func(f *fixture, m []Receipt) {
			f.resubscribe()
			f.deliverRetained(m[8], m[8])
		}, 2, 1},
		"each subscription": {groups(twoTopics+"qos: 1", one), 10, func(f *fixture, m []Receipt) {
			f.resubscribe()
			f.resubscribe()
			f.deliverRetained(m[8], m[9])
		}, 4, 2},
		"a subscription that failed": {groups(twoTopics+"qos: 1", one), 10, func(f *fixture, _ []Receipt) { f.resubscribe(); f.subscribers[0].CancelResubscribe() }, 0, 0},
		"a narrow filter":            {groups(twoTopics+"qos: 1", "count: 1, topics: [b]"), 10, func(f *fixture, _ []Receipt) { f.resubscribe() }, 1, 1},
		"a shared subscription":      {groups(twoTopics+"qos: 1", "count: 1, topics: [$share/g/a]"), 10, func(f *fixture, _ []Receipt) { f.resubscribe() }, 0, 0},
		"not retained":               {groups("topics: [a], qos: 1", one), 10, func(f *fixture, _ []Receipt) { f.resubscribe() }, 0, 0},
		"empty payloads":             {groups(twoTopics+"qos: 1, size: 0", one), 10, func(f *fixture, _ []Receipt) { f.resubscribe() }, 0, 0},
		"no stamps":                  {groups(twoTopics+"qos: 1, text: up", one), 10, func(f *fixture, m []Receipt) { f.resubscribe(); f.deliverRetained(m[0]) }, 2, 1},
		"two publishers, one topic": {withSecond("retain: true", "retain: true"), 10, func(f *fixture, _ []Receipt) {
			last := f.publishAs(1, time.Second)[9]
			f.publishers[1].RecordAcked(0, 10)
			f.resubscribe()
			f.deliverRetained(last)
		}, 1, 0},
		"another publisher clears it": {withSecond("retain: true", "retain: true, size: 0"), 10, func(f *fixture, _ []Receipt) { f.publishAs(1, time.Second); f.resubscribe() }, 0, 0},
		"only the other's text came": {withSecond("text: up", "retain: true, text: up"), 10, func(f *fixture, m []Receipt) {
			f.deliver(0, 0, m...)
			f.resubscribe()
		}, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, c.scenario)
			m := f.publish(time.Second)
			f.publishers[0].RecordAcked(0, c.acked)
			c.then(f, m)
			tally, _ := f.Settle(nil)
			if got := tally.Counts; got.RetainedExpected != c.expected || got.RetainedMissing != c.missing || got.Duplicated != 0 {
				t.Errorf("want %d expected and %d missing, got %+v", c.expected, c.missing, got)
			}
		})
	}
}
