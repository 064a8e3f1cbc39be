package amqp

import (
	"context"
	"sync/atomic"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// consumerTag is short because every delivery carries it.
const consumerTag = "c"

func (c *conn) Subscribe(ctx context.Context) error {
	group := c.client.Group
	return c.call(ctx, "the subscription", func() error {
		r, topology := &requester{connection: c.connection}, c.driver.topology
		defer r.close()
		queue, err := topology.prepareQueue(r, c.channel, c.client, c.client.Filters())
		if err != nil {
			return err
		}
		if group.Prefetch > 0 {
			if err := c.channel.Qos(group.Prefetch, 0, false); err != nil {
				return err
			}
		}
		var held *atomic.Int64
		if c.client.Queue != "" {
			held = &topology.lookupOf(queue).held
		}
		if held != nil && held.Load() > 0 {
			c.driver.heldFrom.CompareAndSwap(0, clock.Now())
		}
		deliveries, err := c.channel.Consume(queue, consumerTag, group.AckEvery == 0, false, false, false, nil)
		if err != nil {
			return err
		}
		// These come before the consumer starts, because a slow one pauses reading.
		topology.lookForOtherConsumers(r, c.client)
		r.close()
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.hasEnded {
			return c.cause
		}
		c.queue = queue
		reader := &consumer{conn: c, deliveries: deliveries, delay: driver.Delay{PerMessage: group.ConsumeDelay}, held: held}
		c.workers.Go(reader.run)
		return nil
	})
}

type consumer struct {
	*conn
	deliveries <-chan amqp091.Delivery
	delay      driver.Delay
	held       *atomic.Int64      // see lookup.held; nil once it has run out
	batch      [1]driver.Delivery // reused for each message
	lastTag    uint64
	unacked    int
}

// run delivers until the consumer is cancelled or the connection ends. The library passes on every message that came
// before the cancellation, so a closing client loses no automatically acknowledged message and requeues none.
func (c *consumer) run() {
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
func (c *consumer) consumeSlowly(d amqp091.Delivery) {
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

func (c *consumer) receive(d *amqp091.Delivery) {
	var flags driver.Flags
	if d.Redelivered {
		flags = driver.Redelivered
	}
	if topology := c.driver.topology; topology.tagged && d.Headers[spec.RunHeader] != topology.name {
		flags |= driver.Untagged
	}
	now := clock.Now()
	if c.held != nil && c.held.Add(-1) >= 0 {
		c.driver.heldReceived.Add(1)
		c.driver.heldUntil.Store(now)
	} else {
		c.held = nil
	}
	c.batch[0] = driver.Delivery{Topic: append(c.batch[0].Topic[:0], d.RoutingKey...), Payload: d.Body, Flags: flags}
	c.client.Inbox.Receive(now, c.batch[:])
	c.batch[0].Payload = nil // a large payload must not stay in memory
	if every := c.client.Group.AckEvery; every > 0 {
		c.lastTag = d.DeliveryTag
		if c.unacked++; c.unacked == every {
			c.acknowledge()
		}
	}
}

func (c *consumer) acknowledge() {
	if c.unacked > 0 {
		_ = c.channel.Ack(c.lastTag, c.unacked > 1) // it fails only on a closed channel, which watch reports
		c.unacked = 0
	}
}
