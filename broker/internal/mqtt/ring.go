package mqtt

// A ring is a queue of deliveries that allocates only to grow.
type ring struct {
	items     []delivery // the length is a power of two
	head, len int
}

// maxIdleSlots is the size of the largest ring that keeps its memory when it becomes empty.
const maxIdleSlots = 4096

func (r *ring) at(i int) *delivery { return &r.items[(r.head+i)&(len(r.items)-1)] }

func (r *ring) push(d delivery) {
	if r.len == len(r.items) {
		larger := make([]delivery, max(2*r.len, 2))
		copy(larger[copy(larger, r.items[r.head:]):], r.items[:r.head])
		r.items, r.head = larger, 0
	}
	r.len++
	*r.at(r.len - 1) = d
}

func (r *ring) pushFront(d delivery) {
	r.push(delivery{}) // makes room
	r.head = (r.head - 1) & (len(r.items) - 1)
	*r.at(0) = d
}

func (r *ring) pop() {
	*r.at(0) = delivery{}
	r.head = (r.head + 1) & (len(r.items) - 1)
	if r.len--; r.len == 0 && len(r.items) > maxIdleSlots {
		*r = ring{}
	}
}

// deleteFunc removes the deliveries for which drop returns true, and keeps the order of the rest.
func (r *ring) deleteFunc(drop func(*delivery) bool) {
	end := r.len // the remaining deliveries move to the back, so that pop can remove the gap at the front
	for i := r.len - 1; i >= 0; i-- {
		if !drop(r.at(i)) {
			end--
			*r.at(end) = *r.at(i)
		}
	}
	for range end {
		r.pop()
	}
}
