package amqp

import (
	"crypto/rand"
	"slices"
	"strconv"
	"strings"

	wire "mqlab/internal/wire/amqp"
)

const reservedPrefix = "amq."

// newlines removes line breaks from a name that is declared, bound or deleted, as RabbitMQ does.
var newlines = strings.NewReplacer("\n", "", "\r", "")

func cleanName(name []byte) string { return newlines.Replace(string(name)) }

func reservedName(kind, name string) *wire.Error {
	return wire.Errorf(wire.AccessRefused, "%s name '%s' contains reserved prefix 'amq.*'", kind, name)
}

func defaultExchangeRefused() *wire.Error {
	return wire.Errorf(wire.AccessRefused, "operation not permitted on the default exchange")
}

// comparison checks a declaration against what exists, and keeps the first difference.
type comparison struct {
	kind, name string
	err        *wire.Error
}

func (c *comparison) text(argument, received, current string) {
	if c.err == nil && received != current {
		c.err = wire.Errorf(wire.PreconditionFailed, "inequivalent arg '%s' for %s '%s' in vhost '/': received %s but current is %s",
			argument, c.kind, c.name, received, current)
	}
}

func (c *comparison) flag(argument string, received, current bool) {
	c.text(argument, "'"+strconv.FormatBool(received)+"'", "'"+strconv.FormatBool(current)+"'")
}

// value compares integers or strings that have been validated.
func (c *comparison) value(argument string, received, current wire.Value) {
	show := func(v wire.Value) string {
		if n, ok := v.Int(); ok {
			return "'" + strconv.FormatInt(n, 10) + "'"
		}
		if !v.Present() {
			return "none"
		}
		return "'" + string(v.Data) + "'"
	}
	c.text(argument, show(received), show(current))
}

func (q *queue) locked() *wire.Error {
	return wire.Errorf(wire.ResourceLocked, "cannot obtain exclusive access to locked queue '%s' in vhost '/'. "+
		"It belongs to another connection, or the exclusive property does not match the original declaration", q.name)
}

// findQueue returns a queue that this connection may use. An empty name is the channel's last declared queue.
func (ch *channel) findQueue(name []byte) (*queue, *wire.Error) {
	switch {
	case len(name) > 0:
		return ch.queueNamed(string(name))
	case ch.lastQueue == "":
		return nil, wire.Errorf(wire.NotFound, "no previously declared queue")
	}
	return ch.queueNamed(ch.lastQueue)
}

func (ch *channel) queueNamed(name string) (*queue, *wire.Error) {
	q := ch.conn.server.queues[name]
	switch {
	case q == nil:
		return nil, wire.Errorf(wire.NotFound, "no queue '%s' in vhost '/'", name)
	case q.owner != nil && q.owner != ch.conn:
		return nil, q.locked()
	}
	return q, nil
}

func (s *Server) findExchange(name []byte) (*exchange, *wire.Error) {
	if x := s.exchanges[string(name)]; x != nil {
		return x, nil
	}
	return nil, wire.Errorf(wire.NotFound, "no exchange '%s' in vhost '/'", string(name))
}

func (ch *channel) queueDeclare(m *wire.Method) *wire.Error {
	var q *queue
	var err *wire.Error
	if m.Passive {
		q, err = ch.queueNamed(string(m.Queue))
	} else {
		q, err = ch.ensureQueue(m)
	}
	if err != nil {
		return err
	}
	ch.lastQueue = q.name
	q.touch()
	q.dispatch() // so that the count leaves out what has expired
	return ch.reply(m, &wire.Method{
		ID: wire.QueueDeclareOk, Queue: []byte(q.name), MessageCount: uint32(q.ready.len()), ConsumerCount: uint32(len(q.consumers)),
	})
}

// ensureQueue creates the queue, or checks that the one that exists is the same.
func (ch *channel) ensureQueue(m *wire.Method) (*queue, *wire.Error) {
	s, name := ch.conn.server, cleanName(m.Queue)
	if strings.HasPrefix(name, reservedPrefix) {
		return nil, reservedName("queue", name)
	}
	options, err := parseQueueOptions(m.Arguments)
	if err != nil {
		return nil, err
	}
	q := &queue{
		queueOptions: options, server: s, name: name, durable: m.Durable && !m.Exclusive, autoDelete: m.AutoDelete,
		consumers: map[*consumer]struct{}{},
	}
	if m.Exclusive {
		q.owner = ch.conn
	}
	if current := s.queues[name]; current != nil {
		return current, current.compare(q)
	}
	if q.quorum && (!q.durable || q.autoDelete || name == "") {
		return nil, wire.Errorf(wire.PreconditionFailed, "a quorum queue must be named and durable, and neither exclusive nor auto-delete")
	}
	if err := s.reserve(queueCost); err != nil {
		return nil, err
	}
	if name == "" {
		q.name = "amq.gen-" + rand.Text()
	}
	q.queue = q
	s.queues[q.name] = q
	if m.Exclusive {
		ch.conn.exclusive[q] = struct{}{}
	}
	return q, nil
}

func (q *queue) compare(received *queue) *wire.Error {
	if q.owner != received.owner {
		return q.locked()
	}
	c := comparison{kind: "queue", name: q.name}
	c.flag("durable", received.durable, q.durable)
	c.flag("auto_delete", received.autoDelete, q.autoDelete)
	types := map[bool]string{false: "'classic'", true: "'quorum'"}
	c.text("x-queue-type", types[received.quorum], types[q.quorum])
	for _, name := range comparedArguments {
		c.value(name, received.arguments.Get(name), q.arguments.Get(name))
	}
	return c.err
}

func (ch *channel) queuePurge(m *wire.Method) *wire.Error {
	q, err := ch.findQueue(m.Queue)
	if err != nil {
		return err
	}
	return ch.reply(m, &wire.Method{ID: wire.QueuePurgeOk, MessageCount: q.purge()})
}

func (ch *channel) queueDelete(m *wire.Method) *wire.Error {
	q, err := ch.findQueue([]byte(cleanName(m.Queue)))
	switch {
	case err != nil && err.Code == wire.NotFound && (len(m.Queue) > 0 || ch.lastQueue != ""):
		return ch.reply(m, &wire.Method{ID: wire.QueueDeleteOk})
	case err != nil:
		return err
	case m.IfUnused && len(q.consumers) > 0:
		return wire.Errorf(wire.PreconditionFailed, "queue '%s' in vhost '/' in use", q.name)
	case m.IfEmpty && q.hasReady():
		return wire.Errorf(wire.PreconditionFailed, "queue '%s' in vhost '/' not empty", q.name)
	}
	return ch.reply(m, &wire.Method{ID: wire.QueueDeleteOk, MessageCount: q.delete()})
}

func (ch *channel) exchangeDeclare(m *wire.Method) *wire.Error {
	var err *wire.Error
	switch s := ch.conn.server; {
	case len(m.Exchange) == 0:
		err = defaultExchangeRefused()
	case m.Passive:
		_, err = s.findExchange([]byte(cleanName(m.Exchange)))
	default:
		err = s.ensureExchange(m)
	}
	if err != nil {
		return err
	}
	return ch.reply(m, &wire.Method{ID: wire.ExchangeDeclareOk})
}

func (s *Server) ensureExchange(m *wire.Method) *wire.Error {
	kind := slices.Index(exchangeKinds[:], string(m.Type))
	if kind < 0 {
		return wire.Errorf(wire.CommandInvalid, "unknown exchange type '%s': mqlab has direct, fanout, topic and headers", m.Type)
	}
	alternate := m.Arguments.Get("alternate-exchange")
	if alternate.Present() {
		if err := checkName("alternate-exchange", alternate); err != nil {
			return err
		}
		alternate = wire.String(string(alternate.Data))
	}
	name := cleanName(m.Exchange)
	if x := s.exchanges[name]; x != nil {
		c := comparison{kind: "exchange", name: name}
		c.text("type", "'"+exchangeKinds[kind]+"'", "'"+exchangeKinds[x.kind]+"'")
		c.flag("durable", m.Durable, x.durable)
		c.flag("auto_delete", m.AutoDelete, x.autoDelete)
		c.flag("internal", m.Internal, x.internal)
		c.value("alternate-exchange", alternate, x.alternate)
		return c.err
	}
	if strings.HasPrefix(name, reservedPrefix) {
		return reservedName("exchange", name)
	}
	if err := s.reserve(exchangeCost); err != nil {
		return err
	}
	x := s.addExchange(name, exchangeKind(kind))
	x.durable, x.autoDelete, x.internal, x.alternate = m.Durable, m.AutoDelete, m.Internal, alternate
	return nil
}

func (ch *channel) exchangeDelete(m *wire.Method) *wire.Error {
	s, name := ch.conn.server, cleanName(m.Exchange)
	switch x := s.exchanges[name]; {
	case name == "":
		return defaultExchangeRefused()
	case strings.HasPrefix(name, reservedPrefix):
		return wire.Errorf(wire.AccessRefused, "deletion of system exchange '%s' in vhost '/' not allowed", name)
	case x == nil:
	case m.IfUnused && len(x.outgoing) > 0:
		return wire.Errorf(wire.PreconditionFailed, "exchange '%s' in vhost '/' in use", name)
	default:
		s.deleteExchange(x)
	}
	return ch.reply(m, &wire.Method{ID: wire.ExchangeDeleteOk})
}
