package amqp

import (
	"time"

	wire "mqlab/internal/wire/amqp"
)

type queue struct {
	destination
	queueOptions
	server              *Server
	name                string
	durable, autoDelete bool
	owner               *Conn // set only for an exclusive queue

	ready                backlog
	nextPosition         uint64
	consumers            map[*consumer]struct{}
	roundRobin           waitList[*consumer] // the consumers not known to be full, in round-robin order
	hasExclusiveConsumer bool

	scheduled, deleted bool
	lastUsed           time.Duration
	timer              *time.Timer
	timerDue           time.Duration // 0 while the timer is not set
}

// enqueue offers a message to the queue, and reports false if the length limit refused it.
func (q *queue) enqueue(m *message) bool {
	s := q.server
	if q.overflow != dropHead && q.exceeds(1, len(m.body())) {
		s.counters.overflowed.Add(1)
		if q.overflow == rejectPublishDLX {
			s.store.retain(m)
			q.discard(m, reasonMaxLength)
		}
		return false
	}
	s.store.retain(m)
	q.nextPosition++
	e := entry{message: m, position: q.nextPosition}
	ttl := q.messageTTL
	if ttl == noTTL || (m.ttl != noTTL && m.ttl < ttl) {
		ttl = m.ttl
	}
	if ttl != noTTL {
		e.expires = s.now() + time.Duration(ttl)*time.Millisecond
	}
	// A message that finds a consumer waiting is delivered even with no time to live and no room in the queue.
	if q.ready.len() == 0 {
		if c := q.nextConsumer(); c != nil {
			c.deliver(e)
			return true
		}
	}
	q.ready.push(e)
	q.dispatch()
	return true
}

// exceeds reports whether adding that many messages and bytes to the ready messages would exceed a length limit.
func (q *queue) exceeds(messages, bytes int) bool {
	return int64(q.ready.len()+messages) > q.maxLength || q.ready.bodyBytes+int64(bytes) > q.maxBytes
}

// dispatch delivers what it can, and then enforces the limits on what is left.
func (q *queue) dispatch() {
	for q.hasReady() {
		c := q.nextConsumer()
		if c == nil {
			break
		}
		c.deliver(q.ready.pop())
	}
	for q.overflow == dropHead && q.exceeds(0, 0) {
		q.server.counters.overflowed.Add(1)
		q.discard(q.ready.pop().message, reasonMaxLength)
	}
	if q.ready.len() > 0 {
		q.wakeAt(q.ready.first().expires)
	}
}

// hasReady drops expired messages from the head, and reports whether a live one is there.
func (q *queue) hasReady() bool {
	for q.ready.len() > 0 {
		if expires := q.ready.first().expires; expires == 0 || expires > q.server.now() {
			return true
		}
		q.server.counters.expired.Add(1)
		q.discard(q.ready.pop().message, reasonExpired)
	}
	return false
}

// nextConsumer returns the next consumer that has room, and moves it to the back. It removes full consumers from roundRobin.
func (q *queue) nextConsumer() *consumer {
	for q.roundRobin.first != nil {
		c := q.roundRobin.first.owner
		waitIn, full := c.full()
		if !full {
			if c.next != nil {
				c.moveTo(&q.roundRobin)
			}
			return c
		}
		c.moveTo(waitIn)
	}
	return nil
}

// schedule makes dispatch run after the current AMQP method.
func (q *queue) schedule() {
	if !q.scheduled && q.ready.len() > 0 {
		q.scheduled = true
		q.server.scheduled.push(q)
	}
}

func (q *queue) requeue(e entry) {
	if q.deleted {
		q.server.store.release(e.message)
		return
	}
	e.redelivered = true
	q.ready.restore(e)
	q.schedule()
}

func (q *queue) purge() uint32 {
	n := q.ready.len()
	for range n {
		q.server.store.release(q.ready.pop().message)
	}
	return uint32(n)
}

// touch renews the lease of a queue with x-expires.
func (q *queue) touch() {
	if q.expires != noTTL {
		q.lastUsed = q.server.now()
		q.wakeAt(q.leaseEnd())
	}
}

func (q *queue) leaseEnd() time.Duration {
	if q.expires == noTTL || len(q.consumers) > 0 {
		return 0
	}
	return q.lastUsed + time.Duration(q.expires)*time.Millisecond
}

// wakeAt makes sure that tick runs no later than due, unless due is 0.
func (q *queue) wakeAt(due time.Duration) {
	if due == 0 || (q.timerDue != 0 && q.timerDue <= due) {
		return
	}
	q.timerDue = due
	if wait := due - q.server.now(); q.timer == nil {
		q.timer = time.AfterFunc(wait, q.tick)
	} else {
		q.timer.Reset(wait)
	}
}

func (q *queue) tick() {
	s := q.server
	s.mu.Lock()
	defer s.unlock()
	if q.deleted {
		return
	}
	q.timerDue = 0
	q.dispatch()
	if end := q.leaseEnd(); end != 0 && end <= s.now() {
		q.delete()
	} else {
		q.wakeAt(end)
	}
}

// delete removes the queue with its bindings and consumers, and returns how many ready messages it held.
func (q *queue) delete() uint32 {
	s := q.server
	q.deleted = true
	delete(s.queues, q.name)
	s.topologyBytes -= queueCost
	if q.owner != nil {
		delete(q.owner.exclusive, q)
	}
	if q.timer != nil {
		q.timer.Stop()
	}
	for c := range q.consumers {
		if c.channel.conn.wantsCancel {
			c.channel.send(&wire.Method{ID: wire.BasicCancel, ConsumerTag: []byte(c.tag), NoWait: true})
		}
		c.cancel()
	}
	for _, b := range q.bindings {
		s.unbind(b)
	}
	return q.purge()
}
