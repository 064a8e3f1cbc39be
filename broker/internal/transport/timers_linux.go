package transport

import "time"

// timers is a binary heap of the connections that have a deadline, soonest first.
type timers []*Conn

// set gives c a deadline. A deadline of 0 removes c from the heap.
func (t *timers) set(c *Conn, deadline time.Duration) {
	had := c.socket.deadline != 0
	c.socket.deadline = deadline
	switch {
	case had && deadline != 0:
		t.sift(c, int(c.socket.timerIndex))
	case had:
		end := len(*t) - 1
		last := (*t)[end]
		(*t)[end] = nil
		if *t = (*t)[:end]; last != c {
			t.sift(last, int(c.socket.timerIndex))
		}
	case deadline != 0:
		*t = append(*t, c)
		t.sift(c, len(*t)-1)
	}
}

// sift restores the heap order by moving the vacant slot at index i up or down to where c belongs, and stores c there.
func (t *timers) sift(c *Conn, i int) {
	heap := *t
	fill := func(from int) {
		heap[i] = heap[from]
		heap[i].socket.timerIndex = int32(i)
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
	heap[i], c.socket.timerIndex = c, int32(i)
}
