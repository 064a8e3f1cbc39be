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

// deadLetterHeadroom is the multiple of MaxQueuedBytes at which dead letters are dropped. They have no publisher to block, and queues
// that dead-letter to each other can multiply one message into billions. It leaves the messages of full queues room for x-death headers.
const deadLetterHeadroom = 4

// A deadLetter keeps its entry, and so its record, until the batch that republishes it. A crash therefore finds it in one place.
type deadLetter struct {
	entry
	from   *queue
	reason reason
}

// discard drops an entry, or passes it to the queue's dead-letter exchange if there is one.
// Republishing waits until the current method is done, since it may lead back to a queue that is being changed.
func (q *queue) discard(e entry, why reason) {
	if s := q.server; q.deadLetterExchange.Present() && !q.deleted {
		s.work += deadLetterWork
		s.deadLetters.push(deadLetter{e, q, why})
		if e.record != 0 {
			q.lastDeadLetter = s.republished + uint64(s.deadLetters.n)
		}
	} else {
		s.drop(e)
	}
}

// startRepublishing republishes the dead letters, as a task if they do not fit in this batch.
func (s *Server) startRepublishing() {
	if !s.deadLettersPostponed && !s.republishAll() {
		s.postpone(nil, s.republishAll)
	}
}

// awaitDeadLetters makes the requester wait until the dead letters so far have been republished.
func (s *Server) awaitDeadLetters() {
	last := s.republished + uint64(s.deadLetters.n)
	s.startRepublishing()
	s.complete(func() bool { return s.republished >= last })
}

// republishAll republishes dead letters while the batch has room, and while the disk keeps up with those that are stored.
// A shutdown does not wait for the disk here, since it may be full.
func (s *Server) republishAll() (done bool) {
	for s.deadLetters.n > 0 && !s.exhausted() && (!s.deadLetterStored || s.stopping || !s.journal.store.Backlogged()) {
		added := s.journal.added
		s.republished++
		s.republish(s.deadLetters.pop())
		s.deadLetterStored = s.journal.added != added
	}
	s.deadLettersPostponed = s.deadLetters.n > 0
	return !s.deadLettersPostponed
}

func (s *Server) republish(d deadLetter) {
	s.work += deadLetterWork + len(d.message.data)/bytesPerWork
	if s.pool.bytes/deadLetterHeadroom > max(s.config.MaxQueuedBytes, s.loadedBytes) {
		s.counters.deadLettersDropped.Add(1)
		s.drop(d.entry)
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
	m := s.pool.build(d.from.deadLetterExchange.Data, key, p.Append(nil), len(old.body()))
	m.data, m.otherKeys, m.persistent = append(m.data, old.body()...), otherKeys, old.persistent
	s.drop(d.entry)

	s.counters.deadLettered.Add(1)
	s.pool.retain(m)
	for _, q := range s.router.route(m) {
		if !isDeadLetterCycle(deaths, q.name) {
			q.enqueue(m)
		}
	}
	s.pool.release(m)
}

// recordDeath returns the headers with this death first in x-death, which has one counted entry per queue and reason.
func (d deadLetter) recordDeath(p *wire.Properties) wire.Table {
	from, why, exchange := wire.String(d.from.name), wire.String(string(d.reason)), wire.String(d.message.exchange())
	keys := []wire.Value{wire.String(d.message.key())}
	for key := range p.Headers.Get("CC").Items() {
		if key.Kind == wire.KindString { // nothing else is a key, and a table or an array could end up nested too deep to be read
			keys = append(keys, key)
		}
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
