package amqp

// A waitList is an intrusive first-in, first-out list. Adding and removing a node allocate nothing.
type waitList[T any] struct{ first, last *waitNode[T] }

// A waitNode is its owner's position in at most one waitList.
type waitNode[T any] struct {
	owner      T
	list       *waitList[T]
	prev, next *waitNode[T]
}

// moveTo removes the node from its current list, and appends it to l unless l is nil.
func (p *waitNode[T]) moveTo(l *waitList[T]) {
	if old := p.list; old != nil {
		if p.prev == nil {
			old.first = p.next
		} else {
			p.prev.next = p.next
		}
		if p.next == nil {
			old.last = p.prev
		} else {
			p.next.prev = p.prev
		}
	}
	p.list, p.prev, p.next = l, nil, nil
	if l == nil {
		return
	}
	if p.prev = l.last; p.prev == nil {
		l.first = p
	} else {
		p.prev.next = p
	}
	l.last = p
}
