package amqp

import (
	"sort"

	wire "mqlab/internal/wire/amqp"
)

// outcome is what a client decided about a delivery.
type outcome uint8

const (
	undecided outcome = iota
	accepted
	rejected
	requeued
)

// delivery is an entry that a channel holds until it is settled. A settled delivery has a nil queue, and stays in
// channel.unacked as a hole until the deliveries before it have been removed.
type delivery struct {
	entry
	tag      uint64
	queue    *queue
	consumer *consumer // nil after basic.get
	outcome  outcome   // decided in a transaction that is not yet committed
}

// recordDelivery records that an entry was sent with the channel's latest delivery tag.
func (ch *channel) recordDelivery(e entry, q *queue, c *consumer, noAck bool) {
	q.server.delivered++
	q.lastDelivered = max(q.lastDelivered, e.position)
	if noAck {
		q.server.drop(e)
		return
	}
	q.server.work++
	ch.holding(q, c).bytes += e.cost()
	ch.unacked.push(delivery{entry: e, tag: ch.lastTag, queue: q, consumer: c})
}

// holding returns what a delivery counts against. c is nil for basic.get.
func (ch *channel) holding(q *queue, c *consumer) *holding {
	if c != nil {
		return c.holding
	}
	return ch.conn.holding(q)
}

// find returns the index in ch.unacked of the first delivery with this tag or a later one.
func (ch *channel) find(tag uint64) int {
	u := &ch.unacked
	if u.n == 0 || u.at(0).tag >= tag {
		return 0
	}
	return sort.Search(u.n, func(i int) bool { return u.at(i).tag >= tag })
}

// acknowledge applies basic.ack, basic.nack or basic.reject.
func (ch *channel) acknowledge(tag uint64, multiple bool, o outcome) *wire.Error {
	if tag == 0 && multiple {
		tag = ch.lastTag
	} else if i := ch.find(tag); i == ch.unacked.n || ch.unacked.at(i).tag != tag || !ch.unacked.at(i).awaitsOutcome() {
		return wire.Errorf(wire.PreconditionFailed, "unknown delivery tag %d", tag)
	}
	d := decision{first: tag, last: tag, outcome: o, atCommit: ch.transactional}
	if multiple {
		d.first = 0
	}
	ch.decide(d)
	return nil
}

// A decision is an outcome for the deliveries in a range of tags that have none yet.
type decision struct {
	first, last uint64
	outcome     outcome
	atCommit    bool
}

// decide applies a decision, after those that tasks have yet to finish.
// It avoids Server.complete, whose closure would be an allocation for every acknowledgement.
func (ch *channel) decide(d decision) {
	if ch.decisions.n == 0 && ch.apply(&d) {
		return
	}
	ch.decisions.push(d)
	if d.outcome == requeued {
		ch.conn.requeues++
	}
	s := ch.conn.server
	s.postpone(s.requester, ch.applyDecisions)
}

func (ch *channel) applyDecisions() (done bool) {
	for ch.decisions.n > 0 {
		d := ch.decisions.at(0)
		if rolledBack := d.atCommit && ch.released; !rolledBack && !ch.apply(d) {
			return false
		}
		if ch.decisions.pop().outcome == requeued {
			ch.conn.requeues--
		}
	}
	return true
}

// apply applies as much of a decision as the batch has room for, and leaves the rest in it.
func (ch *channel) apply(what *decision) (done bool) {
	s, u := ch.conn.server, &ch.unacked
	done = true
	for i := ch.find(what.first); i < u.n && u.at(i).tag <= what.last; i++ {
		d := u.at(i)
		if s.exhausted() {
			what.first, done = d.tag, false
			break
		}
		s.work++
		switch {
		case !d.awaitsOutcome():
		case what.atCommit:
			d.outcome = what.outcome
			ch.uncommittedAcks++
		default:
			ch.settle(d, what.outcome)
		}
	}
	ch.afterSettling()
	return done
}

func (d *delivery) awaitsOutcome() bool { return d.queue != nil && d.outcome == undecided }

// settle applies an outcome. The caller must call afterSettling once it no longer needs the indexes of ch.unacked.
func (ch *channel) settle(d *delivery, o outcome) {
	h := ch.holding(d.queue, d.consumer)
	h.bytes -= d.cost()
	h.removeIfUnused()
	switch o {
	case requeued:
		d.queue.requeue(d.entry, ch.conn)
	case rejected:
		d.queue.discard(d.entry, reasonRejected)
	default:
		d.queue.server.drop(d.entry)
	}
	if c := d.consumer; c != nil {
		ch.inFlight--
		c.inFlight--
		if c.list == nil && !c.cancelled {
			c.moveTo(&c.queue.roundRobin)
			c.queue.schedule()
		}
	}
	*d = delivery{tag: d.tag}
	ch.holes++
}

func (ch *channel) afterSettling() {
	u := &ch.unacked
	for ; u.n > 0 && u.at(0).queue == nil; ch.holes-- {
		u.pop()
	}
	// Compact the ring, so that one delivery that is never acknowledged does not keep all the later holes in memory.
	if ch.holes > 32 && ch.holes > u.n/2 {
		for range u.n {
			if d := u.pop(); d.queue != nil {
				u.push(d)
			}
		}
		ch.holes = 0
	}
	if ch.waiting.first != nil {
		resumeConsumers(&ch.waiting, ch.full)
	}
}

// requeueAll requeues every delivery that has no outcome yet.
func (ch *channel) requeueAll() { ch.decide(decision{last: ch.lastTag, outcome: requeued}) }

func (ch *channel) basicRecover(m *wire.Method) *wire.Error {
	if !m.Requeue {
		return wire.Errorf(wire.NotImplemented, "requeue=false")
	}
	if m.ID == wire.BasicRecover {
		ch.send(&wire.Method{ID: wire.BasicRecoverOk})
	}
	ch.requeueAll()
	return nil
}

func rejectOutcome(requeue bool) outcome {
	if requeue {
		return requeued
	}
	return rejected
}
