package amqp

import (
	"time"

	wire "mqlab/internal/wire/amqp"
)

// reason is why a message left its queue undelivered, as x-death spells it.
type reason string

const (
	reasonRejected  reason = "rejected"
	reasonExpired   reason = "expired"
	reasonMaxLength reason = "maxlen"
)

// Dead letters have no publisher to block, and queues that dead-letter to each other can multiply one message into
// billions. These limits keep the broker responsive and its memory bounded.
const (
	deadLettersPerBatch = 1024
	deadLetterHeadroom  = 4 // a multiple of MaxQueuedBytes, so that the messages of a full store have room for x-death headers
)

// deadLetter owns a reference to its message.
type deadLetter struct {
	message *message
	from    *queue
	reason  reason
}

// discard releases a reference to a message, or passes it to the queue's dead-letter exchange if there is one.
// Republishing waits until the current method is done, since it may lead back to a queue that is being changed.
func (q *queue) discard(m *message, why reason) {
	if q.deadLetterExchange.Present() && !q.deleted {
		q.server.deadLetters.push(deadLetter{m, q, why})
	} else {
		q.server.store.release(m)
	}
}

// postponeDeadLetters resets the batch's count of dead letters, and schedules another batch if any remain.
func (s *Server) postponeDeadLetters() {
	s.republished = 0
	if s.deadLetters.n > 0 && !s.postponed {
		s.postponed = true
		time.AfterFunc(time.Millisecond, func() {
			s.mu.Lock()
			defer s.unlock()
			s.postponed = false
		})
	}
}

func (s *Server) republish(d deadLetter) {
	if s.store.bytes/deadLetterHeadroom > s.config.MaxQueuedBytes {
		s.counters.deadLettersDropped.Add(1)
		s.store.release(d.message)
		return
	}
	old, p := d.message, s.propertiesOf(d.message)
	p.Headers = d.recordDeath(p)
	p.Present = p.Present&^wire.Expiration | wire.Headers
	key, otherKeys := old.key(), old.otherKeys
	if d.from.deadLetterKey.Present() {
		key, otherKeys = d.from.deadLetterKey.Data, nil
		p.Headers = p.Headers.Without("CC")
	}
	deaths := p.Headers.Get("x-death")
	m := s.store.build(d.from.deadLetterExchange.Data, key, p.Append(nil), len(old.body()))
	m.data, m.otherKeys = append(m.data, old.body()...), otherKeys
	s.store.release(old)

	s.counters.deadLettered.Add(1)
	s.store.retain(m)
	for _, q := range s.router.route(m) {
		if !isDeadLetterCycle(deaths, q.name) {
			q.enqueue(m)
		}
	}
	s.store.release(m)
}

// recordDeath returns the headers with this death first in x-death, which has one counted entry per queue and reason.
func (d deadLetter) recordDeath(p *wire.Properties) wire.Table {
	from, why, exchange := wire.String(d.from.name), wire.String(string(d.reason)), wire.String(d.message.exchange())
	keys := []wire.Value{wire.String(d.message.key())}
	for key := range p.Headers.Get("CC").Items() {
		keys = append(keys, key)
	}
	death := wire.Table{}.Add("reason", why).Add("queue", from).Add("time", wire.Time(time.Now().Unix())).
		Add("exchange", exchange).Add("routing-keys", wire.Array(keys...))
	if p.Present&wire.Expiration != 0 {
		death = death.Add("original-expiration", wire.String(p.Expiration))
	}

	var count int64
	deaths, earlier := make([]wire.Value, 1), p.Headers.Get("x-death")
	for item := range earlier.Items() {
		if t := item.Table(); t.Get("queue").Equal(from) && t.Get("reason").Equal(why) {
			count, _ = t.Get("count").Int()
			death = t.Without("count")
		} else {
			deaths = append(deaths, item)
		}
	}
	deaths[0] = death.Add("count", wire.Int64(count+1)).Value()

	table := p.Headers.Without("x-death").Add("x-death", wire.Array(deaths...))
	if !earlier.Present() {
		set := func(name string, v wire.Value) { table = table.Without(name).Add(name, v) }
		set("x-first-death-reason", why)
		set("x-first-death-queue", from)
		set("x-first-death-exchange", exchange)
	}
	return table
}

// isDeadLetterCycle reports whether a message would return to a queue that dead-lettered it, with no client having
// rejected it since. Nothing would ever end that cycle, so the message is dropped, as in RabbitMQ.
func isDeadLetterCycle(deaths wire.Value, queue string) bool {
	for item := range deaths.Items() {
		death := item.Table()
		if reason(death.Get("reason").Data) == reasonRejected {
			return false
		}
		if string(death.Get("queue").Data) == queue {
			return true
		}
	}
	return false
}
