package amqp

import wire "mqlab/internal/wire/amqp"

func (ch *channel) txSelect(m *wire.Method) *wire.Error {
	if ch.confirming {
		return wire.Errorf(wire.PreconditionFailed, "cannot switch from confirm to tx mode")
	}
	ch.transactional = true
	return ch.reply(m, &wire.Method{ID: wire.TxSelectOk})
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
	complete := true
	for ch.uncommitted.n > 0 {
		p := ch.uncommitted.pop()
		ch.conn.unfinishedBytes -= p.cost
		complete = ch.route(p.message, p.mandatory) && complete
	}
	for i := 0; ch.uncommittedAcks > 0; i++ {
		if d := ch.unacked.at(i); d.outcome != undecided {
			ch.settle(d, d.outcome)
			ch.uncommittedAcks--
		}
	}
	ch.afterSettling()
	if !complete {
		return wire.Errorf(wire.PreconditionFailed, "partial tx completion")
	}
	return ch.reply(m, &wire.Method{ID: wire.TxCommitOk})
}

// rollback forgets the transaction. Deliveries acknowledged in it are unacknowledged again, not requeued.
func (ch *channel) rollback() {
	for ch.uncommitted.n > 0 {
		ch.abandon(ch.uncommitted.pop())
	}
	for i := 0; ch.uncommittedAcks > 0; i++ {
		if d := ch.unacked.at(i); d.outcome != undecided {
			d.outcome = undecided
			ch.uncommittedAcks--
		}
	}
}
