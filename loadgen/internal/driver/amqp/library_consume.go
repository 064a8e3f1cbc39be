package amqp

import (
	"context"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

func (c *libraryConn) Subscribe(ctx context.Context) error {
	group := c.client.Group
	return within(ctx, c, subscribing, func() error {
		r := &requester{session: c}
		defer r.close()
		queue, state, err := c.driver.prepareConsumer(r, libraryChannel{c.channel}, c.client)
		if err != nil {
			return err
		}
		deliveries, err := c.channel.Consume(queue, consumerTag, group.AckEvery == 0, false, false, false, nil)
		if err != nil {
			return err
		}
		// These come before the consumer starts, because a slow one pauses reading.
		c.driver.topology.lookForOtherConsumers(r, c.client)
		r.close()
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.hasEnded {
			return c.cause
		}
		c.queue = queue
		reader := &libraryConsumer{libraryConn: c, consumer: state, deliveries: deliveries, delay: driver.Delay{PerMessage: group.ConsumeDelay}}
		c.workers.Go(reader.run)
		return nil
	})
}

type libraryConsumer struct {
	*libraryConn
	*consumer
	deliveries <-chan amqp091.Delivery
	delay      driver.Delay
	batch      [1]driver.Delivery // reused for each message
}

// run delivers until the consumer is cancelled or the connection ends. The library passes on every message that came
// before the cancellation, so a closing client loses no automatically acknowledged message and requeues none.
func (c *libraryConsumer) run() {
	for d := range c.deliveries {
		if c.delay.PerMessage == 0 {
			c.receive(&d)
		} else if c.active.Err() == nil {
			c.consumeSlowly(d)
		}
	}
	c.acknowledge()
}

// consumeSlowly waits for the delay before each buffered message, and pauses reading meanwhile. It drops them if the client closes.
func (c *libraryConsumer) consumeSlowly(d amqp091.Delivery) {
	c.socket.readPause.Lock()
	defer c.socket.readPause.Unlock()
	for more := true; more && c.delay.Wait(c.active); {
		c.receive(&d)
		select {
		case d, more = <-c.deliveries:
		default:
			more = false
		}
	}
}

func (c *libraryConsumer) receive(d *amqp091.Delivery) {
	var flags driver.Flags
	if d.Redelivered {
		flags = driver.Redelivered
	}
	if topology := c.driver.topology; topology.tagged && d.Headers[spec.RunHeader] != topology.name {
		flags |= driver.Untagged
	}
	now := clock.Now()
	c.batch[0] = driver.Delivery{Topic: append(c.batch[0].Topic[:0], d.RoutingKey...), Payload: d.Body, Flags: flags}
	c.client.Inbox.Receive(now, c.batch[:])
	c.batch[0].Payload = nil // a large payload must not stay in memory
	if c.count(d.DeliveryTag, now) {
		c.acknowledge()
	}
}

func (c *libraryConsumer) acknowledge() {
	if tag, multiple, due := c.takeAck(); due {
		_ = c.channel.Ack(tag, multiple) // it fails only on a closed channel, which watch reports
	}
}
