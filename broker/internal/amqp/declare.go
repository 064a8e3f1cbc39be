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
	if x := s.exchangeNamed(name); x != nil {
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
	q.touch()
	if !q.trim() {
		return ch.conn.repeatAfter(q.trim)
	}
	ch.lastQueue = q.name
	return ch.replyOnceSynced(q.commit, m, &wire.Method{
		ID: wire.QueueDeclareOk, Queue: []byte(q.name), MessageCount: uint32(q.ready.len()), ConsumerCount: uint32(len(q.consumers)),
	})
}

// newQueue returns the queue that a declaration describes, without adding it to the server.
func (s *Server) newQueue(m *wire.Method) (*queue, *wire.Error) {
	options, err := parseQueueOptions(m.Arguments)
	q := &queue{queueOptions: options, server: s, autoDelete: m.AutoDelete, consumers: map[*consumer]struct{}{}}
	q.destination = destination{name: cleanName(m.Queue), durable: m.Durable && !m.Exclusive, queue: q}
	return q, err
}

// ensureQueue creates the queue, or checks that the one that exists is the same.
func (ch *channel) ensureQueue(m *wire.Method) (*queue, *wire.Error) {
	s, name := ch.conn.server, cleanName(m.Queue)
	if strings.HasPrefix(name, reservedPrefix) {
		return nil, reservedName("queue", name)
	}
	q, err := s.newQueue(m)
	if err != nil {
		return nil, err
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
	if err := ch.conn.checkStore(q.durable); err != nil {
		return nil, err
	}
	if err := s.reserve(queueCost); err != nil {
		return nil, err
	}
	if name == "" {
		q.name = "amq.gen-" + rand.Text()
	}
	s.queues[q.name] = q
	s.journal.addQueue(q)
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
	if err := ch.conn.checkStore(q.durable); err != nil {
		return err
	}
	if !q.trim() {
		return ch.conn.repeatAfter(q.trim)
	}
	if q.record != 0 {
		ch.conn.awaitSync()
	}
	return ch.reply(m, &wire.Method{ID: wire.QueuePurgeOk, MessageCount: q.purge()})
}

func (ch *channel) queueDelete(m *wire.Method) *wire.Error {
	q, err := ch.findQueue([]byte(cleanName(m.Queue)))
	switch {
	case err != nil && err.Code == wire.NotFound && (len(m.Queue) > 0 || ch.lastQueue != ""):
		return ch.replyOnceDeleted(true, m, &wire.Method{ID: wire.QueueDeleteOk}) // it may have been durable
	case err != nil:
		return err
	case m.IfUnused && len(q.consumers) > 0:
		return wire.Errorf(wire.PreconditionFailed, "queue '%s' in vhost '/' in use", q.name)
	case !q.mayDelete():
		return ch.conn.repeatAfter(q.mayDelete)
	case m.IfEmpty && q.ready.len() > 0:
		return wire.Errorf(wire.PreconditionFailed, "queue '%s' in vhost '/' not empty", q.name)
	}
	if err := ch.conn.checkStore(q.durable); err != nil {
		return err
	}
	return ch.replyOnceDeleted(q.durable, m, &wire.Method{ID: wire.QueueDeleteOk, MessageCount: q.delete()})
}

func (ch *channel) exchangeDeclare(m *wire.Method) *wire.Error {
	var err *wire.Error
	s, name := ch.conn.server, cleanName(m.Exchange)
	switch {
	case len(m.Exchange) == 0:
		err = defaultExchangeRefused()
	case m.Passive:
		_, err = s.findExchange([]byte(name))
	default:
		err = ch.ensureExchange(m)
	}
	if err != nil {
		return err
	}
	return ch.replyOnceSynced(s.exchanges[name].commit, m, &wire.Method{ID: wire.ExchangeDeclareOk})
}

// newExchange returns the exchange that a declaration describes, without adding it to the server.
func newExchange(m *wire.Method) (*exchange, *wire.Error) {
	kind := slices.Index(exchangeKinds[:], string(m.Type))
	if kind < 0 {
		return nil, wire.Errorf(wire.PreconditionFailed, "unknown exchange type '%s': mqlab has direct, fanout, topic and headers", m.Type)
	}
	x := makeExchange(cleanName(m.Exchange), exchangeKind(kind), m.Durable)
	x.autoDelete, x.internal = m.AutoDelete, m.Internal
	if alternate := m.Arguments.Get("alternate-exchange"); alternate.Present() {
		if err := checkName("alternate-exchange", alternate); err != nil {
			return nil, err
		}
		x.alternate = wire.String(string(alternate.Data))
	}
	return x, nil
}

// ensureExchange creates the exchange, or checks that the one that exists is the same.
func (ch *channel) ensureExchange(m *wire.Method) *wire.Error {
	s := ch.conn.server
	x, err := newExchange(m)
	if err != nil {
		return err
	}
	if current := s.exchanges[x.name]; current != nil {
		return current.compare(x)
	}
	if strings.HasPrefix(x.name, reservedPrefix) {
		return reservedName("exchange", x.name)
	}
	if err := ch.conn.checkStore(x.durable); err != nil {
		return err
	}
	if err := s.reserve(exchangeCost); err != nil {
		return err
	}
	s.exchanges[x.name] = x
	s.journal.addExchange(x)
	return nil
}

func (x *exchange) compare(received *exchange) *wire.Error {
	c := comparison{kind: "exchange", name: x.name}
	c.text("type", "'"+exchangeKinds[received.kind]+"'", "'"+exchangeKinds[x.kind]+"'")
	c.flag("durable", received.durable, x.durable)
	c.flag("auto_delete", received.autoDelete, x.autoDelete)
	c.flag("internal", received.internal, x.internal)
	c.value("alternate-exchange", received.alternate, x.alternate)
	return c.err
}

func (ch *channel) exchangeDelete(m *wire.Method) *wire.Error {
	s, name := ch.conn.server, cleanName(m.Exchange)
	x := s.exchanges[name]
	switch {
	case name == "":
		return defaultExchangeRefused()
	case strings.HasPrefix(name, reservedPrefix):
		return wire.Errorf(wire.AccessRefused, "deletion of system exchange '%s' in vhost '/' not allowed", name)
	case x == nil:
	case m.IfUnused && len(x.outgoing) > 0:
		return wire.Errorf(wire.PreconditionFailed, "exchange '%s' in vhost '/' in use", name)
	default:
		if err := ch.conn.checkStore(x.durable); err != nil {
			return err
		}
		s.deleteExchange(x)
	}
	return ch.replyOnceDeleted(x == nil || x.durable, m, &wire.Method{ID: wire.ExchangeDeleteOk})
}
