package amqp

import (
	"fmt"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

func (c *libraryConn) Wake() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *libraryConn) startPublishing() {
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
func (c *libraryConn) publishLoop(unconfirmed chan<- *amqp091.DeferredConfirmation) {
	batch := make([]driver.Message, 1)
	m := &batch[0]
	var stamped []byte // can be reused, because the library has written a body when publishing returns
	topology, group := c.driver.topology, c.client.Group
	publishing := libraryPublishing(topology.messageProperties(group, c.user))
	for {
		select {
		case <-c.wake:
		case <-c.active.Done():
			return
		}
		burst := c.driver.NewBurst(group.MaxSize)
		for c.active.Err() == nil && !c.socket.writeFailed.Load() && burst.Next(c.active) && c.client.Outbox.Take(clock.Now(), batch) > 0 {
			key := c.client.Topics[m.Topic]
			if topology.load.Exchange == headersExchange {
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
func (c *libraryConn) awaitConfirms(unconfirmed <-chan *amqp091.DeferredConfirmation) {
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
			c.fail(errNacked)
		}
	}
}

func libraryPublishing(p *wire.Properties) amqp091.Publishing {
	return amqp091.Publishing{
		ContentType: string(p.ContentType), ContentEncoding: string(p.ContentEncoding), Type: string(p.MessageType), AppId: string(p.AppID),
		UserId: string(p.UserID), MessageId: string(p.MessageID), CorrelationId: string(p.CorrelationID), ReplyTo: string(p.ReplyTo),
		Expiration: string(p.Expiration), Priority: p.Priority, DeliveryMode: p.DeliveryMode, Headers: libraryTable(p.Headers),
	}
}
