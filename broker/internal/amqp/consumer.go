package amqp

import (
	"bytes"
	"crypto/rand"

	wire "mqlab/internal/wire/amqp"
)

type consumer struct {
	channel            *channel
	queue              *queue
	holding            *holding
	tag                string
	noAck, cancelled   bool
	prefetch, inFlight int

	// A consumer is in its queue's roundRobin list, or in the wait list of the channel or connection that has no room for it.
	// A consumer that has reached its own prefetch limit is in no list.
	waitNode[*consumer]
}

// full reports whether the consumer can take no message now, and where it should wait.
func (c *consumer) full() (waitIn *waitList[*consumer], full bool) {
	ch := c.channel
	switch {
	case c.prefetch != 0 && c.inFlight >= c.prefetch, ch.released:
		return nil, true
	case !c.noAck && ch.full():
		return &ch.waiting, true
	case ch.conn.congested():
		return &ch.conn.waiting, true
	}
	return nil, false
}

// resumeConsumers returns waiting consumers to their queues while there is room. A consumer that uses up the room goes to
// the back of the wait list, so that a long queue cannot starve the other consumers on its channel or connection.
func resumeConsumers(l *waitList[*consumer], full func() bool) {
	for l.first != nil && !full() {
		q := l.first.owner.queue
		l.first.moveTo(&q.roundRobin)
		q.dispatch()
	}
}

func (c *consumer) deliver(e entry) {
	ch, m := c.channel, e.message
	ch.lastTag++
	out := wire.AppendDeliver(ch.conn.output(), ch.id, c.tag, ch.lastTag, c.queue.redelivers(e), m.exchange(), m.key())
	ch.conn.out = wire.AppendContent(out, ch.id, m.properties(), m.body(), ch.conn.frameMax)
	ch.conn.server.work += len(m.data) / bytesPerWork
	if !c.noAck {
		c.inFlight++
		ch.inFlight++
	}
	ch.recordDelivery(e, c.queue, c, c.noAck)
}

// cancel ends the consumer. Its unacknowledged deliveries stay with its channel, where they can still be acknowledged.
func (c *consumer) cancel() {
	q := c.queue
	c.cancelled = true
	c.moveTo(nil)
	delete(c.channel.consumers, c.tag)
	c.channel.conn.consumers--
	delete(q.consumers, c)
	q.hasExclusiveConsumer = false
	c.holding.consumers--
	c.holding.removeIfUnused()
	switch {
	case q.deleted || q.server.stopping || len(q.consumers) > 0:
	case q.autoDelete:
		q.server.complete(q.deleteUnused)
	default:
		q.touch()
	}
}

// cancelAndNotify ends a consumer whose queue has been deleted.
func (c *consumer) cancelAndNotify() {
	if ch := c.channel; ch.conn.wantsCancel && !ch.released {
		ch.send(&wire.Method{ID: wire.BasicCancel, ConsumerTag: []byte(c.tag), NoWait: true})
	}
	c.cancel()
}

const directReplyTo = "amq.rabbitmq.reply-to"

func (ch *channel) basicConsume(m *wire.Method) *wire.Error {
	s := ch.conn.server
	if bytes.Equal(m.Queue, []byte(directReplyTo)) {
		return unsupported("direct reply-to", directReplyTo)
	}
	tag := string(m.ConsumerTag)
	if tag == "" {
		tag = "amq.ctag-" + rand.Text()
	}
	if ch.consumers[tag] != nil {
		return wire.Errorf(wire.NotAllowed, "attempt to reuse consumer tag '%s'", tag)
	}
	q, err := ch.findQueue(m.Queue)
	if err != nil {
		return err
	}
	if err := checkConsumerArguments(m.Arguments); err != nil {
		return err
	}
	switch {
	case q.hasExclusiveConsumer || (m.Exclusive && len(q.consumers) > 0):
		return wire.Errorf(wire.AccessRefused, "queue '%s' in vhost '/' in exclusive use", q.name)
	case q.quorum && ch.sharedPrefetch != 0:
		return wire.Errorf(wire.NotImplemented, "queue '%s' in vhost '/' does not support global qos", q.name)
	case ch.conn.consumers >= s.config.MaxConsumers:
		s.counters.refusedConsumers.Add(1)
		return wire.Errorf(wire.PreconditionFailed, "this connection has reached the limit of %d consumers", s.config.MaxConsumers)
	}
	c := &consumer{channel: ch, queue: q, holding: ch.conn.holding(q), tag: tag, noAck: m.NoAck, prefetch: ch.prefetch}
	c.owner = c
	c.holding.consumers++
	if ch.consumers == nil {
		ch.consumers = map[string]*consumer{}
	}
	ch.consumers[tag] = c
	ch.conn.consumers++
	q.consumers[c] = struct{}{}
	q.hasExclusiveConsumer = m.Exclusive
	c.moveTo(&q.roundRobin)
	q.schedule()
	return ch.reply(m, &wire.Method{ID: wire.BasicConsumeOk, ConsumerTag: []byte(tag)})
}

func (ch *channel) basicCancel(m *wire.Method) *wire.Error {
	if c := ch.consumers[string(m.ConsumerTag)]; c != nil {
		c.cancel()
	}
	return ch.reply(m, &wire.Method{ID: wire.BasicCancelOk, ConsumerTag: m.ConsumerTag})
}

func (ch *channel) basicGet(m *wire.Method) *wire.Error {
	q, err := ch.findQueue(m.Queue)
	if err != nil {
		return err
	}
	q.touch()
	noAck := m.NoAck
	q.server.complete(func() bool { return ch.released || ch.get(q, noAck) })
	return nil
}

// get answers basic.get, unless a requeue is unfinished, or there are more expired messages ahead than this batch can drop.
func (ch *channel) get(q *queue, noAck bool) (done bool) {
	if q.awaitsRequeue() || !q.dropExpired() {
		return false
	}
	if q.ready.len() == 0 {
		ch.send(&wire.Method{ID: wire.BasicGetEmpty})
		return true
	}
	e := q.ready.pop()
	redelivered := q.redelivers(e)
	q.dispatch() // the new head may expire sooner
	ch.lastTag++
	ch.sendContent(&wire.Method{
		ID: wire.BasicGetOk, DeliveryTag: ch.lastTag, Redelivered: redelivered,
		Exchange: e.message.exchange(), RoutingKey: e.message.key(), MessageCount: uint32(q.ready.len()),
	}, e.message)
	ch.recordDelivery(e, q, nil, noAck)
	return true
}

// basicQos follows RabbitMQ: a prefetch applies to each consumer started later or, with global, to the channel as a whole.
// Setting a per-consumer prefetch removes the channel's.
func (ch *channel) basicQos(m *wire.Method) *wire.Error {
	if m.PrefetchSize != 0 {
		return wire.Errorf(wire.NotImplemented, "prefetch_size!=0 (%d)", m.PrefetchSize)
	}
	if m.Global {
		ch.sharedPrefetch = int(m.PrefetchCount)
	} else {
		ch.prefetch, ch.sharedPrefetch = int(m.PrefetchCount), 0
	}
	ch.send(&wire.Method{ID: wire.BasicQosOk})
	resumeConsumers(&ch.waiting, ch.full)
	return nil
}
