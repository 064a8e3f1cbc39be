package amqp

import (
	"container/heap"
	"time"

	wire "mqlab/internal/wire/amqp"
)

// This file finds out who holds the memory when MaxQueuedBytes is reached, to name them or, with Config.Isolate, to take it back.

// blockedLogPeriod is the least time between two reports of why publishers are blocked. Each looks at every queue.
const blockedLogPeriod = 10 * time.Second

type holdingID struct {
	queue *queue
	conn  *Conn
}

// A holding is the unacknowledged deliveries that one connection has from one queue, which may since have been deleted.
// It is in Server.holdings while it has deliveries or consumers.
type holding struct {
	holdingID
	bytes     int64
	consumers int
}

func (c *Conn) holding(q *queue) *holding {
	id := holdingID{q, c}
	h := c.server.holdings[id]
	if h == nil {
		h = &holding{holdingID: id}
		c.server.holdings[id] = h
	}
	return h
}

func (h *holding) removeIfUnused() {
	if h.bytes == 0 && h.consumers == 0 {
		delete(h.conn.server.holdings, h.holdingID)
	}
}

// usage is the memory of one queue's messages. A message that is in several queues counts in full for each.
type usage struct {
	queue          *queue
	ready, unacked int64
	largest        *holding
	dropped        int64
}

// mostlyUnacked reports whether consumers, more than the queue itself, hold the memory.
func (u *usage) mostlyUnacked() bool { return u.unacked > u.ready }

// A ranking is a heap with the largest usage first.
type ranking []usage

func (r ranking) Len() int           { return len(r) }
func (r ranking) Less(i, j int) bool { return r[i].ready+r[i].unacked > r[j].ready+r[j].unacked }
func (r ranking) Swap(i, j int)      { r[i], r[j] = r[j], r[i] }
func (r ranking) Push(any)           { panic("a ranking does not grow") }
func (r ranking) Pop() any           { panic("a ranking does not shrink") }

// rankQueues returns the queues that hold memory.
func (s *Server) rankQueues() (r ranking) {
	index := map[*queue]int{}
	for _, h := range s.holdings {
		if h.bytes == 0 {
			continue
		}
		i, ok := index[h.queue]
		if !ok {
			i, index[h.queue] = len(r), len(r)
			r = append(r, usage{queue: h.queue, ready: h.queue.ready.memory, largest: h})
		}
		if r[i].unacked += h.bytes; h.bytes > r[i].largest.bytes {
			r[i].largest = h
		}
	}
	for _, q := range s.queues {
		if _, ok := index[q]; !ok && q.ready.len() > 0 {
			r = append(r, usage{queue: q, ready: q.ready.memory})
		}
	}
	heap.Init(r)
	return r
}

// logBlocked names the cause of blocked publishers.
func (s *Server) logBlocked() {
	if s.now() < s.nextBlockedLog {
		return
	}
	r := s.rankQueues()
	if len(r) == 0 { // tasks are about to release the memory
		return
	}
	s.nextBlockedLog = s.now() + blockedLogPeriod
	u := r[0]
	log := s.config.Log.Warn
	const text = "blocking AMQP publishers: the limit on queued bytes is reached"
	if u.largest == nil {
		log(text, "limit", s.config.MaxQueuedBytes, "largest_queue", u.queue.name, "ready_bytes", u.ready, "consumers", len(u.queue.consumers))
		return
	}
	c := u.largest.conn
	log(text, "limit", s.config.MaxQueuedBytes, "largest_queue", u.queue.name, "ready_bytes", u.ready, "consumers", len(u.queue.consumers),
		"unacknowledged_bytes", u.unacked, "most_held_by", c.user, "from", c.transport.RemoteAddr(), "held_bytes", u.largest.bytes)
}

// makeRoom takes memory back from the largest queues, and reports whether there is room for a message. It frees a sixteenth of the
// limit, or a batch's worth of messages, so that the queues are not ranked for every message. It does nothing while there are
// tasks, since memory that they are about to release or requeue is in no queue, and a smaller queue would pay for it.
func (s *Server) makeRoom() bool {
	for s.tasks.n == 0 && !s.hasRoomToSpare() && !s.exhausted() {
		r := s.rankQueues()
		if len(r) == 0 {
			break
		}
		holder := s.dropOldest(r)
		s.work += len(s.queues) + len(s.holdings)
		if holder != nil {
			holder.closeConnection()
		}
	}
	return s.pool.bytes < s.config.MaxQueuedBytes
}

// dropOldest drops messages from whichever queue is the largest. It stops at one whose consumers hold most of its memory, and
// returns the largest of their holdings.
func (s *Server) dropOldest(r ranking) (holder *holding) {
	for u := &r[0]; u.ready+u.unacked > 0 && !s.hasRoomToSpare() && !s.exhausted(); heap.Fix(r, 0) {
		if u.mostlyUnacked() {
			holder = u.largest
			break
		}
		s.drop(u.queue.ready.pop())
		u.ready = u.queue.ready.memory
		u.dropped++
	}
	for _, u := range r {
		if u.dropped > 0 {
			u.queue.schedule() // the new head may expire sooner
			s.counters.overloadDropped.Add(u.dropped)
			s.config.Log.Warn("dropping the oldest messages of the largest AMQP queue: the limit on queued bytes is reached",
				"queue", u.queue.name, "dropped", u.dropped, "limit", s.config.MaxQueuedBytes)
		}
	}
	return holder
}

// closeConnection requeues the deliveries, so that they can be dropped.
func (h *holding) closeConnection() {
	c := h.conn
	err := wire.Errorf(wire.ResourceError, "the limit on queued bytes is reached, and this connection holds %d unacknowledged bytes of queue '%s'",
		h.bytes, h.queue.name)
	c.report(c.server.counters.overloadClosed, "too much is unacknowledged", err.Text)
	c.sendClose(err, 0)
}
