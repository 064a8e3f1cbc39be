package amqp

import wire "mqlab/internal/wire/amqp"

func (ch *channel) txSelect(m *wire.Method) *wire.Error {
	if ch.confirming {
		return wire.Errorf(wire.PreconditionFailed, "cannot switch from confirm to tx mode")
	}
	ch.transactional = true
	return ch.reply(m, &wire.Method{ID: wire.TxSelectOk})
}

// destinationCost is the memory charged for one entry of channel.destinations.
const destinationCost = 16

// addToTransaction keeps a publication for the commit. As in RabbitMQ it is routed now, so later changes to bindings do not affect it.
func (ch *channel) addToTransaction(p publication) {
	queues := ch.conn.server.router.route(p.message)
	for _, q := range queues {
		ch.destinations.push(q.name)
	}
	cost := destinationCost * int64(len(queues))
	p.queues, p.cost = len(queues), p.cost+cost
	ch.conn.unfinishedBytes += cost
	ch.uncommitted.push(p)
}

// takeDestinations returns those queues of the oldest publication that still exist. The result uses the router's scratch space.
func (ch *channel) takeDestinations(p publication) []*queue {
	s := ch.conn.server
	queues := s.router.queues[:0]
	for range p.queues {
		if q := s.queues[ch.destinations.pop()]; q != nil {
			queues = append(queues, q)
		}
	}
	return queues
}

// txEnd handles tx.commit and tx.rollback.
func (ch *channel) txEnd(m *wire.Method) *wire.Error {
	if !ch.transactional {
		return wire.Errorf(wire.PreconditionFailed, "channel is not transactional")
	}
	if m.ID == wire.TxRollback {
		ch.rollback()
		return ch.reply(m, &wire.Method{ID: wire.TxRollbackOk})
	}
	if err := ch.checkCommit(); err != nil {
		return err
	}
	s := ch.conn.server
	complete, added, settlesStored, rejectsStored := true, s.journal.added, false, false
	for ch.uncommitted.n > 0 {
		p := ch.uncommitted.pop()
		ch.conn.unfinishedBytes -= p.cost
		complete = ch.enqueue(p.message, ch.takeDestinations(p), p.mandatory) && complete
	}
	for i := 0; ch.uncommittedAcks > 0; i++ {
		if d := ch.unacked.at(i); d.outcome != undecided {
			settlesStored = settlesStored || d.endsRecord()
			rejectsStored = rejectsStored || d.endsRecord() && d.outcome == rejected
			ch.settle(d, d.outcome)
			ch.uncommittedAcks--
		}
	}
	ch.afterSettling()
	if rejectsStored { // a dead letter stays in its old queue's records until it is republished
		s.awaitDeadLetters()
	}
	if settlesStored || s.journal.added != added {
		ch.conn.awaitSync()
	}
	if !complete {
		return wire.Errorf(wire.PreconditionFailed, "partial tx completion")
	}
	return ch.reply(m, &wire.Method{ID: wire.TxCommitOk})
}

// endsRecord reports whether committing the delivery's outcome deletes it from the store.
func (d *delivery) endsRecord() bool {
	return d.record != 0 && (d.outcome == accepted || d.outcome == rejected)
}

// checkCommit refuses the whole transaction if the store would refuse any part of it.
func (ch *channel) checkCommit() *wire.Error {
	c, s := ch.conn, ch.conn.server
	if s.journal.store == nil || s.journal.store.Refusal() == nil {
		return nil
	}
	next := 0
	for i := range ch.uncommitted.n {
		p := ch.uncommitted.at(i)
		for end := next + p.queues; next < end; next++ {
			if q := s.queues[*ch.destinations.at(next)]; q != nil {
				if err := c.checkStorable(p.message, []*queue{q}); err != nil {
					return err
				}
			}
		}
	}
	for i := 0; ch.uncommittedAcks > 0 && i < ch.unacked.n; i++ {
		if ch.unacked.at(i).endsRecord() {
			return c.checkStore(true)
		}
	}
	return nil
}

// rollback discards the transaction. Deliveries acknowledged in it become unacknowledged again, and are not requeued.
func (ch *channel) rollback() {
	for ch.uncommitted.n > 0 {
		ch.dropPublication(ch.uncommitted.pop())
	}
	for ch.destinations.n > 0 {
		ch.destinations.pop()
	}
	for i := 0; ch.uncommittedAcks > 0; i++ {
		if d := ch.unacked.at(i); d.outcome != undecided {
			d.outcome = undecided
			ch.uncommittedAcks--
		}
	}
}
