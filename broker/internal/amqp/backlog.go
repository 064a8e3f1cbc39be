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

// shrinkThreshold is the size up to which a ring is not shrunk, so that a queue in steady use allocates nothing.
const shrinkThreshold = 1024

// ring is a first-in, first-out list.
type ring[T any] struct {
	items   []T // the length is a power of two
	head, n int
}

func (r *ring[T]) at(i int) *T { return &r.items[(r.head+i)&(len(r.items)-1)] }

func (r *ring[T]) push(item T) {
	if r.n == len(r.items) {
		r.resize(max(4, 2*r.n))
	}
	*r.at(r.n) = item
	r.n++
}

func (r *ring[T]) pop() T {
	var zero T
	first := r.at(0)
	item := *first
	*first = zero
	r.head = (r.head + 1) & (len(r.items) - 1)
	if r.n--; len(r.items) > shrinkThreshold && r.n < len(r.items)/4 {
		r.resize(len(r.items) / 2)
	}
	return item
}

func (r *ring[T]) resize(size int) {
	items := make([]T, size)
	first := copy(items[:r.n], r.items[r.head:])
	copy(items[first:r.n], r.items)
	r.items, r.head = items, 0
}

// backlog holds a queue's ready messages in the order of their positions.
type backlog struct {
	fresh ring[entry]
	// returned is a heap of requeued entries. They all came before every fresh one.
	returned  []entry
	bodyBytes int64
	memory    int64 // the sum of the entries' costs
}

func (b *backlog) len() int { return b.fresh.n + len(b.returned) }

func (b *backlog) first() *entry {
	if len(b.returned) > 0 {
		return &b.returned[0]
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
	b.returned = append(b.returned, e)
	h := b.returned
	for i := len(h) - 1; i > 0 && h[i].position < h[(i-1)/2].position; i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
}

func (b *backlog) pop() entry {
	var e entry
	if len(b.returned) > 0 {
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
	if last := len(b.returned) - 1; last >= 0 {
		e := b.returned[last]
		b.returned = b.returned[:last]
		return e
	}
	b.fresh.n--
	return *b.fresh.at(b.fresh.n)
}

func (b *backlog) popReturned() entry {
	h, last := b.returned, len(b.returned)-1
	e := h[0]
	h[0], h[last] = h[last], entry{}
	h = h[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].position < h[child].position {
			child++
		}
		if h[i].position < h[child].position {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	if last == 0 && cap(h) > shrinkThreshold {
		h = nil
	}
	b.returned = h
	return e
}
