package ledger

import (
	"math"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/plan"
)

const (
	// wholeMessage is one message of debt. Its listeners repay it in equal parts.
	wholeMessage = 1 << 32
	// writeOffAfter is how long a closed loop waits for messages that may be lost before it sends more.
	writeOffAfter = int64(time.Second)
	never         = math.MaxInt64
)

// Outbox is one publisher's messages. It implements driver.BatchOutbox.
type Outbox struct {
	ledger *Ledger
	shard  *shard
	client *plan.Client
	bodies *bodies
	alarm  pace.Alarm

	// In a closed loop, debt is what was sent and has yet to arrive, and indebted says that it holds the publisher up.
	debt     atomic.Int64
	indebted atomic.Bool

	// The shard guards the rest. Times are from the ledger's origin.
	conn  driver.Conn
	times timetable
	// due is the next message's time, and hold the time from which messages wait for the next connection.
	due, hold    int64
	taken, acked int64
	// receiveMaximum is the connection's limit on unacknowledged messages, where that is below the window.
	// limited is the same, once the publisher has reached it.
	receiveMaximum, limited int64
	// topic and seq are the next message's: topics are taken in turn.
	topic int
	seq   int64
	// burst counts messages taken without a pause.
	burst            int
	awaitingAcks     bool
	started, stopped bool
	// seen is the debt at the last check for a stalled closed loop.
	seen struct{ debt, taken int64 }
}

// Outbox opens the outbox of a publisher in the plan.
func (l *Ledger) Outbox(client int) *Outbox {
	c := &l.plan.Clients[client]
	o := &Outbox{ledger: l, shard: l.shards[client%len(l.shards)], client: c, bodies: l.bodies[c.Group], hold: never}
	o.alarm.Ring = o.wake
	o.times = newTimetable(l.plan.Load, c, client)
	for topic, id := range c.Streams {
		l.streams[id].sources = append(l.streams[id].sources, source{o, topic})
	}
	l.outboxes = append(l.outboxes, o)
	return o
}

// Start begins sending on conn, with due times counted from offset nanoseconds after the origin.
func (o *Outbox) Start(conn driver.Conn, offset int64) {
	receiveMaximum := conn.Negotiated().ReceiveMaximum
	o.shard.mu.Lock()
	defer o.shard.mu.Unlock()
	if o.stopped {
		return
	}
	o.conn, o.started, o.times.offset = conn, true, offset
	if receiveMaximum < o.client.Group.Window {
		o.receiveMaximum = int64(receiveMaximum)
	}
	o.due = o.times.next()
	o.wakeAt(o.due)
	if o.client.Group.Rate.Max {
		watch := &pace.Alarm{}
		watch.Ring = func() { o.checkStall(watch) }
		o.ledger.pacer.Set(watch, o.ledger.origin.Load()+offset+writeOffAfter)
	}
}

// Hold keeps back the messages due from t on, until Resume.
func (o *Outbox) Hold(t int64) {
	o.shard.mu.Lock()
	defer o.shard.mu.Unlock()
	o.hold = t
}

// Resume goes on sending on a new connection, up to the next hold.
func (o *Outbox) Resume(conn driver.Conn, hold int64) {
	o.shard.mu.Lock()
	defer o.shard.mu.Unlock()
	if !o.stopped {
		o.conn, o.hold = conn, hold
		o.wakeAt(o.due)
	}
}

// Stop ends the sending. What is still due is never sent.
func (o *Outbox) Stop() {
	o.shard.mu.Lock()
	defer o.shard.mu.Unlock()
	o.stopped = true
}

// Abandon stops a publisher whose connection is gone. Its unacknowledged messages may or may not arrive.
func (o *Outbox) Abandon() {
	o.shard.mu.Lock()
	defer o.shard.mu.Unlock()
	if o.conn != nil {
		o.shard.unacked -= o.unacked()
	}
	o.stopped, o.conn = true, nil
}

// Idle reports whether all that is due before the hold has been sent and acknowledged.
func (o *Outbox) Idle() bool {
	now := clock.Now() - o.ledger.origin.Load()
	o.shard.mu.Lock()
	defer o.shard.mu.Unlock()
	return o.conn == nil || (o.stopped || o.exhausted(now, o.hold)) && o.unacked() == 0
}

// Finished reports whether it has nothing more to send.
func (o *Outbox) Finished() bool {
	now := clock.Now() - o.ledger.origin.Load()
	o.shard.mu.Lock()
	defer o.shard.mu.Unlock()
	return o.stopped || o.started && o.exhausted(now, never)
}

// exhausted reports whether no message is left that is due before a time.
func (o *Outbox) exhausted(now, before int64) bool {
	if o.client.Group.Rate.Max && now >= min(before, o.ledger.to) {
		return true
	}
	return o.due >= before
}

func (o *Outbox) unacked() int64 {
	if !o.client.Group.Acknowledged() {
		return 0
	}
	return o.taken - o.acked
}

// Take implements driver.Outbox.
func (o *Outbox) Take(now int64, m *driver.Message) bool {
	var one [1]driver.Message
	if o.TakeBatch(now, one[:]) == 0 {
		return false
	}
	*m = one[0]
	return true
}

// TakeBatch implements driver.BatchOutbox.
func (o *Outbox) TakeBatch(now int64, batch []driver.Message) int {
	l, group, shard := o.ledger, o.client.Group, o.shard
	now -= l.origin.Load()
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if !o.started || l.sending.Err() != nil {
		return 0
	}
	var n, borrowed int64
	for ; n < int64(len(batch)); n++ {
		if !o.ready(now, borrowed) {
			o.burst = 0
			break
		}
		s, m := stamp{stream: o.client.Streams[o.topic], seq: o.seq, due: o.due}, &batch[n]
		if group.Rate.Max {
			s.due = now
			if l.streams[s.stream].weight.Load() != 0 {
				borrowed += wholeMessage
			}
		} else if s.due >= l.from {
			shard.lag.Record(now - s.due)
		}
		s.put(&m.Stamp, l.key)
		m.Topic, m.Body = o.topic, o.bodies.of(s.stream, s.seq)
		if o.topic++; o.topic == len(o.client.Streams) {
			o.topic, o.seq = 0, o.seq+1
		}
		o.taken++
		o.burst++
		o.due = o.times.next()
	}
	if borrowed > 0 {
		o.debt.Add(borrowed)
	}
	if n > 0 {
		shard.last = max(shard.last, now)
	}
	shard.counts.Published += n
	if l.inTime(now) {
		shard.counts.PublishedInTime += n
		if group.Rate.Max {
			shard.counts.DueInTime += n
		}
	}
	if group.Acknowledged() {
		shard.unacked += n
		if o.receiveMaximum > 0 && n > 0 && o.taken-o.acked >= o.receiveMaximum {
			// The driver now takes no more, so ready does not see the wait.
			if o.limited = o.receiveMaximum; o.due <= now && !group.Rate.Max {
				shard.counts.WindowWaits++
			}
		}
	}
	return int(n)
}

// ready reports whether the next message can go now. If not, it sees to it that the connection is woken when it can.
// borrowed is what the batch so far will add to the debt.
func (o *Outbox) ready(now, borrowed int64) bool {
	group := o.client.Group
	switch {
	case o.stopped || o.exhausted(now, o.hold):
		return false
	case o.due > now:
		o.wakeAt(o.due)
		return false
	case o.unacked() >= int64(group.Window):
		if !o.awaitingAcks && !group.Rate.Max {
			o.shard.counts.WindowWaits++
		}
		o.awaitingAcks = true
		return false
	case group.Rate.Max && o.owesWindow(borrowed):
		return false
	case o.burst >= group.Window:
		o.wakeAt(now) // let the other publishers have their turn
		return false
	}
	return true
}

func (o *Outbox) owesWindow(borrowed int64) bool {
	limit := int64(o.client.Group.Window-1)*wholeMessage - borrowed
	if o.debt.Load() <= limit {
		return false
	}
	o.indebted.Store(true)
	return o.debt.Load() > limit // a receipt in between may have found indebted unset
}

// repay credits a closed loop with receipts. It wakes the publisher once half the window is free, so that it sends in batches.
func (o *Outbox) repay(amount int64) {
	group := o.client.Group
	if !group.Rate.Max {
		return
	}
	debt := o.debt.Add(-amount)
	if debt < -wholeMessage { // what was written off has come after all
		o.debt.CompareAndSwap(debt, 0)
	}
	if debt <= int64(group.Window/2)*wholeMessage && o.indebted.Load() && o.indebted.Swap(false) {
		o.wake()
	}
}

// checkStall writes off the debt of a closed loop that has not moved since the last check.
func (o *Outbox) checkStall(watch *pace.Alarm) {
	now := clock.Now()
	o.shard.mu.Lock()
	debt := o.debt.Load()
	stalled := o.indebted.Load() && debt == o.seen.debt && o.taken == o.seen.taken
	o.seen.debt, o.seen.taken = debt, o.taken
	if !o.stopped {
		o.ledger.pacer.Set(watch, now+writeOffAfter)
	}
	o.shard.mu.Unlock()
	if stalled {
		o.repay(debt)
	}
}

// Acked implements driver.Outbox.
func (o *Outbox) Acked(n int) {
	o.shard.mu.Lock()
	o.acked += int64(n)
	o.shard.acked += int64(n)
	if o.conn != nil {
		o.shard.unacked -= int64(n)
	}
	if o.due == never && o.acked == o.taken {
		o.shard.last = max(o.shard.last, clock.Now()-o.ledger.origin.Load())
	}
	wake := o.awaitingAcks
	o.awaitingAcks = false
	o.shard.mu.Unlock()
	if wake {
		o.wake()
	}
}

func (o *Outbox) wakeAt(t int64) {
	if t != never {
		o.ledger.pacer.Set(&o.alarm, o.ledger.origin.Load()+t)
	}
}

func (o *Outbox) wake() {
	o.shard.mu.Lock()
	conn := o.conn
	o.shard.mu.Unlock()
	if conn != nil {
		conn.Wake()
	}
}

// sentOn returns how many messages went to one of the publisher's topics, and how many of those the broker must deliver.
func (o *Outbox) sentOn(topic int) (published, owed int64) {
	o.shard.mu.Lock()
	defer o.shard.mu.Unlock()
	if o.conn == nil {
		return o.share(o.taken, topic), o.share(o.taken-o.unacked(), topic)
	}
	return o.share(o.taken, topic), o.share(o.taken, topic)
}

// ackedOn returns how many messages to one of the publisher's topics the broker has acknowledged.
func (o *Outbox) ackedOn(topic int) int64 {
	o.shard.mu.Lock()
	defer o.shard.mu.Unlock()
	return o.share(o.acked, topic)
}

// share returns how many of the publisher's first n messages are for one of its topics.
func (o *Outbox) share(n int64, topic int) int64 {
	topics := int64(len(o.client.Streams))
	return (n + topics - 1 - int64(topic)) / topics
}

// Totals is what one publisher has done so far.
type Totals struct {
	// Due is what the scenario asks of it. In a closed loop without a count, that is what it has sent.
	Due, Published int64
	// ReceiveMaximum is its first connection's limit on unacknowledged messages, if that is below its window and it has reached it.
	ReceiveMaximum int64
}

// Totals returns the publisher's totals.
func (o *Outbox) Totals() Totals {
	o.shard.mu.Lock()
	defer o.shard.mu.Unlock()
	return Totals{Due: max(o.times.due, o.taken), Published: o.taken, ReceiveMaximum: o.limited}
}
