package transport

import "time"

// This file has the part of Conn that both kinds of I/O loop share. All of it runs on the connection's loop.

// serveRequests runs the waiting tasks and offers unconsumed input again, then returns the requests that concern the socket.
func (c *Conn) serveRequests() requests {
	c.mu.Lock()
	if tasks, resumed := c.requested.tasks, c.requested.resumed; tasks != nil || resumed {
		c.requested.tasks, c.requested.resumed = nil, false
		c.mu.Unlock()
		for _, task := range tasks {
			task()
		}
		if resumed && c.unconsumed != nil && c.reading() {
			c.offerUnconsumed()
		}
		c.mu.Lock()
	}
	requested := c.requested
	c.scheduled = false
	if requested.tasks != nil || requested.resumed {
		c.unlockAndSchedule()
	} else {
		c.mu.Unlock()
	}
	return requested
}

// reading reports whether the handler wants input.
func (c *Conn) reading() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.requested.paused && !c.requested.closing
}

// mayRead reports whether the socket is to be read. After Resume the unconsumed input is offered first: otherwise a handler that
// consumes little between its pauses would collect input without bound.
func (c *Conn) mayRead() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.requested.paused && !c.requested.closing && (!c.requested.resumed || c.unconsumed == nil)
}

// received passes new input to the handler, without copying unless earlier input is still unconsumed.
func (c *Conn) received(in []byte) {
	if c.unconsumed != nil {
		c.unconsumed = c.unconsumed.with(in)
		c.offerUnconsumed()
	} else if rest := in[c.handler.Data(in):]; len(rest) > 0 {
		c.unconsumed = newBuffer(len(rest)).with(rest)
	}
}

func (c *Conn) offerUnconsumed() {
	old := c.unconsumed
	consumed := c.handler.Data(old.bytes)
	if consumed == 0 {
		return
	}
	c.unconsumed = nil
	if rest := old.bytes[consumed:]; len(rest) > 0 {
		c.unconsumed = newBuffer(len(rest)).with(rest)
	}
	old.free()
}

// endInput closes the connection, now or when HoldOpen is released.
func (c *Conn) endInput() {
	c.mu.Lock()
	if c.requested.inputEnded = true; !c.requested.heldOpen {
		c.requested.close()
	}
	c.unlockAndSchedule()
}

// takeOutput returns what has been written since the last call and is not held, or nil. The caller frees it.
func (c *Conn) takeOutput() *buffer {
	c.mu.Lock()
	defer c.mu.Unlock()
	place := c.sendable()
	out := *place
	if out != nil {
		*place, c.sizeHint = nil, uint8(min(sizeClass(len(out.bytes)), maxHint))
	}
	return out
}

// sent records that the socket accepted n bytes, calls Drained if that is due, and returns Pending as it was before that call.
func (c *Conn) sent(n int) (pending int) {
	c.mu.Lock()
	c.pending -= n
	c.accepted += int64(n)
	pending = c.pending
	drained := c.wantDrain && pending <= int(c.drainAt) && !c.requested.closing
	if drained {
		c.wantDrain = false
	}
	c.mu.Unlock()
	if drained {
		c.handler.Drained()
	}
	return pending
}

// expire aborts a closing connection, or reports that the handler's timer has fired, unless the deadline has moved since the I/O loop last read it.
func (c *Conn) expire(now time.Duration) (fired bool) {
	c.mu.Lock()
	due, closing := c.requested.deadline != 0 && c.requested.deadline <= now, c.requested.closing
	if due {
		c.requested.deadline, c.requested.aborted = 0, c.requested.aborted || closing
	}
	c.unlockAndSchedule()
	return due && !closing
}

// finish frees the buffers and calls the handler's Closed. The connection is never scheduled again.
func (c *Conn) finish() {
	c.mu.Lock()
	c.requested, c.scheduled = requests{closing: true, aborted: true}, true
	c.out.free()
	c.out, c.holds, c.pending = nil, nil, 0
	c.mu.Unlock()
	c.unconsumed.free()
	handler := c.handler
	c.unconsumed, c.handler = nil, nil
	handler.Closed()
}
