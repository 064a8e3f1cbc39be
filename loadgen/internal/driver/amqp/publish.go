package amqp

import (
	"fmt"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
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
	c.workers.Go(func() {
		if c.publishLoop(unconfirmed); unconfirmed != nil {
			close(unconfirmed)
		}
	})
}

// publishLoop moves messages from the Outbox to the library. It does not set the mandatory flag: a topic with no
// subscriber is a valid load, and the ledger detects any message that should have been routed and was not.
func (c *conn) publishLoop(unconfirmed chan<- *amqp091.DeferredConfirmation) {
	batch := make([]driver.Message, 1)
	m := &batch[0]
	var stamped []byte // can be reused, because the library has written a body when publishing returns
	topology, group := c.driver.topology, c.client.Group
	publishing := amqp091.Publishing{}
	if group.Persistent {
		publishing.DeliveryMode = amqp091.Persistent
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
			publishing.Headers, publishing.Body = topology.headers(key), m.Body
			if group.BinaryStamp() {
				stamped = append(append(stamped[:0], m.Stamp[:]...), m.Body...)
				publishing.Body = stamped
			}
			confirmation, err := c.channel.PublishWithDeferredConfirm(topology.exchange, key, false, false, publishing)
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
		default:
			failed = true
			if !c.channel.IsClosed() { // closing the channel also makes Wait return false
				c.fail(fmt.Errorf("%w a message with basic.nack; a queue may be at its length limit, or have failed", driver.ErrRefused))
			}
		}
	}
}
