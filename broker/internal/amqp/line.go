package amqp

// line is a list of those who wait, first come first served. Joining and leaving allocate nothing.
type line[T any] struct{ first, last *place[T] }

// place is its owner's place in at most one line.
type place[T any] struct {
	owner      T
	line       *line[T]
	prev, next *place[T]
}

// moveTo leaves the present line and joins the end of l, if l is not nil.
func (p *place[T]) moveTo(l *line[T]) {
	if old := p.line; old != nil {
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
	p.line, p.prev, p.next = l, nil, nil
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
