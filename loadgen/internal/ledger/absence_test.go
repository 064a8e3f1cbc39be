package ledger

import (
	"testing"
	"time"

	"mqlab/record"
)

func TestALeavingSubscriberNeitherAwaitsNorExcusesWhatWasOvertaken(t *testing.T) {
	f := newFixture(t, pair)
	m := f.publish(250 * time.Millisecond)
	f.deliver(0, 0, m[1]) // the first and the third are lost
	absence := f.subscribers[0].BeginAbsence()
	if got := absence.Awaited(); got != 1 {
		t.Errorf("%d awaited, want the third alone", got)
	}
	f.deliver(0, 0, f.publish(450 * time.Millisecond)[1]) // and so is the fourth, while the subscriber waits
	if got := absence.Awaited(); got != 0 {
		t.Errorf("%d awaited after a later one has come", got)
	}
	f.publish(time.Second)
	absence.End()
	f.checkCounts(t, record.Counts{Published: 10, Expected: 5, Delivered: 2, Lost: 3, Excused: 5})
}

func TestALeavingMemberOfAShareDoesNotAwaitAnOldLoss(t *testing.T) {
	f := newFixture(t, groups("topics: [a]", "count: 2, topics: [$share/g/a]"))
	f.deliver(0, 0, f.publish(250 * time.Millisecond)[1:]...)
	absence := f.subscribers[1].BeginAbsence()
	before := absence.Awaited()
	f.deliver(1, 0, f.publish(350*time.Millisecond)...)
	if after := absence.Awaited(); before != 1 || after != 0 {
		t.Errorf("%d awaited before it had a later message and %d after, want 1 and 0", before, after)
	}
}

func TestWhatIsKeptForASubscriberThatCannotReturnIsNotLost(t *testing.T) {
	for size, want := range map[string]record.Counts{
		"64": {Published: 10, Expected: 2, Delivered: 1, Lost: 1, Excused: 8},
		"4":  {Published: 10, Expected: 1, Delivered: 1, Untimed: 1, Excused: 9},
	} {
		f := newFixture(t, groups("topics: [a], qos: 1, size: "+size, "count: 1, topics: [a], qos: 1, persistent: true"))
		f.deliver(0, 0, f.publish(250 * time.Millisecond)[1])
		absence := f.subscribers[0].BeginAbsence()
		f.publish(time.Second)
		absence.EndWithoutReturn()
		f.checkCounts(t, want)
	}
}

func TestAbsenceExcusesOnlyWhatTheBrokerNeedNotKeep(t *testing.T) {
	for name, c := range map[string]struct {
		publisher, subscriber string
		want                  record.Counts
	}{
		"clean session": {"qos: 1", "qos: 1", record.Counts{Expected: 7, Delivered: 5, Lost: 2, Excused: 3}},
		"QoS 0":         {"qos: 0", "qos: 1, persistent: true", record.Counts{Expected: 7, Delivered: 5, Lost: 2, Excused: 3}},
		"kept":          {"qos: 1", "qos: 1, persistent: true", record.Counts{Expected: 10, Delivered: 5, Lost: 5}},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, groups("topics: [a], "+c.publisher, "count: 1, topics: [a], "+c.subscriber))
			before := f.publish(250 * time.Millisecond)
			f.deliver(0, 0, before[:2]...)
			absence := f.subscribers[0].BeginAbsence()
			if got, want := absence.Awaited(), min(c.want.Excused, 1); got != want {
				t.Errorf("%d awaited, want %d", got, want)
			}
			away := f.publish(650 * time.Millisecond)
			absence.End()
			f.deliverRetained(away[3])
			f.deliver(0, 0, away[3])
			f.deliver(0, 0, f.publish(time.Second)[:2]...)
			c.want.Published, c.want.Repeated = 10, 1
			f.checkCounts(t, c.want)
		})
	}
}
