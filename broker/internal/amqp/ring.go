package amqp

// chunkLength is the most items that a ring keeps in one array.
const chunkLength = 1024

// ring is a first-in, first-out list. A short one is a circular buffer, so a queue in steady use allocates nothing. A long one
// is a series of chunks, so it never copies its items to grow, which for millions of them would hold the lock for too long.
type ring[T any] struct {
	items   []T               // the circular buffer, whose length is a power of two; while there are chunks, a spare one or nil
	chunks  []*[chunkLength]T // nil until the ring outgrows one chunk, and again once it is empty
	head, n int
}

func (r *ring[T]) at(i int) *T {
	if r.chunks == nil {
		return &r.items[(r.head+i)&(len(r.items)-1)]
	}
	at := uint(r.head + i)
	return &r.chunks[at/chunkLength][at%chunkLength]
}

func (r *ring[T]) push(item T) {
	if r.chunks != nil || r.n == len(r.items) {
		r.makeRoom()
	}
	*r.at(r.n) = item
	r.n++
}

func (r *ring[T]) makeRoom() {
	if r.chunks == nil {
		items := make([]T, min(max(4, 2*r.n), chunkLength))
		copy(items[copy(items, r.items[r.head:]):], r.items[:r.head])
		if r.items, r.head = items, 0; r.n < chunkLength {
			return
		}
		r.items, r.chunks = nil, append(r.chunks, (*[chunkLength]T)(items))
	}
	if r.head+r.n == len(r.chunks)*chunkLength {
		if r.items == nil {
			r.items = make([]T, chunkLength)
		}
		r.items, r.chunks = nil, append(r.chunks, (*[chunkLength]T)(r.items))
	}
}

// pop removes the first item.
func (r *ring[T]) pop() T {
	item := r.take(0)
	if r.chunks == nil {
		r.head = (r.head + 1) & (len(r.items) - 1)
	} else if r.head++; r.head == chunkLength {
		r.items, r.chunks[0] = r.chunks[0][:], nil
		r.chunks, r.head = r.chunks[1:], 0
	}
	return item
}

// popLast removes the last item.
func (r *ring[T]) popLast() T {
	item := r.take(r.n - 1)
	if last := len(r.chunks) - 1; last > 0 && r.head+r.n == last*chunkLength {
		r.items, r.chunks[last] = r.chunks[last][:], nil
		r.chunks = r.chunks[:last]
	}
	return item
}

func (r *ring[T]) take(i int) T {
	var zero T
	place := r.at(i)
	item := *place
	*place = zero
	if r.n--; r.n == 0 && r.chunks != nil {
		r.items, r.chunks = r.chunks[0][:], nil
	}
	return item
}
