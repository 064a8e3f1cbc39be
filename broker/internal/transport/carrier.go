package transport

import "time"

// This file is the half of a connection that both carriers share. All of it runs on the connection's loop.

// serveRequests runs the waiting tasks and offers held input again, then returns what is asked of the socket.
func (c *Conn) serveRequests() requests {
	c.mu.Lock()
	if tasks, resumed := c.asked.tasks, c.asked.resumed; tasks != nil || resumed {
		c.asked.tasks, c.asked.resumed = nil, false
		c.mu.Unlock()
		for _, task := range tasks {
			task()
		}
		if resumed && c.held != nil && c.reading() {
			c.offerHeld()
		}
		c.mu.Lock()
	}
	asked := c.asked
	c.scheduled = false
	if asked.tasks != nil || asked.resumed {
		c.unlockAndSchedule()
	} else {
		c.mu.Unlock()
	}
	return asked
}

// reading reports whether the handler wants input.
func (c *Conn) reading() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.asked.paused && !c.asked.closing
}

// received hands new input to the handler, in place unless earlier input is held.
func (c *Conn) received(in []byte) {
	if c.held != nil {
		c.held = c.held.with(in)
		c.offerHeld()
	} else if rest := in[c.handler.Data(in):]; len(rest) > 0 {
		c.held = newBuffer(len(rest)).with(rest)
	}
}

func (c *Conn) offerHeld() {
	old := c.held
	consumed := c.handler.Data(old.bytes)
	if consumed == 0 {
		return
	}
	c.held = nil
	if rest := old.bytes[consumed:]; len(rest) > 0 {
		c.held = newBuffer(len(rest)).with(rest)
	}
	old.free()
}

// endInput closes the connection, now or when its hold ends.
func (c *Conn) endInput() {
	c.mu.Lock()
	if c.asked.ended = true; !c.asked.holding {
		c.asked.close()
	}
	c.unlockAndSchedule()
}

// takeOutput returns what has been written since the last call, or nil. The caller frees it.
func (c *Conn) takeOutput() *buffer {
	c.mu.Lock()
	defer c.mu.Unlock()
	out := c.out
	if out != nil {
		c.out, c.sizeHint = nil, uint8(min(sizeClass(len(out.bytes)), maxHint))
	}
	return out
}

// sent records that the socket accepted n bytes, calls Drained if that is due, and returns Pending as it was before that call.
func (c *Conn) sent(n int) (pending int) {
	c.mu.Lock()
	c.pending -= n
	c.accepted += int64(n)
	pending = c.pending
	drained := c.wantDrain && pending <= c.drainAt && !c.asked.closing
	if drained {
		c.wantDrain = false
	}
	c.mu.Unlock()
	if drained {
		c.handler.Drained()
	}
	return pending
}

// expire acts on the deadline, unless it has been moved since the carrier last looked.
func (c *Conn) expire(now time.Duration) {
	c.mu.Lock()
	due, closing := c.asked.deadline != 0 && c.asked.deadline <= now, c.asked.closing
	if due {
		c.asked.deadline, c.asked.aborted = 0, c.asked.aborted || closing
	}
	c.unlockAndSchedule()
	if due && !closing {
		c.handler.Timeout()
	}
}

// finish tells the handler, and lets go of everything. The connection is never scheduled again.
func (c *Conn) finish() {
	c.mu.Lock()
	c.asked, c.scheduled = requests{closing: true, aborted: true}, true
	c.out.free()
	c.out, c.pending = nil, 0
	c.mu.Unlock()
	c.held.free()
	handler := c.handler
	c.held, c.handler = nil, nil
	handler.Closed()
}
