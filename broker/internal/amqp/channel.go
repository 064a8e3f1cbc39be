package amqp

import (
	"maps"

	wire "mqlab/internal/wire/amqp"
)

type channel struct {
	conn      *Conn
	id        uint16
	closing   bool   // the server sent channel.close, and ignores everything but the reply
	released  bool   // nothing more is sent on it, though tasks may still be cancelling its consumers
	lastQueue string // what an empty queue name stands for

	stage           stage
	address         []byte // the incoming message's exchange and routing key
	keyAt, bodyLeft int
	incoming        publication

	confirming           bool
	published, confirmed uint64

	transactional   bool
	uncommitted     ring[publication]
	destinations    ring[string] // the names of the uncommitted messages' queues, in the same order
	uncommittedAcks int

	consumers                map[string]*consumer
	prefetch, sharedPrefetch int
	inFlight                 int                 // unsettled deliveries to consumers
	waiting                  waitList[*consumer] // consumers that wait for room under sharedPrefetch
	lastTag                  uint64
	unacked                  ring[delivery] // in the order of their tags
	holes                    int
	decisions                ring[decision] // what tasks have yet to apply
}

func (ch *channel) full() bool { return ch.sharedPrefetch != 0 && ch.inFlight >= ch.sharedPrefetch }

func (ch *channel) send(m *wire.Method) { ch.conn.send(ch.id, m) }

func (ch *channel) sendContent(m *wire.Method, content *message) {
	ch.send(m)
	ch.conn.server.work += len(content.data) / bytesPerWork
	ch.conn.out = wire.AppendContent(ch.conn.out, ch.id, content.properties(), content.body(), ch.conn.frameMax)
}

// reply sends the answer to a request that succeeded, once its tasks are done, unless it has no-wait set. It always returns nil.
func (ch *channel) reply(request, answer *wire.Method) *wire.Error {
	if !request.NoWait {
		ch.conn.sendAfterTasks(ch.id, answer)
	}
	return nil
}

func (ch *channel) content(f wire.Frame) *wire.Error {
	switch {
	case ch.closing:
		return nil
	case f.Type == wire.FrameHeader && ch.stage == wantHeader:
		return ch.contentHeader(f.Payload)
	case f.Type == wire.FrameBody && ch.stage == wantBody:
		return ch.contentBody(f.Payload)
	}
	return ch.unexpected()
}

func (ch *channel) unexpected() *wire.Error {
	want := [...]string{wantMethod: "method", wantHeader: "content header", wantBody: "content body"}[ch.stage]
	return wire.Errorf(wire.UnexpectedFrame, "expected %s, got another kind of frame instead", want)
}

func (ch *channel) method(m *wire.Method) *wire.Error {
	if ch.closing {
		switch m.ID {
		case wire.ChannelClose: // both sides closed at once, and the client's close-ok is still to come
			ch.send(&wire.Method{ID: wire.ChannelCloseOk})
		case wire.ChannelCloseOk:
			ch.conn.removeChannel(ch)
		}
		return nil
	}
	if ch.stage != wantMethod {
		return ch.unexpected()
	}
	switch m.ID {
	case wire.BasicPublish:
		return ch.basicPublish(m)
	case wire.BasicAck:
		return ch.acknowledge(m.DeliveryTag, m.Multiple, accepted)
	case wire.BasicNack, wire.BasicReject:
		return ch.acknowledge(m.DeliveryTag, m.Multiple, rejectOutcome(m.Requeue))
	case wire.BasicRecover, wire.BasicRecoverAsync:
		return ch.basicRecover(m)
	case wire.BasicGet:
		return ch.basicGet(m)
	case wire.BasicQos:
		return ch.basicQos(m)
	case wire.BasicConsume:
		return ch.basicConsume(m)
	case wire.BasicCancel:
		return ch.basicCancel(m)
	case wire.BasicCancelOk: // some clients answer a consumer-cancel notice
		return nil
	case wire.ConfirmSelect:
		return ch.confirmSelect(m)
	case wire.TxSelect:
		return ch.txSelect(m)
	case wire.TxCommit, wire.TxRollback:
		return ch.txEnd(m)
	case wire.QueueDeclare:
		return ch.queueDeclare(m)
	case wire.QueuePurge:
		return ch.queuePurge(m)
	case wire.QueueDelete:
		return ch.queueDelete(m)
	case wire.QueueBind, wire.QueueUnbind:
		return ch.queueBinding(m)
	case wire.ExchangeDeclare:
		return ch.exchangeDeclare(m)
	case wire.ExchangeDelete:
		return ch.exchangeDelete(m)
	case wire.ExchangeBind, wire.ExchangeUnbind:
		return ch.exchangeBinding(m)
	case wire.ChannelFlow:
		if !m.Active {
			return wire.Errorf(wire.NotImplemented, "active=false")
		}
		return ch.reply(m, &wire.Method{ID: wire.ChannelFlowOk, Active: true})
	case wire.ChannelClose:
		ch.release()
		ch.conn.removeChannel(ch)
		return ch.reply(m, &wire.Method{ID: wire.ChannelCloseOk})
	case wire.ChannelOpen:
		return wire.Errorf(wire.ChannelError, "second 'channel.open' seen")
	}
	return wire.Errorf(wire.CommandInvalid, "unexpected method %v on channel %d", m.ID, ch.id)
}

// fail closes the channel with an exception, and leaves the connection as it is.
func (ch *channel) fail(err *wire.Error, cause wire.MethodID) {
	ch.conn.server.counters.channelErrors.Add(1)
	ch.release()
	ch.closing = true
	ch.send(&wire.Method{ID: wire.ChannelClose, Code: err.Code, Text: []byte(err.Text), Cause: cause})
}

// release cancels the channel's consumers, drops its unfinished work and requeues its deliveries. Nothing is sent on it afterwards.
func (ch *channel) release() {
	ch.released = true
	ch.flushConfirms()
	s := ch.conn.server
	s.complete(func() bool { return removeEach(s, maps.Values(ch.consumers), (*consumer).cancel) })
	if ch.incoming.message != nil {
		ch.dropPublication(ch.incoming)
	}
	ch.incoming, ch.stage = publication{}, wantMethod
	ch.rollback()
	ch.requeueAll()
}
