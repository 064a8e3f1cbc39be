package amqp

import (
	"sync/atomic"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
)

// consumerTag is short because every delivery carries it.
const consumerTag = "c"

// The steps of a client, as an error names one that the broker did not answer.
const (
	openingChannel    = "the opening of a channel"
	subscribing       = "the subscription"
	closingConnection = "the request to close"
)

// preparePublisher makes the requests that come before a client's first message, if it publishes. own is the client's own channel.
func (d *amqpDriver) preparePublisher(s session, own channel, client *driver.Client) error {
	if client.Outbox == nil {
		return nil
	}
	r := &requester{session: s}
	defer r.close()
	_, err := d.topology.prepareExchange(r)
	if err == nil && client.Group.FillsQueue() {
		_, err = d.topology.prepareQueue(r, own, client, client.Topics)
	}
	if err == nil && client.Group.Confirm {
		err = ask(own, &wire.Method{ID: wire.ConfirmSelect})
	}
	return err
}

// prepareConsumer makes the requests that come before basic.consume.
func (d *amqpDriver) prepareConsumer(r *requester, own channel, client *driver.Client) (queue string, c *consumer, err error) {
	if queue, err = d.topology.prepareQueue(r, own, client, client.Filters()); err != nil {
		return "", nil, err
	}
	if prefetch := client.Group.Prefetch; prefetch > 0 {
		if err := ask(own, &wire.Method{ID: wire.BasicQos, PrefetchCount: uint16(prefetch)}); err != nil {
			return "", nil, err
		}
	}
	c = &consumer{totals: d, ackEvery: client.Group.AckEvery}
	if client.Queue != "" {
		if c.held = &d.topology.lookupOf(queue).held; c.held.Load() > 0 {
			d.heldFrom.CompareAndSwap(0, clock.Now())
		}
	}
	return queue, c, nil
}

// leave makes the requests that come before connection.close. queue is empty unless the client consumes.
// settle waits until the messages taken are confirmed and those delivered are acknowledged.
func (d *amqpDriver) leave(s session, own channel, client *driver.Client, queue string, settle func() error) error {
	if queue != "" {
		d.topology.lookForOtherConsumers(&requester{session: s}, client)
		if err := ask(own, &wire.Method{ID: wire.BasicCancel, ConsumerTag: []byte(consumerTag)}); err != nil {
			return err
		}
	}
	if err := settle(); err != nil {
		return err
	}
	// A queue that only this client uses is deleted with its connection, even where it cannot be declared exclusive.
	if queue != "" && client.Queue == "" && d.topology.persistent {
		if err := (resource{kind: queueKind, name: queue}).delete(own); err != nil {
			return err
		}
	}
	// A broker need not return messages once it is asked to close. Its answer to any request on the channel comes after the last.
	if d.topology.mandatory && client.Outbox != nil && !client.Group.Confirm {
		return ask(own, &wire.Method{ID: wire.BasicQos})
	}
	return nil
}

// consumer decides when a client acknowledges, and counts the messages that its queue already held. One goroutine uses it.
type consumer struct {
	totals   *amqpDriver
	held     *atomic.Int64 // see lookup.held; nil once it has run out
	ackEvery int           // 0 for automatic acknowledgement
	lastTag  uint64
	unacked  int
}

// count notes a message that goes to the Inbox at now, and reports whether an acknowledgement is due.
func (c *consumer) count(tag uint64, now int64) bool {
	if c.held != nil {
		if c.held.Add(-1) >= 0 {
			c.totals.heldReceived.Add(1)
			c.totals.heldUntil.Store(now)
		} else {
			c.held = nil
		}
	}
	if c.ackEvery == 0 {
		return false
	}
	c.lastTag = tag
	c.unacked++
	return c.unacked == c.ackEvery
}

// takeAck returns the basic.ack for the messages counted since the last one. due is false if there are none.
func (c *consumer) takeAck() (tag uint64, multiple, due bool) {
	unacked := c.unacked
	c.unacked = 0
	return c.lastTag, unacked > 1, unacked > 0
}
