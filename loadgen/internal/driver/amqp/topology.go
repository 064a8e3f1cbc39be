package amqp

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// queueExpiry makes the broker delete the queues of a run that was killed.
const queueExpiry = 24 * time.Hour

// headersExchange is the type of exchange that routes by the header spec.RoutingHeader.
const headersExchange = "headers"

// topology names, declares and binds a load's exchange and queues.
type topology struct {
	load     *spec.Load
	name     string
	exchange string // empty for the default one
	// persistent rules out exclusive queues, whose messages RabbitMQ never keeps on disk.
	persistent bool
	// mandatory makes the broker return the messages that reach no queue. In other loads the ledger works out their number.
	mandatory bool
	// tagged gives messages without a stamp the header spec.RunHeader, as nothing else tells them from those that a queue already held.
	tagged bool
	// consumers returns how many of the load's clients consume from each named queue, on all workers together.
	consumers func() map[string]int
	findings  findings
	lookedFor sync.Map // the names that lookForUnprefixed has tried

	exchangeLookup lookup
	mu             sync.Mutex
	queueLookups   map[string]*lookup // for the queues that the load names
}

// lookup is what the clients of one driver know of an exchange or a queue. One client at a time finds it out.
type lookup struct {
	sync.Mutex
	known, existing bool // existing: this repetition did not create it
	// settings are those of an existing exchange.
	settings settings
	// held is how many of the messages that a queue had at first the consumers have yet to receive.
	held atomic.Int64
}

func newTopology(config driver.Config) *topology {
	load := config.Load
	t := &topology{load: load, name: "mqlab." + config.Name, queueLookups: map[string]*lookup{}}
	if load.Exchange != "default" {
		t.exchange = cmp.Or(load.Topology.ExchangeName, t.name)
	}
	t.persistent = slices.ContainsFunc(load.Groups, func(g spec.Group) bool { return g.Persistent })
	t.mandatory = load.MayReachOtherQueues()
	t.tagged = load.MayConsumeOtherQueues() && load.Has(func(g *spec.Group) bool { return g.Role == spec.Publisher && !g.Stamped() })
	t.consumers = sync.OnceValue(t.countConsumers)
	return t
}

func (t *topology) exchangeResource() resource {
	return resource{kind: exchangeKind, name: t.exchange, unique: t.exchange == t.name, owner: t.load.Topology.Owner}
}

// queueOf returns a client's queue. The name is empty if it has none, or an exclusive one that the broker names.
func (t *topology) queueOf(client *driver.Client) resource {
	if client.Queue == "" && t.persistent && client.Group.Subscribes() {
		return resource{kind: queueKind, name: fmt.Sprintf("%s.%s.%d", t.name, client.Group.Name, client.Index), unique: true}
	}
	return resource{kind: queueKind, name: client.Queue, unique: client.Queue == "" || t.load.RandomPrefix, owner: t.load.Topology.Owner}
}

// prepareExchange declares the exchange, unless it exists or an earlier client has done so.
// Where clients reconnect, each declares it, since a restart of the broker may have removed it.
func (t *topology) prepareExchange(r *requester) (existing bool, err error) {
	s, exchange := &t.exchangeLookup, t.exchangeResource()
	s.Lock()
	defer s.Unlock()
	if t.exchange == "" || s.known && (s.existing || !t.load.Reconnects()) {
		return s.existing, nil
	}
	declare := func(ch channel) error {
		return declareExchange(ch, t.exchange, t.load.Exchange, t.persistent || !exchange.unique)
	}
	if exchange.unique {
		err = r.do(declare)
	} else if s.existing, err = t.adoptOrCreate(r, exchange, declare); s.existing {
		s.settings, err = t.inspectExchange(r)
	}
	s.known = err == nil
	return s.existing, advise(err, wire.AccessRefused, "this user may not create an exchange; name one that exists with exchange-name, or set exchange to default")
}

func declareExchange(ch channel, name, kind string, durable bool) error {
	return ask(ch, &wire.Method{ID: wire.ExchangeDeclare, Exchange: []byte(name), Type: []byte(kind), Durable: durable})
}

func (t *topology) declareQueue(ch channel, name string) (queueStatus, error) {
	arguments := table(t.load.Topology.QueueArguments)
	if name == "" {
		return ch.call(&wire.Method{ID: wire.QueueDeclare, Exclusive: true, Arguments: arguments})
	}
	if !arguments.Get("x-expires").Present() {
		arguments = arguments.Add("x-expires", wire.Int64(queueExpiry.Milliseconds()))
	}
	if t.load.QueueType == "quorum" {
		arguments = arguments.Without("x-queue-type").Add("x-queue-type", wire.String("quorum"))
	}
	// RabbitMQ 4 refuses a queue that is neither durable nor exclusive.
	return ch.call(&wire.Method{ID: wire.QueueDeclare, Queue: []byte(name), Durable: true, Arguments: arguments})
}

// prepareQueue gives a client its queue, bound to the keys, and returns the queue's name. own is the client's own channel.
func (t *topology) prepareQueue(r *requester, own channel, client *driver.Client, keys []string) (name string, err error) {
	queue, existing := t.queueOf(client), false
	if name = queue.name; client.Queue != "" {
		existing, err = t.prepareNamedQueue(r, own, queue, client)
	} else {
		var declared queueStatus
		declared, err = t.declareQueue(own, queue.name)
		name = declared.name
	}
	if err != nil {
		return "", advise(err, wire.AccessRefused, "this user may not create the queue; to use one that exists, give its name in queue, with --random-prefix=false")
	}
	// Nothing would be published to a new exchange in a load without publishers, so it need not be bound to another's queue.
	if t.exchange == "" || existing && t.exchange == t.name && t.load.Clients(spec.Publisher) == 0 {
		return name, nil
	}
	existingExchange, err := t.prepareExchange(r)
	if err != nil {
		return "", err
	}
	// A binding is removed with its queue or its exchange. One between two that stay could not be told from one that was there before.
	if existing && existingExchange {
		t.findings.add(notBound, name, t.exchange)
		return name, nil
	}
	if t.exchangeLookup.settings.hidden {
		t.findings.add(maybeAutoDelete, t.exchangeResource(), "binding")
	} else if t.exchangeLookup.settings.autoDelete() {
		return "", driver.Mismatch(fmt.Errorf("the exchange %q is auto-delete, so the broker might delete it with this run's bindings; "+
			"use another exchange, or a queue that is already bound to it", t.exchange))
	}
	for _, key := range keys {
		bind := wire.Method{ID: wire.QueueBind, Queue: []byte(name), Exchange: []byte(t.exchange), RoutingKey: []byte(key), Arguments: t.routingHeaders(key)}
		if err := ask(own, &bind); err != nil {
			return "", err
		}
	}
	return name, nil
}

// prepareNamedQueue declares a queue that the load names, unless it exists. The other clients wait for the first,
// because RabbitMQ answers a second declaration of a quorum queue before the queue can take a consumer.
func (t *topology) prepareNamedQueue(r *requester, own channel, queue resource, client *driver.Client) (existing bool, err error) {
	declare := func(ch channel) error {
		_, err := t.declareQueue(ch, queue.name)
		return err
	}
	ensure := func() (existing bool, err error) {
		if queue.unique {
			t.lookForUnprefixed(r, client)
			return false, declare(own)
		}
		return t.adoptOrCreate(r, queue, declare)
	}
	s := t.lookupOf(queue.name)
	if s.Lock(); s.known {
		if s.Unlock(); s.existing {
			return true, nil
		}
		return ensure() // a queue of ours may have expired while its consumers were away
	}
	defer s.Unlock()
	if s.existing, err = ensure(); err == nil && !queue.unique {
		err = t.inspectQueue(r, queue.name, s, client.Group.Subscribes())
	}
	s.known = err == nil
	return s.existing, err
}

func (t *topology) lookupOf(queue string) *lookup {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := cmp.Or(t.queueLookups[queue], &lookup{})
	t.queueLookups[queue] = s
	return s
}

// routingHeaders returns the headers for a binding with that routing key.
func (t *topology) routingHeaders(key string) wire.Table {
	if t.load.Exchange != headersExchange {
		return nil
	}
	return wire.Table{}.Add(spec.RoutingHeader, wire.String(key))
}
