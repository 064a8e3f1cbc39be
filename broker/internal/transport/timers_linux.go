package transport

import "time"

// timers is a binary heap of the connections that have a deadline, soonest first.
type timers []*Conn

// set gives c a deadline, or with 0 takes it away.
func (t *timers) set(c *Conn, deadline time.Duration) {
	had := c.socket.deadline != 0
	c.socket.deadline = deadline
	switch {
	case had && deadline != 0:
		t.settle(c, int(c.socket.timer))
	case had:
		end := len(*t) - 1
		last := (*t)[end]
		(*t)[end] = nil
		if *t = (*t)[:end]; last != c {
			t.settle(last, int(c.socket.timer))
		}
	case deadline != 0:
		*t = append(*t, c)
		t.settle(c, len(*t)-1)
	}
}

// settle moves the hole at index i to where c belongs, and puts c there.
func (t *timers) settle(c *Conn, i int) {
	heap := *t
	fill := func(from int) {
		heap[i] = heap[from]
		heap[i].socket.timer = int32(i)
		i = from
	}
	for i > 0 && heap[(i-1)/2].socket.deadline > c.socket.deadline {
		fill((i - 1) / 2)
	}
	for child := 2*i + 1; child < len(heap); child = 2*i + 1 {
		if child+1 < len(heap) && heap[child+1].socket.deadline < heap[child].socket.deadline {
			child++
		}
		if heap[child].socket.deadline >= c.socket.deadline {
			break
		}
		fill(child)
	}
	heap[i], c.socket.timer = c, int32(i)
}
