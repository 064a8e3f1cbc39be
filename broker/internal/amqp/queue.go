package amqp

import (
	"maps"
	"time"
)

type queue struct {
	destination
	queueOptions
	server     *Server
	autoDelete bool
	owner      *Conn // set only for an exclusive queue

	ready                backlog
	purged               ring[backlog] // what tasks have yet to drop
	lastPosition         uint64
	lastDelivered        uint64 // the highest position that may have been delivered; a queue delivers in the order of positions
	lastDeadLetter       uint64 // the number of its latest dead letter that has a record; see Server.republished
	requeuer             *Conn  // see awaitsRequeue
	consumers            map[*consumer]struct{}
	roundRobin           waitList[*consumer] // the consumers not known to be full, in round-robin order
	hasExclusiveConsumer bool

	scheduled, postponed bool // dispatch is due after this method, and as a task
	lastUsed             time.Duration
	timer                *time.Timer
	timerDue             time.Duration // 0 while the timer is not set
}

// enqueue offers a message to the queue, and reports false if the length limit refused it.
func (q *queue) enqueue(m *message) bool {
	s := q.server
	s.work++
	if q.overflow != dropHead && q.exceeds(1, len(m.body())) {
		s.counters.overflowed.Add(1)
		if q.overflow == rejectPublishDLX {
			s.pool.retain(m)
			q.discard(entry{message: m}, reasonMaxLength)
		}
		return false
	}
	s.pool.retain(m)
	q.lastPosition++
	e := entry{message: m, position: q.lastPosition}
	ttl := q.messageTTL
	if ttl == noTTL || (m.ttl != noTTL && m.ttl < ttl) {
		ttl = m.ttl
	}
	if ttl != noTTL {
		e.expires = s.now() + time.Duration(ttl)*time.Millisecond
	}
	// A message that finds a consumer waiting is delivered even with no time to live and no room in the queue.
	// An exhausted batch leaves the delivery to a task only if waiting cannot cause a message to expire or be refused.
	var c *consumer
	if q.ready.len() == 0 && !s.stopping && (!s.exhausted() || ttl != noTTL || q.overflow != dropHead) {
		c = q.nextConsumer()
	}
	if q.stores(m) && (c == nil || !c.noAck) {
		e.record = s.journal.addEntry(q, m, ttl)
	}
	if c != nil {
		c.deliver(e)
	} else {
		q.ready.push(e)
		q.dispatch()
	}
	return true
}

// stores reports whether the queue keeps the message across a restart.
func (q *queue) stores(m *message) bool { return q.record != 0 && (m.persistent || q.quorum) }

// redelivers reports whether an entry that is about to be delivered may have been delivered before.
func (q *queue) redelivers(e entry) bool { return e.position <= q.lastDelivered }

// exceeds reports whether adding that many messages and bytes to the ready messages would exceed a length limit.
func (q *queue) exceeds(messages, bytes int) bool {
	return int64(q.ready.len()+messages) > q.maxLength || q.ready.bodyBytes+int64(bytes) > q.maxBytes
}

// dispatch delivers what it can, and then enforces the limits on what is left.
func (q *queue) dispatch() {
	if !q.advance() && !q.postponed {
		q.postponed = true
		q.server.postpone(nil, func() bool {
			q.postponed = !q.advance()
			return !q.postponed
		})
	}
}

// advance does as much of dispatch as the batch has room for.
func (q *queue) advance() (done bool) {
	s := q.server
	if s.stopping {
		return true
	}
	if q.awaitsRequeue() {
		return false
	}
	for {
		if !q.dropExpired() {
			return false
		}
		if q.ready.len() == 0 {
			return true
		}
		if q.roundRobin.first != nil && s.exhausted() {
			return false
		}
		c := q.nextConsumer()
		if c == nil {
			break
		}
		c.deliver(q.ready.pop())
	}
	for q.overflow == dropHead && q.exceeds(0, 0) {
		if s.exhausted() {
			return false
		}
		s.counters.overflowed.Add(1)
		q.discard(q.ready.pop(), reasonMaxLength)
	}
	if q.ready.len() > 0 {
		q.wakeAt(q.ready.first().expires)
	}
	return true
}

// dropExpired drops the expired messages at the head, and reports whether the batch had room for all of them.
func (q *queue) dropExpired() (done bool) {
	s := q.server
	for q.ready.len() > 0 {
		if expires := q.ready.first().expires; expires == 0 || expires > s.now() {
			break
		}
		if s.exhausted() {
			return false
		}
		s.counters.expired.Add(1)
		q.discard(q.ready.pop(), reasonExpired)
	}
	return true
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

// trim drops what has expired or overflowed, so that the ready messages can be counted, and reports whether the batch had room for it.
func (q *queue) trim() (done bool) {
	return q.dropExpired() && (q.overflow != dropHead || !q.exceeds(0, 0) || q.advance())
}

// mayDelete trims the queue, and reports whether its dead letters have moved on. Until then their records need the queue's.
func (q *queue) mayDelete() bool {
	s, trimmed := q.server, q.trim()
	if q.lastDeadLetter > s.republished {
		s.startRepublishing() // at once, or a queue whose messages keep expiring would always have one more
	}
	return trimmed && q.lastDeadLetter <= s.republished
}

// deleteUnused carries out auto-delete, unless a consumer comes while the queue waits for mayDelete.
func (q *queue) deleteUnused() (done bool) {
	switch {
	case q.deleted || q.server.stopping || len(q.consumers) > 0:
	case q.mayDelete():
		q.delete()
	default:
		return false
	}
	return true
}

// awaitsRequeue reports whether a connection has requeued only a part of what it gives back. The rest may belong ahead of that part,
// so the queue delivers nothing meanwhile.
func (q *queue) awaitsRequeue() bool {
	if q.requeuer != nil && q.requeuer.requeues == 0 {
		q.requeuer = nil
	}
	return q.requeuer != nil
}

func (q *queue) requeue(e entry, from *Conn) {
	if q.deleted {
		q.server.drop(e)
		return
	}
	if !q.awaitsRequeue() {
		q.requeuer = from
	}
	q.ready.restore(e)
	q.schedule()
}

// purge empties the queue at once, and returns how many ready messages it held. Dropping them may take longer.
func (q *queue) purge() uint32 {
	n := q.ready.len()
	if n > 0 {
		q.purged.push(q.ready)
		q.ready = backlog{}
	}
	q.server.complete(q.dropPurged)
	return uint32(n)
}

// dropPurged also drops what earlier purges have left, so that no purge is answered while older messages are still stored.
func (q *queue) dropPurged() (done bool) {
	for ; q.purged.n > 0; q.purged.pop() {
		for b := q.purged.at(0); b.len() > 0; q.server.drop(b.popAny()) {
			if q.server.exhausted() {
				return false
			}
		}
	}
	return true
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
	if q.deleted || s.stopping {
		return
	}
	q.timerDue = 0
	q.dispatch()
	switch end := q.leaseEnd(); {
	case end == 0 || end > s.now():
		q.wakeAt(end)
	case q.mayDelete():
		q.delete()
	default:
		q.wakeAt(s.now() + taskDelay)
	}
}

// delete removes the queue with its bindings and consumers, and returns how many ready messages it held.
func (q *queue) delete() uint32 {
	s := q.server
	q.deleted = true
	delete(s.queues, q.name)
	s.journal.deleteTopology(q.record)
	s.topologyBytes -= queueCost
	if q.owner != nil {
		delete(q.owner.exclusive, q)
	}
	if q.timer != nil {
		q.timer.Stop()
	}
	s.complete(func() bool {
		return removeEach(s, maps.Keys(q.consumers), (*consumer).cancelAndNotify) && removeEach(s, maps.Values(q.bindings), s.unbind)
	})
	return q.purge()
}
