package ledger

import (
	"testing"
	"time"

	"mqlab/record"
)

func TestALeavingSubscriberNeitherAwaitsNorExcusesWhatWasOvertaken(t *testing.T) {
	b := newBench(t, pair)
	m := b.take(250 * time.Millisecond)
	b.give(0, 0, m[1]) // the first and the third are lost
	leave := b.inboxes[0].Leave()
	if got := leave.Awaited(); got != 1 {
		t.Errorf("%d awaited, want the third alone", got)
	}
	b.give(0, 0, b.take(450 * time.Millisecond)[1]) // and so is the fourth, while the subscriber waits
	if got := leave.Awaited(); got != 0 {
		t.Errorf("%d awaited after a later one has come", got)
	}
	b.take(time.Second)
	leave.End()
	b.settles(t, record.Counts{Published: 10, Expected: 5, Delivered: 2, Lost: 3, Excused: 5})
}

func TestALeavingMemberOfAShareDoesNotAwaitAnOldLoss(t *testing.T) {
	b := newBench(t, groups("topics: [a]", "count: 2, topics: [$share/g/a]"))
	b.give(0, 0, b.take(250 * time.Millisecond)[1:]...)
	leave := b.inboxes[1].Leave()
	before := leave.Awaited()
	b.give(1, 0, b.take(350*time.Millisecond)...)
	if after := leave.Awaited(); before != 1 || after != 0 {
		t.Errorf("%d awaited before it had a later message and %d after, want 1 and 0", before, after)
	}
}

func TestWhatIsKeptForASubscriberThatCannotReturnIsNotLost(t *testing.T) {
	for size, want := range map[string]record.Counts{
		"64": {Published: 10, Expected: 2, Delivered: 1, Lost: 1, Excused: 8},
		"4":  {Published: 10, Expected: 1, Delivered: 1, Untimed: 1, Excused: 9},
	} {
		b := newBench(t, groups("topics: [a], qos: 1, size: "+size, "count: 1, topics: [a], qos: 1, persistent: true"))
		b.give(0, 0, b.take(250 * time.Millisecond)[1])
		leave := b.inboxes[0].Leave()
		b.take(time.Second)
		leave.Forever()
		b.settles(t, want)
	}
}

func TestAClosedLoopGoesOnWhenItsSubscriberReturns(t *testing.T) {
	for _, size := range []string{"64", "4"} {
		b := newBench(t, "clients: 2\nrate: max\nduration: 1s\nwindow: 6\nsize: "+size)
		leave := b.inboxes[0].Leave()
		b.give(0, 0, b.take(0)[:2]...) // and the rest find nobody there
		away := len(b.take(0))
		leave.End()
		if back := len(b.take(0)); away != 2 || back != 6 {
			t.Errorf("size %s: it sends %d more during the absence and %d after, want 2 and the window of 6", size, away, back)
		}
	}
}
