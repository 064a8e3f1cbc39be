package amqp

import (
	"strings"

	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/amqp"
)

// Rough upper bounds on the memory of each declared object, which count against Config.MaxTopologyBytes.
const (
	queueCost     = 2048
	exchangeCost  = 1024
	bindingCost   = 512
	topicWordCost = 384
)

// destination is the receiving end of bindings: a queue or an exchange.
type destination struct {
	name             string
	durable, deleted bool
	record           store.Ref // zero unless it is stored
	commit           uint64    // that has the record; 0 if there is none, or it was loaded
	queue            *queue
	exchange         *exchange
	bindings         map[bindingID]*binding
	visited          uint64 // the last routing pass that reached this destination
}

type bindingID struct {
	source         *exchange
	key, arguments string
}

type binding struct {
	bindingID
	to      *destination
	headers headersPattern
	record  store.Ref // zero unless it is stored
	commit  uint64    // as for a destination
	slot    int       // its index in its bindingSet
}

func newBinding(id bindingID, to *destination) (b *binding, err *wire.Error) {
	b = &binding{bindingID: id, to: to}
	if id.source.kind == headers {
		b.headers, err = parseHeadersPattern(wire.Table(id.arguments))
	}
	return b, err
}

// attach adds the binding to both of its ends.
func (b *binding) attach() {
	if b.to.bindings == nil {
		b.to.bindings = map[bindingID]*binding{}
	}
	b.to.bindings[b.bindingID] = b
	b.source.add(b)
}

func (b *binding) cost() int64 {
	cost := bindingCost + len(b.key) + 2*len(b.arguments)
	if b.source.kind == topic {
		cost += topicWordCost * (1 + strings.Count(b.key, "."))
	}
	return int64(cost)
}

type bindingSet []*binding

func (s bindingSet) with(b *binding) bindingSet {
	b.slot = len(s)
	return append(s, b)
}

func (s bindingSet) without(b *binding) bindingSet {
	last := len(s) - 1
	s[last].slot = b.slot
	s[b.slot], s[last] = s[last], nil
	return s[:last]
}

// reserve charges a declared object's cost against MaxTopologyBytes, or returns an error if it does not fit.
func (s *Server) reserve(cost int64) *wire.Error {
	if s.topologyBytes+cost > s.config.MaxTopologyBytes {
		s.counters.refusedDeclarations.Add(1)
		return wire.Errorf(wire.PreconditionFailed, "queues, exchanges and bindings have reached the limit of %d bytes", s.config.MaxTopologyBytes)
	}
	s.topologyBytes += cost
	return nil
}

func (ch *channel) queueBinding(m *wire.Method) *wire.Error {
	if cleanName(m.Exchange) == "" {
		return defaultExchangeRefused()
	}
	if len(m.Queue) == 0 && len(m.RoutingKey) == 0 {
		m.RoutingKey = []byte(ch.lastQueue)
	}
	var to *destination
	q, err := ch.findQueue([]byte(cleanName(m.Queue)))
	if err == nil {
		to = &q.destination
	}
	if m.ID == wire.QueueBind {
		return ch.bind(m, to, err, wire.QueueBindOk)
	}
	return ch.unbind(m, to, err, wire.QueueUnbindOk)
}

func (ch *channel) exchangeBinding(m *wire.Method) *wire.Error {
	if cleanName(m.Exchange) == "" || cleanName(m.Destination) == "" {
		return defaultExchangeRefused()
	}
	var to *destination
	x, err := ch.conn.server.findExchange([]byte(cleanName(m.Destination)))
	if err == nil {
		to = &x.destination
	}
	if m.ID == wire.ExchangeBind {
		return ch.bind(m, to, err, wire.ExchangeBindOk)
	}
	return ch.unbind(m, to, err, wire.ExchangeUnbindOk)
}

// identify returns the ID of the binding that a bind or unbind method refers to.
func (s *Server) identify(m *wire.Method) (bindingID, *wire.Error) {
	source, err := s.findExchange([]byte(cleanName(m.Exchange)))
	return bindingID{source, string(m.RoutingKey), string(sorted(m.Arguments))}, err
}

// bind adds a binding. toErr says why there is no destination, if there is none.
func (ch *channel) bind(m *wire.Method, to *destination, toErr *wire.Error, ok wire.MethodID) *wire.Error {
	s := ch.conn.server
	id, err := s.identify(m)
	if err != nil {
		return err
	}
	if toErr != nil {
		return toErr
	}
	if to.bindings[id] == nil {
		b, err := newBinding(id, to)
		if err != nil {
			return err
		}
		if err := ch.conn.checkStore(id.source.durable && to.durable); err != nil {
			return err
		}
		if err := s.reserve(b.cost()); err != nil {
			return err
		}
		b.attach()
		s.journal.addBinding(b)
	}
	return ch.replyOnceSynced(to.bindings[id].commit, m, &wire.Method{ID: ok})
}

// unbind succeeds when the binding, or either of its ends, does not exist.
func (ch *channel) unbind(m *wire.Method, to *destination, toErr *wire.Error, ok wire.MethodID) *wire.Error {
	if toErr != nil && toErr.Code != wire.NotFound {
		return toErr
	}
	s := ch.conn.server
	id, _ := s.identify(m)
	durable := (id.source == nil || id.source.durable) && (to == nil || to.durable) // a missing end may have been durable
	if to != nil && to.bindings[id] != nil {
		if err := ch.conn.checkStore(durable); err != nil {
			return err
		}
		s.unbind(to.bindings[id])
	}
	return ch.replyOnceDeleted(durable, m, &wire.Method{ID: ok})
}

func (s *Server) unbind(b *binding) {
	delete(b.to.bindings, b.bindingID)
	s.journal.deleteTopology(b.record)
	s.topologyBytes -= b.cost()
	x := b.source
	x.remove(b)
	if x.autoDelete && len(x.outgoing) == 0 && !x.deleted && !s.stopping {
		s.deleteExchange(x)
	}
}
