package amqp

import (
	"fmt"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

func (c *conn) Wake() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *conn) startPublishing() {
	var unconfirmed chan *amqp091.DeferredConfirmation
	if c.client.Group.Confirm {
		unconfirmed = make(chan *amqp091.DeferredConfirmation, c.client.Group.Window)
		c.workers.Go(func() { c.awaitConfirms(unconfirmed) })
	}
	if c.driver.topology.mandatory {
		c.returns = c.channel.NotifyReturn(make(chan amqp091.Return)) // without a buffer, all are counted before the channel closes
	}
	c.workers.Go(func() {
		if c.publishLoop(unconfirmed); unconfirmed != nil {
			close(unconfirmed)
		}
	})
}

// publishLoop moves messages from the Outbox to the library.
func (c *conn) publishLoop(unconfirmed chan<- *amqp091.DeferredConfirmation) {
	batch := make([]driver.Message, 1)
	m := &batch[0]
	var stamped []byte // can be reused, because the library has written a body when publishing returns
	topology, group := c.driver.topology, c.client.Group
	publishing := newPublishing(group, c.user)
	if topology.tagged && !group.Stamped() {
		publishing.Headers[spec.RunHeader] = topology.name
	}
	for {
		select {
		case <-c.wake:
		case <-c.active.Done():
			return
		}
		burst := c.driver.NewBurst(group.MaxSize)
		for c.active.Err() == nil && !c.socket.writeFailed.Load() && burst.Next(c.active) && c.client.Outbox.Take(clock.Now(), batch) > 0 {
			key := c.client.Topics[m.Topic]
			if topology.load.Exchange == amqp091.ExchangeHeaders {
				publishing.Headers[spec.RoutingHeader] = key
			}
			if group.Properties.Timestamp {
				publishing.Timestamp = time.Now()
			}
			publishing.Body = m.Body
			if group.BinaryStamp() {
				stamped = append(append(stamped[:0], m.Stamp[:]...), m.Body...)
				publishing.Body = stamped
			}
			confirmation, err := c.channel.PublishWithDeferredConfirm(topology.exchange, key, topology.mandatory, false, publishing)
			if err != nil {
				if !c.channel.IsClosed() && !c.connection.IsClosed() { // otherwise watch is about to report the cause
					c.fail(fmt.Errorf("publish: %w", err))
				}
				return
			}
			if unconfirmed != nil {
				unconfirmed <- confirmation
			}
		}
	}
}

// awaitConfirms tells the Outbox of confirms in the order of publishing, whatever order they come in.
// It does not use NotifyPublish, which reports a nack as an ack when a later ack covers several messages.
func (c *conn) awaitConfirms(unconfirmed <-chan *amqp091.DeferredConfirmation) {
	failed := false
	for confirmation := range unconfirmed {
		switch {
		case failed:
		case confirmation.Wait():
			c.client.Outbox.Acked(1)
		case c.channel.IsClosed(): // closing the channel also makes Wait return false
			failed = true
		case c.driver.topology.load.TolerateRefusals:
			c.client.Outbox.Refused(0, nack{})
			c.client.Outbox.Acked(1)
		default:
			failed = true
			c.fail(fmt.Errorf("%w a message with %v; to count refusals and go on, use --tolerate-refusals", driver.ErrRefused, nack{}))
		}
	}
}

// nack is the reason for a refusal. The broker itself gives none.
type nack struct{}

func (nack) String() string { return "basic.nack; a queue may be at its length limit, or have failed" }
