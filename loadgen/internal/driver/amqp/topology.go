package amqp

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

const (
	// keyHeader carries the routing key for a headers exchange, which then routes as a direct one would.
	keyHeader = "key"
	// queueExpiry makes the broker delete the queues of a run that was killed. It also makes our declaration differ from
	// that of a user's queue of the same name, so the broker refuses it, and that queue is neither emptied nor deleted.
	queueExpiry = 24 * time.Hour
)

// topology names and declares a load's exchange and queues.
type topology struct {
	name           string
	exchange, kind string // exchange is empty for the default one
	quorum         bool
	// persistent rules out exclusive queues, whose messages RabbitMQ never keeps on disk.
	persistent bool
	declared   atomic.Bool // the exchange has been declared
}

func newTopology(config driver.Config) *topology {
	load := config.Load
	t := &topology{name: "mqlab." + config.Name, kind: load.Exchange, quorum: load.QueueType == "quorum"}
	if t.kind != "default" {
		t.exchange = t.name
	}
	t.persistent = slices.ContainsFunc(load.Groups, func(g spec.Group) bool { return g.Persistent })
	return t
}

// declareExchange declares the exchange, unless an earlier client has done so.
func (t *topology) declareExchange(channel *amqp091.Channel) error {
	if t.exchange == "" || t.declared.Load() {
		return nil
	}
	err := channel.ExchangeDeclare(t.exchange, t.kind, t.persistent, false, false, false, nil)
	if err == nil {
		t.declared.Store(true)
	}
	return err
}

// queueOf returns the name of a subscriber's queue, which is empty for an exclusive one that the broker names.
func (t *topology) queueOf(client *driver.Client) string {
	if client.Queue == "" && t.persistent {
		return t.name + "." + client.ID
	}
	return client.Queue
}

func (t *topology) declareQueue(channel *amqp091.Channel, name string) (amqp091.Queue, error) {
	if name == "" {
		return channel.QueueDeclare("", false, false, true, false, nil)
	}
	arguments := amqp091.Table{"x-expires": queueExpiry.Milliseconds()}
	if t.quorum {
		arguments["x-queue-type"] = "quorum"
	}
	// RabbitMQ 4 refuses a queue that is neither durable nor exclusive.
	return channel.QueueDeclare(name, true, false, false, false, arguments)
}

// prepareQueue declares and binds a subscriber's queue, and returns its name.
func (t *topology) prepareQueue(channel *amqp091.Channel, client *driver.Client) (string, error) {
	queue, err := t.declareQueue(channel, t.queueOf(client))
	if err != nil || t.exchange == "" {
		return queue.Name, err
	}
	for _, key := range client.Topics {
		if err := channel.QueueBind(queue.Name, key, t.exchange, false, t.headers(key)); err != nil {
			return "", err
		}
	}
	return queue.Name, nil
}

// headers returns the headers for a message or a binding with that routing key.
func (t *topology) headers(key string) amqp091.Table {
	if t.kind != amqp091.ExchangeHeaders {
		return nil
	}
	return amqp091.Table{keyHeader: key}
}

// remove deletes the exchange and the clients' named queues.
func (t *topology) remove(connection *amqp091.Connection, clients []*driver.Client) error {
	channel, err := connection.Channel()
	if err == nil && t.exchange != "" {
		err = channel.ExchangeDelete(t.exchange, false, false)
	}
	done := map[string]bool{"": true}
	for _, client := range clients {
		name := t.queueOf(client)
		if err != nil || done[name] || client.Group.Role != spec.Subscriber {
			continue
		}
		done[name] = true
		err = t.deleteQueue(channel, name)
		// A channel error here means that the queue is gone, or is not ours.
		if reply, ok := errors.AsType[*amqp091.Error](err); ok && reply.Server && reply.Recover {
			channel, err = connection.Channel()
		}
	}
	return err
}

// deleteQueue first declares the queue again, which fails if it is someone else's.
func (t *topology) deleteQueue(channel *amqp091.Channel, name string) error {
	_, err := channel.QueueDeclarePassive(name, false, false, false, false, nil)
	if err == nil {
		_, err = t.declareQueue(channel, name)
	}
	if err == nil {
		_, err = channel.QueueDelete(name, false, false, false)
	}
	return err
}
