package client

import (
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/pace"
)

const (
	// oneMessage is the unit of deliveryWindow.inFlight. Each sink that must get a message releases an equal part of it.
	oneMessage = 1 << 32
	// stallTimeout is how long a closed loop waits for messages that may be lost before it sends more.
	stallTimeout = int64(time.Second)
)

// deliveryWindow limits the messages that a publisher at rate max has sent and that have not been delivered yet.
// Subscribers release it without the publisher's lock.
type deliveryWindow struct {
	inFlight atomic.Int64
	waiting  atomic.Bool // set when the publisher finds the window full, so that it is woken when there is room
}

// full reports whether a window of size messages has no room for another, after unrecorded is added to what is in flight.
func (w *deliveryWindow) full(size int, unrecorded int64) bool {
	limit := int64(size-1)*oneMessage - unrecorded
	if w.inFlight.Load() <= limit {
		return false
	}
	w.waiting.Store(true)
	return w.inFlight.Load() > limit // check again, because a release before the store has woken nobody
}

// release takes an amount off what is in flight. It wakes the publisher only once half the window is free,
// so that the publisher sends in batches. It must be called with no lock held.
func (o *outbox) release(amount int64) {
	group, w := o.plan.Group, &o.window
	if !group.Rate.Max {
		return
	}
	inFlight := w.inFlight.Add(-amount)
	if inFlight < -oneMessage { // messages that were released after a stall have arrived after all
		w.inFlight.CompareAndSwap(inFlight, 0)
	}
	if inFlight <= int64(group.Window/2)*oneMessage && w.waiting.Load() && w.waiting.Swap(false) {
		o.wake()
	}
}

// newStallAlarm returns an alarm that fires every stallTimeout once it is set. It releases the whole window if the publisher
// is waiting and has made no progress since it last fired, because lost messages would otherwise fill the window for good.
func (o *outbox) newStallAlarm() *pace.Alarm {
	var lastInFlight, lastPublished int64
	alarm := &pace.Alarm{}
	alarm.Fire = func() {
		o.account.Lock()
		inFlight := o.window.inFlight.Load()
		stalled := o.window.waiting.Load() && inFlight == lastInFlight && o.account.Published == lastPublished
		lastInFlight, lastPublished = inFlight, o.account.Published
		if !o.stopped {
			o.set.pacer.Set(alarm, clock.Now()+stallTimeout)
		}
		o.account.Unlock()
		if stalled {
			o.release(inFlight)
		}
	}
	return alarm
}

// closedLoop leads from the receipts of one stream back to the windows of its local publishers.
type closedLoop struct {
	publishers []*outbox
	// perReceipt is the part of oneMessage that one receipt releases. It is zero if no local sink has joined.
	perReceipt atomic.Int64
	// turn chooses among several publishers, because a message without a stamp does not say whose it is.
	turn atomic.Uint32
}

// release releases so many receipts to one of the publishers. It must be called with no lock held.
func (l *closedLoop) release(receipts int64) {
	next := 0
	if len(l.publishers) > 1 {
		next = int(l.turn.Add(1) % uint32(len(l.publishers)))
	}
	l.publishers[next].release(receipts * l.perReceipt.Load())
}
