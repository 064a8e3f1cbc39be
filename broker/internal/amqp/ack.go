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
	if noAck {
		q.server.store.release(e.message)
	} else {
		ch.unacked.push(delivery{entry: e, tag: ch.lastTag, queue: q, consumer: c})
	}
}

// acknowledge applies basic.ack, basic.nack or basic.reject.
func (ch *channel) acknowledge(tag uint64, multiple bool, o outcome) *wire.Error {
	u := &ch.unacked
	last := u.n - 1
	if tag != 0 || !multiple {
		last = 0
		if u.n > 0 && u.at(0).tag != tag {
			last = sort.Search(u.n, func(i int) bool { return u.at(i).tag >= tag })
		}
		if last == u.n || u.at(last).tag != tag || !u.at(last).awaitsOutcome() {
			return wire.Errorf(wire.PreconditionFailed, "unknown delivery tag %d", tag)
		}
	}
	first := last
	if multiple {
		first = 0
	}
	for i := first; i <= last; i++ {
		switch d := u.at(i); {
		case !d.awaitsOutcome():
		case ch.transactional:
			d.outcome = o
			ch.uncommittedAcks++
		default:
			ch.settle(d, o)
		}
	}
	ch.afterSettling()
	return nil
}

func (d *delivery) awaitsOutcome() bool { return d.queue != nil && d.outcome == undecided }

// settle applies an outcome. The caller must call afterSettling once it no longer needs the indexes of ch.unacked.
func (ch *channel) settle(d *delivery, o outcome) {
	switch o {
	case requeued:
		d.queue.requeue(d.entry)
	case rejected:
		d.queue.discard(d.message, reasonRejected)
	default:
		d.queue.server.store.release(d.message)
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
func (ch *channel) requeueAll() {
	for i := range ch.unacked.n {
		if d := ch.unacked.at(i); d.awaitsOutcome() {
			ch.settle(d, requeued)
		}
	}
	ch.afterSettling()
}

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
