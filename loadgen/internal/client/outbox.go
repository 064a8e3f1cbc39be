package client

import (
	"cmp"
	"fmt"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/payload"
	"mqlab/loadgen/internal/plan"
)

// outbox hands a publisher's messages to its connection when they are due and its window has room. It implements driver.Outbox.
type outbox struct {
	set     *Set
	plan    *plan.Client
	account *ledger.Publisher
	writer  *payload.Writer
	alarm   pace.Alarm
	window  deliveryWindow

	// The account's lock guards the rest. conn is the latest connection, which may have ended. It is nil before the first, and after abandon.
	conn  driver.Conn
	times pace.Timetable
	// due is the next message's due time. Messages that are due at pauseAt or later wait for the next connection.
	due, pauseAt int64
	topic        int   // the next message's topic; the topics are taken in turn
	seq          int64 // the next message's sequence number
	burst        int   // the number of messages taken without a pause
	// receiveMaximum is the first connection's limit on unacknowledged messages if that is below the window, and otherwise zero.
	receiveMaximum                      int32
	reachedReceiveMaximum, awaitingAcks bool
	started, stopped, abandoned         bool
	resumption                          *resumption // nil until the publisher reconnects
}

func newOutbox(s *Set, id int) *outbox {
	times, due, dueInTime := pace.NewTimetable(s.plan, id)
	c := &s.plan.Clients[id]
	o := &outbox{set: s, plan: c, account: s.Ledger.AddPublisher(id, due, dueInTime), writer: s.codec.Writer(id), times: times}
	o.alarm.Fire = o.wake
	for _, id := range c.Streams {
		if s.plan.Streams[id].ClosedLoop {
			s.closedLoops[id] = cmp.Or(s.closedLoops[id], &closedLoop{})
			s.closedLoops[id].publishers = append(s.closedLoops[id].publishers, o)
		}
	}
	return o
}

// attach gives the publisher the connection that it sends on from now on.
func (o *outbox) attach(conn driver.Conn) {
	receiveMaximum := conn.Negotiated().ReceiveMaximum
	o.account.Lock()
	defer o.account.Unlock()
	if o.receiveMaximum == 0 && receiveMaximum < o.plan.Group.Window {
		o.receiveMaximum = int32(receiveMaximum)
	}
	if !o.abandoned {
		o.conn = conn
	}
}

// start begins sending, until pauseAt. The due times are counted from offset.
func (o *outbox) start(offset, pauseAt int64) {
	o.account.Lock()
	defer o.account.Unlock()
	if o.stopped {
		return
	}
	o.started, o.pauseAt, o.times.Offset = true, pauseAt, offset
	o.due = o.times.Next()
	o.wakeAt(o.due)
	if o.plan.Group.Rate.Max {
		o.set.pacer.Set(o.newStallAlarm(), o.set.origin.Load()+offset+stallTimeout)
	}
}

// resume continues sending after a planned absence, until pauseAt.
func (o *outbox) resume(pauseAt int64) {
	o.account.Lock()
	defer o.account.Unlock()
	if !o.stopped {
		o.pauseAt = pauseAt
		o.wakeAt(o.due)
	}
}

func (o *outbox) stop() {
	o.account.Lock()
	defer o.account.Unlock()
	o.stopped = true
}

// abandon stops a publisher that has lost its connection.
func (o *outbox) abandon() {
	o.account.Lock()
	defer o.account.Unlock()
	o.account.Abandon()
	o.stopped, o.abandoned, o.conn, o.resumption = true, true, nil, nil
}

// idle reports whether every message that is due before pauseAt has been sent and acknowledged.
func (o *outbox) idle() bool {
	o.account.Lock()
	defer o.account.Unlock()
	return o.conn == nil || (o.stopped || o.exhausted(o.set.now(), o.pauseAt)) && o.account.Unacked() == 0
}

// finished reports whether the publisher has nothing more to send.
func (o *outbox) finished() bool {
	o.account.Lock()
	defer o.account.Unlock()
	return o.stopped || o.conn != nil && o.exhausted(o.set.now(), pace.Never)
}

// exhausted reports whether no message is left that is due before a time.
func (o *outbox) exhausted(now, before int64) bool {
	return o.due >= before || o.plan.Group.Rate.Max && now >= min(before, int64(o.set.plan.End))
}

func (o *outbox) Take(now int64, batch []driver.Message) int {
	s, account, closedLoop, acknowledged := o.set, o.account, o.plan.Group.Rate.Max, o.plan.Group.Acknowledged()
	now -= s.origin.Load()
	account.Lock()
	defer account.Unlock()
	var reconnectedAt int64
	if r := o.resumption; r != nil {
		if reconnectedAt = r.at; len(r.again) > 0 {
			return o.takeAgain(r, batch)
		}
	}
	if o.conn == nil || s.sending.Err() != nil {
		return 0
	}
	// n counts the batch so far, and inFlight is what it adds to the delivery window. Both are recorded at its end.
	var n, inFlight int64
	for ; n < int64(len(batch)); n++ {
		if !o.ready(now, n, inFlight) {
			o.burst = 0
			break
		}
		stamp, m := payload.Stamp{Stream: o.plan.Streams[o.topic], Seq: o.seq, Due: o.due}, &batch[n]
		if closedLoop {
			stamp.Due = now
			if s.closedLoops[stamp.Stream].perReceipt.Load() != 0 {
				inFlight += oneMessage
			}
		} else {
			account.RecordLag(now, o.due, reconnectedAt)
		}
		if acknowledged {
			account.RecordDue(stamp.Due)
		}
		if s.audiences != nil {
			o.noteAwaited(stamp.Due)
		}
		m.Topic, m.Body = o.topic, o.writer.Write(&m.Stamp, &m.Buffer, stamp)
		if o.topic++; o.topic == len(o.plan.Streams) {
			o.topic, o.seq = 0, o.seq+1
		}
		o.burst++
		o.due = o.times.Next()
	}
	if n == 0 {
		return 0
	}
	if inFlight > 0 {
		o.window.inFlight.Add(inFlight)
	}
	account.RecordPublished(now, n)
	if o.receiveMaximum > 0 && account.Unacked() >= int64(o.receiveMaximum) {
		// The driver now stops taking messages, so ready will not see this wait.
		if o.reachedReceiveMaximum = true; o.due <= now && !closedLoop {
			account.RecordWindowWait()
		}
	}
	return int(n)
}

// ready reports whether the next message can be sent now. If not, it arranges for the connection to be woken when it can.
// taken and inFlight are the part of the current batch that is not recorded yet.
func (o *outbox) ready(now, taken, inFlight int64) bool {
	group := o.plan.Group
	switch {
	case o.stopped || o.exhausted(now, o.pauseAt):
	case o.due > now:
		o.wakeAt(o.due)
	case group.Acknowledged() && o.account.Unacked()+taken >= int64(group.Window):
		if !o.awaitingAcks && !group.Rate.Max {
			o.account.RecordWindowWait()
		}
		o.awaitingAcks = true
	case group.Rate.Max && o.window.full(group.Window, inFlight):
	case o.burst >= group.Window:
		o.wakeAt(now) // let the other publishers send first
	default:
		return true
	}
	return false
}

// Refused also takes the message out of a closed loop's window, since it will not be delivered.
func (o *outbox) Refused(position int, reason fmt.Stringer) {
	if o.set.firstRefusal.Load() == nil {
		o.set.firstRefusal.Store(new(reason.String()))
	}
	o.account.Lock()
	o.account.RecordRefusedAt(o.set.now())
	loop := o.set.closedLoops[o.account.RecordRefused(int64(position))]
	o.account.Unlock()
	if loop != nil && loop.perReceipt.Load() != 0 {
		o.release(oneMessage)
	}
}

func (o *outbox) Acked(n int) {
	now := o.set.now()
	o.account.Lock()
	o.account.RecordAcked(now, int64(n))
	if o.due == pace.Never && o.account.Unacked() == 0 {
		o.account.RecordFinalAck(now)
	}
	wake := o.awaitingAcks
	o.awaitingAcks = false
	o.account.Unlock()
	if wake {
		o.wake()
	}
}

func (o *outbox) wakeAt(t int64) {
	if t != pace.Never {
		o.set.pacer.Set(&o.alarm, o.set.origin.Load()+t)
	}
}

// wake must be called with no lock held, because the connection may take messages on the caller's goroutine.
func (o *outbox) wake() {
	o.account.Lock()
	conn := o.conn
	o.account.Unlock()
	if conn != nil {
		conn.Wake()
	}
}
