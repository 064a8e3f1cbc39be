package amqp

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"mqlab/broker/internal/store"
)

// A Loader rebuilds a new server's durable state from the store's records. It applies none of the server's limits, so that
// lowering one loses nothing. The server must not be used until Finish.
type Loader struct {
	server   *Server
	queues   store.Index[queue]
	messages store.Index[message]
}

// NewLoader returns a loader for a server that has a Store and has accepted no connection.
func (s *Server) NewLoader() *Loader { return &Loader{server: s} }

// Restore takes the AMQP records in the order in which they were added. It deletes those that refer to something that is gone.
func (l *Loader) Restore(r store.Record) error {
	d := decoder{Decoder: r.Decode()}
	var ok bool
	switch r.Kind {
	case kindExchange:
		ok = l.exchange(&d, r.Ref)
	case kindQueue:
		ok = l.queue(&d, r.Ref)
	case kindBinding:
		ok = l.binding(&d, r.Ref)
	case kindMessage:
		ok = l.message(&d, r.Ref)
	case kindEntry:
		ok = l.entry(&d, r.Ref)
	case kindUndelivered:
		ok = l.undelivered(&d, r.Ref)
	}
	if !ok {
		return fmt.Errorf("%w: AMQP record %d, of kind %d", store.ErrMalformed, r.Ref.ID(), r.Kind)
	}
	return nil
}

func (l *Loader) exchange(d *decoder, record store.Ref) bool {
	s, m := l.server, d.exchange()
	if !d.ok() {
		return false
	}
	x, err := newExchange(m)
	if err != nil || s.exchanges[x.name] != nil || strings.HasPrefix(x.name, reservedPrefix) {
		return false
	}
	x.record = record
	s.exchanges[x.name] = x
	s.topologyBytes += exchangeCost
	return true
}

func (l *Loader) queue(d *decoder, record store.Ref) bool {
	s, m := l.server, d.queue()
	if !d.ok() {
		return false
	}
	q, err := s.newQueue(m)
	if err != nil || q.name == "" || s.queues[q.name] != nil {
		return false
	}
	q.record = record
	s.queues[q.name] = q
	s.topologyBytes += queueCost
	l.queues.Add(record, q)
	return true
}

func (l *Loader) binding(d *decoder, record store.Ref) bool {
	s, r := l.server, d.binding()
	if !d.ok() || len(r.source) == 0 || len(r.destination) == 0 {
		return false
	}
	var to *destination
	if q := s.queues[string(r.destination)]; q != nil && r.toQueue {
		to = &q.destination
	} else if x := s.exchanges[string(r.destination)]; x != nil && !r.toQueue {
		to = &x.destination
	}
	id := bindingID{s.exchanges[string(r.source)], string(r.key), string(sorted(r.arguments))}
	if to == nil || id.source == nil {
		s.journal.store.Delete(record)
		return true
	}
	b, err := newBinding(id, to)
	if err != nil || to.bindings[id] != nil {
		return false
	}
	b.record = record
	b.attach()
	s.topologyBytes += b.cost()
	return true
}

func (l *Loader) message(d *decoder, record store.Ref) bool {
	s, r := l.server, d.message()
	if !d.ok() || s.properties.Parse(r.properties) != nil {
		return false
	}
	m := s.pool.build(r.exchange, r.key, r.properties, len(r.body))
	m.data = append(m.data, r.body...)
	for _, key := range r.otherKeys {
		m.otherKeys = append(m.otherKeys, bytes.Clone(key))
	}
	m.persistent, m.stored = isPersistent(&s.properties), store.Loaded(record)
	l.messages.Add(record, m)
	return true
}

func (l *Loader) entry(d *decoder, record store.Ref) bool {
	s, r := l.server, d.entry()
	if !d.ok() {
		return false
	}
	q, m := l.queues.Find(r.queue), l.messages.Find(r.message)
	if q == nil || m == nil {
		s.journal.store.Delete(record)
		return true
	}
	// An entry's ID serves as its position, so that an undelivered record can name a position.
	e := entry{message: m, position: uint64(record.ID()), record: record}
	if r.expires != 0 {
		left := min(max(r.expires-time.Now().UnixMilli(), 0), maxTTL)
		e.expires = s.now() + time.Duration(left)*time.Millisecond
	}
	s.journal.store.Share(&m.stored, kindMessage)
	s.pool.retain(m)
	q.ready.push(e)
	q.lastPosition, q.lastDelivered = e.position, e.position
	return true
}

func (l *Loader) undelivered(d *decoder, record store.Ref) bool {
	r := d.undelivered()
	if !d.ok() || r.entry == 0 {
		return false
	}
	if q := l.queues.Find(r.queue); q != nil {
		q.lastDelivered = min(q.lastDelivered, uint64(r.entry)-1)
	}
	l.server.journal.store.Delete(record)
	return true
}

// Finish deletes the messages that are in no queue, and starts the queues' timers. As in RabbitMQ, x-expires counts from now.
func (l *Loader) Finish() {
	s := l.server
	s.mu.Lock()
	defer s.unlock()
	s.loadedBytes = s.pool.bytes
	for m := range l.messages.All {
		if m.refs == 0 {
			s.journal.store.DeleteUnused(&m.stored)
		}
	}
	s.journal.store.Await(&s.journal.loading)
	for q := range l.queues.All {
		q.touch()
		q.schedule()
	}
	*l = Loader{}
}
