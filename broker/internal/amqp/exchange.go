package amqp

import (
	"bytes"
	"maps"

	wire "mqlab/internal/wire/amqp"
)

type exchangeKind uint8

const (
	direct exchangeKind = iota
	fanout
	topic
	headers
)

var exchangeKinds = [...]string{direct: "direct", fanout: "fanout", topic: "topic", headers: "headers"}

type exchange struct {
	destination
	kind                 exchangeKind
	autoDelete, internal bool
	alternate            wire.Value

	outgoing map[*binding]struct{}
	// The same bindings, indexed in the one way that suits the kind.
	byKey   map[string]bindingSet
	byTopic topicNode
	list    bindingSet
}

func makeExchange(name string, kind exchangeKind, durable bool) *exchange {
	x := &exchange{kind: kind, outgoing: map[*binding]struct{}{}, byKey: map[string]bindingSet{}}
	x.destination = destination{name: name, durable: durable, exchange: x}
	return x
}

// addStandardExchange adds an exchange that exists from the start, and so needs no record.
func (s *Server) addStandardExchange(name string, kind exchangeKind) *exchange {
	s.exchanges[name] = makeExchange(name, kind, true)
	return s.exchanges[name]
}

// exchangeNamed returns an exchange, or nil.
func (s *Server) exchangeNamed(name []byte) *exchange {
	if x := s.lastExchange; x == nil || x.deleted || x.name != string(name) {
		s.lastExchange = s.exchanges[string(name)]
	}
	return s.lastExchange
}

func (s *Server) deleteExchange(x *exchange) {
	x.deleted = true
	delete(s.exchanges, x.name)
	s.journal.deleteTopology(x.record)
	s.topologyBytes -= exchangeCost
	s.complete(func() bool {
		return removeEach(s, maps.Keys(x.outgoing), s.unbind) && removeEach(s, maps.Values(x.bindings), s.unbind)
	})
}

func (x *exchange) add(b *binding) {
	x.outgoing[b] = struct{}{}
	switch x.kind {
	case direct:
		x.byKey[b.key] = x.byKey[b.key].with(b)
	case topic:
		x.byTopic.add(b)
	default:
		x.list = x.list.with(b)
	}
}

func (x *exchange) remove(b *binding) {
	delete(x.outgoing, b)
	switch x.kind {
	case direct:
		if x.byKey[b.key] = x.byKey[b.key].without(b); len(x.byKey[b.key]) == 0 {
			delete(x.byKey, b.key)
		}
	case topic:
		x.byTopic.remove(b, topicWords(b.key))
	default:
		x.list = x.list.without(b)
	}
}

// router finds a message's queues. It reuses its scratch space from one message to the next.
type router struct {
	server  *Server
	pass    uint64
	queues  []*queue
	hops    []*exchange
	matched bool // the current exchange has a binding for the message
	topics  topicMatcher
}

// route returns each of the message's queues once, however many paths lead there. The result lasts until the next call.
func (r *router) route(m *message) []*queue {
	r.pass++
	r.queues, r.hops = r.queues[:0], r.hops[:0]
	r.visitExchange(m.exchange())
	for i := 0; i < len(r.hops); i++ {
		x := r.hops[i]
		r.matched = false
		r.follow(x, m, m.key())
		if x.kind == direct || x.kind == topic {
			for _, key := range m.otherKeys {
				r.follow(x, m, key)
			}
		}
		if !r.matched && len(x.alternate.Data) > 0 { // the default exchange cannot be an alternate exchange
			r.visitExchange(x.alternate.Data)
		}
	}
	return r.queues
}

func (r *router) follow(x *exchange, m *message, key []byte) {
	switch {
	case x.name == "":
		if q := r.server.queues[string(key)]; q != nil {
			r.visit(&q.destination)
		}
	case x.kind == direct:
		r.visitAll(x.byKey[string(key)])
	case x.kind == fanout:
		r.visitAll(x.list)
	case x.kind == topic:
		for _, node := range r.topics.match(&x.byTopic, key) {
			r.visitAll(node.bindings)
		}
	default:
		table := r.server.propertiesOf(m).Headers
		r.server.work += len(x.list)
		for _, b := range x.list {
			if b.headers.matches(table) {
				r.visit(b.to)
			}
		}
	}
}

func (r *router) visitExchange(name []byte) {
	if x := r.server.exchangeNamed(name); x != nil {
		r.visit(&x.destination)
	}
}

func (r *router) visitAll(bindings bindingSet) {
	for _, b := range bindings {
		r.visit(b.to)
	}
}

func (r *router) visit(d *destination) {
	r.server.work++
	if d.deleted { // a task has yet to remove its bindings
		return
	}
	r.matched = true
	if d.visited == r.pass {
		return
	}
	d.visited = r.pass
	if d.queue != nil {
		r.queues = append(r.queues, d.queue)
	} else {
		r.hops = append(r.hops, d.exchange)
	}
}

// headersPattern is the condition of a binding to a headers exchange.
type headersPattern struct {
	anyField bool
	fields   []headerField
}

type headerField struct {
	name  string
	value wire.Value // a void value requires only that the header is present
}

func parseHeadersPattern(arguments wire.Table) (headersPattern, *wire.Error) {
	var mode int
	if v := arguments.Get("x-match"); v.Present() {
		var err *wire.Error
		if mode, err = oneOf("x-match", v, "all", "any", "all-with-x", "any-with-x"); err != nil {
			return headersPattern{}, err
		}
	}
	p, withX := headersPattern{anyField: mode%2 == 1}, mode >= 2
	for name, v := range arguments.All() {
		if string(name) != "x-match" && (withX || !bytes.HasPrefix(name, []byte("x-"))) {
			p.fields = append(p.fields, headerField{string(name), v})
		}
	}
	return p, nil
}

func (p *headersPattern) matches(table wire.Table) bool {
	for _, f := range p.fields {
		v := table.Get(f.name)
		if hit := v.Present() && (f.value.Kind == wire.KindVoid || f.value.Equal(v)); hit == p.anyField {
			return hit
		}
	}
	return !p.anyField
}
