package amqp

import (
	"time"

	"mqlab/broker/internal/store"
)

// entry is a message's position in one queue. It owns a reference to the message.
type entry struct {
	message  *message
	position uint64
	expires  time.Duration // on the server's clock; 0 is never
	record   store.Ref     // zero unless the entry is stored
}

// cost is the memory that the entry keeps in use, if no other entry has the same message.
func (e entry) cost() int64 { return e.message.cost() + entryOverhead }

// drop ends an entry, in memory and in the store.
func (s *Server) drop(e entry) {
	s.work++
	if e.record != 0 {
		s.journal.deleteEntry(e)
	}
	s.pool.release(e.message)
}

// backlog holds a queue's ready messages in the order of their positions.
type backlog struct {
	fresh ring[entry]
	// returned is a heap of requeued entries. They all came before every fresh one.
	returned  ring[entry]
	bodyBytes int64
	memory    int64 // the sum of the entries' costs
}

func (b *backlog) len() int { return b.fresh.n + b.returned.n }

func (b *backlog) first() *entry {
	if b.returned.n > 0 {
		return b.returned.at(0)
	}
	return b.fresh.at(0)
}

func (b *backlog) push(e entry) {
	b.bodyBytes += int64(len(e.message.body()))
	b.memory += e.cost()
	b.fresh.push(e)
}

// restore puts an entry back in its old place.
func (b *backlog) restore(e entry) {
	b.bodyBytes += int64(len(e.message.body()))
	b.memory += e.cost()
	h, i := &b.returned, b.returned.n
	h.push(e)
	for ; i > 0 && e.position < h.at((i-1)/2).position; i = (i - 1) / 2 {
		*h.at(i) = *h.at((i - 1) / 2)
	}
	*h.at(i) = e
}

func (b *backlog) pop() entry {
	var e entry
	if b.returned.n > 0 {
		e = b.popReturned()
	} else {
		e = b.fresh.pop()
	}
	b.bodyBytes -= int64(len(e.message.body()))
	b.memory -= e.cost()
	return e
}

// popAny removes an entry from a backlog that is being thrown away. It is faster than pop, and keeps neither order nor totals.
func (b *backlog) popAny() entry {
	if b.returned.n > 0 {
		return b.returned.popLast()
	}
	return b.fresh.pop()
}

func (b *backlog) popReturned() entry {
	h := &b.returned
	first := *h.at(0)
	last := h.popLast()
	if h.n == 0 {
		return first
	}
	i := 0
	for child := 1; child < h.n; i, child = child, 2*child+1 {
		if child+1 < h.n && h.at(child+1).position < h.at(child).position {
			child++
		}
		if last.position < h.at(child).position {
			break
		}
		*h.at(i) = *h.at(child)
	}
	*h.at(i) = last
	return first
}
