//go:build peers && linux

package crashtest

import (
	"context"
	"net"

	amqp091 "github.com/rabbitmq/amqp091-go"
)

const (
	exchange = "crash"
	prefetch = 128
)

// openChannel logs in. Closing conn ends the channel.
func openChannel(conn net.Conn) (*amqp091.Channel, error) {
	login := &amqp091.PlainAuth{Username: "guest", Password: "guest"}
	connection, err := amqp091.Open(conn, amqp091.Config{SASL: []amqp091.Authentication{login}, Vhost: "/", Locale: "en_US"})
	if err != nil {
		return nil, err
	}
	return connection.Channel()
}

// declareQueue declares a durable queue, and binds it to the durable exchange. It is done once, so that the clients miss whatever the broker loses.
func declareQueue(conn net.Conn, queue string, keys ...string) error {
	channel, err := openChannel(conn)
	if err != nil {
		return err
	}
	if err := channel.ExchangeDeclare(exchange, amqp091.ExchangeDirect, true, false, false, false, nil); err != nil {
		return err
	}
	if _, err := channel.QueueDeclare(queue, true, false, false, false, nil); err != nil {
		return err
	}
	for _, key := range keys {
		if err := channel.QueueBind(queue, key, exchange, false, nil); err != nil {
			return err
		}
	}
	return nil
}

// openConfirming returns a channel for publishing, and its confirms in the order of the messages.
func openConfirming(conn net.Conn) (*amqp091.Channel, <-chan amqp091.Confirmation, error) {
	channel, err := openChannel(conn)
	if err == nil {
		err = channel.ExchangeDeclarePassive(exchange, amqp091.ExchangeDirect, true, false, false, false, nil)
	}
	if err != nil {
		return nil, nil, err
	}
	return channel, channel.NotifyPublish(make(chan amqp091.Confirmation, window)), channel.Confirm(false)
}

func publishPersistent(channel *amqp091.Channel, key string, body []byte) error {
	return channel.Publish(exchange, key, false, false, amqp091.Publishing{DeliveryMode: amqp091.Persistent, Body: body})
}

// amqpPublisher publishes one stream. On a new connection it first publishes again whatever was not confirmed.
type amqpPublisher struct {
	*load
	stream      stream
	unconfirmed []int
}

func (p *amqpPublisher) serve(ctx context.Context, conn net.Conn) error {
	channel, confirms, err := openConfirming(conn)
	if err != nil {
		return err
	}
	for sent := 0; ctx.Err() == nil; {
		if sent < len(p.unconfirmed) {
			if err := publishPersistent(channel, p.stream.name, p.stream.payload(p.unconfirmed[sent])); err != nil {
				return err
			}
			sent++
		} else if sequence, ok := p.take(p.stream, sent); ok {
			p.unconfirmed = append(p.unconfirmed, sequence)
		} else if sent > 0 {
			confirm, open := <-confirms
			if !open {
				return amqp091.ErrClosed
			}
			p.account.answer(p.stream, p.unconfirmed[0], confirm.Ack)
			p.unconfirmed, sent = p.unconfirmed[1:], sent-1
		}
	}
	return nil
}

// amqpConsumer is the only consumer of a queue, and acknowledges each message.
type amqpConsumer struct {
	*load
	queue string
}

func (c *amqpConsumer) serve(_ context.Context, conn net.Conn) error {
	channel, err := openChannel(conn)
	if err == nil {
		err = channel.Qos(prefetch, 0, false)
	}
	if err != nil {
		return err
	}
	// An exclusive consumer is refused until the broker has seen the last connection end, and has requeued its messages.
	deliveries, err := channel.Consume(c.queue, "", false, true, false, false, nil)
	if err != nil {
		return err
	}
	for d := range deliveries {
		c.account.deliver(c.queue, d.RoutingKey, d.Body)
		if err := d.Ack(false); err != nil {
			return err
		}
	}
	return amqp091.ErrClosed
}
