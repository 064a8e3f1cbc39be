package amqp

import (
	"time"

	wire "mqlab/internal/wire/amqp"
)

// This file bounds a connection's memory in both directions, and detects clients that have disconnected.

const (
	// maxSilentTicks is for how many ticks, of half a heartbeat period each, a client may send nothing.
	maxSilentTicks = 4
	// probePeriod is the longest time between writes to a paused connection, where only a failed write reveals a disconnect.
	probePeriod = time.Second
)

// output returns the batch's output, to be appended to and stored back in c.out.
func (c *Conn) output() []byte {
	if c.out == nil {
		s := c.server
		if last := len(s.spareOutputs) - 1; last >= 0 {
			c.out, s.spareOutputs[last] = s.spareOutputs[last], nil
			s.spareOutputs = s.spareOutputs[:last]
			s.spareBytes -= cap(c.out)
		} else {
			c.out = make([]byte, 0, 512)
		}
		s.pendingOutput.push(c)
	}
	return c.out
}

func (c *Conn) send(channel uint16, m *wire.Method) { c.out = m.Append(c.output(), channel) }

// flush writes the batch's output to the transport.
func (c *Conn) flush() {
	s := c.server
	if c.needsSync {
		c.holdOutput()
	}
	if len(c.out) > 0 {
		c.pending, c.sent = c.transport.Write(c.out), true
	}
	if s.spareBytes+cap(c.out) <= maxSpareOutput {
		s.spareOutputs = append(s.spareOutputs, c.out[:0])
		s.spareBytes += cap(c.out)
	}
	c.out = nil
	if c.state == closed && c.lateReply == nil {
		c.transport.Close()
	} else if c.congested() || c.waiting.first != nil || c.stalledSince != 0 {
		c.transport.NotifyDrained(s.window / 2)
	}
}

// congested reports whether deliveries must wait. The messages stay in their queues, where other consumers can have them.
func (c *Conn) congested() bool { return c.pending+len(c.out) >= c.server.window }

// Drained resumes what was waiting for the client to read.
func (c *Conn) Drained() {
	c.server.mu.Lock()
	defer c.server.unlock()
	c.pending = c.transport.Pending()
	c.output() // makes flush call NotifyDrained again if anything still waits
	if c.stalledSince != 0 {
		c.stalledSince = 0
		c.transport.Resume()
	}
	resumeConsumers(&c.waiting, c.congested)
}

func (c *Conn) paused() bool { return c.blocked.list != nil || c.stalledSince != 0 || c.tasks > 0 }

// mayHandle reports whether the frame can be handled now. If not, it stops reading until it can.
func (c *Conn) mayHandle(f wire.Frame) bool {
	s := c.server
	switch {
	case c.paused() || c.state == checkingPassword:
	case c.state != running:
		return true
	// Deliveries alone never reach this limit, so a consumer that is behind can still acknowledge.
	case c.pending+len(c.out) > s.config.MaxPendingBytes+2*s.config.MaxMessageBytes+frameMax:
		c.stalledSince = s.now()
		c.output()
		c.startProbing()
	case s.work >= workPerBatch:
		c.transport.Resume() // offers the rest of the input again, after the other connections have had a turn
		return false
	case !s.mustBlock() || !f.Is(wire.BasicPublish):
		return true
	case !s.config.Isolate:
		c.block()
	case s.makeRoom():
		return true
	default:
		s.postpone(c, func() bool { return true }) // tries again after the tasks that are ahead
	}
	c.transport.Pause()
	return false
}

// holdOpen keeps frames that wait only for their turn from being lost if the client hangs up meanwhile.
func (c *Conn) holdOpen(hold bool) {
	if c.heldOpen != hold {
		c.heldOpen = hold
		c.transport.HoldOpen(hold)
	}
}

func (c *Conn) block() {
	s := c.server
	c.blocked.moveTo(&s.blocked)
	s.counters.blocked.Add(1)
	s.counters.blockedNow.Add(1)
	s.logBlocked()
	if c.wantsBlocked {
		c.send(0, &wire.Method{ID: wire.ConnectionBlocked, Text: []byte("low on memory: the limit on queued bytes is reached")})
	}
	c.startProbing()
}

// startProbing brings forward the next tick of a connection that has just been paused. It acts at most once between ticks.
// Otherwise repeated pauses would keep resetting the timer, and no heartbeat would be sent.
func (c *Conn) startProbing() {
	if !c.probing {
		c.probing = true
		c.transport.SetTimer(c.tickPeriod())
	}
}

func (c *Conn) unblock() {
	if c.wantsBlocked {
		c.send(0, &wire.Method{ID: wire.ConnectionUnblocked})
	}
	c.leaveBlocked()
}

func (c *Conn) leaveBlocked() {
	if c.blocked.list != nil {
		c.blocked.moveTo(nil)
		c.server.counters.blockedNow.Add(-1)
		c.transport.Resume()
	}
}

// tickPeriod returns the time to the next call of Timeout on a running connection, or 0 if it needs none.
func (c *Conn) tickPeriod() time.Duration {
	period := c.heartbeat / 2
	if c.paused() && (period == 0 || period > probePeriod) {
		return probePeriod
	}
	return period
}

// Timeout ends a handshake that takes too long. On a running connection it is the tick that sends and checks heartbeats.
func (c *Conn) Timeout() {
	s := c.server
	s.mu.Lock()
	defer s.unlock()
	// A paused connection is not read, so its silence does not count against the client. Nor does time in which its output was held.
	held := c.wasHeld
	c.wasHeld = c.held.pending()
	if c.silentTicks++; c.received || c.paused() || held || c.heartbeat == 0 {
		c.silentTicks = 0
	}
	if pending := c.transport.Pending(); c.stalledSince != 0 && (pending < c.pending || held) {
		c.pending, c.stalledSince = pending, s.now()
	}
	if c.blocked.list != nil {
		s.logBlocked()
	}
	switch {
	case c.state < running:
		c.report(s.counters.connectTimeouts, "connect timeout", "the handshake took too long")
	case c.state > running:
	case c.silentTicks >= maxSilentTicks:
		c.report(s.counters.heartbeatTimeouts, "heartbeat timeout", "it was silent for two heartbeat periods")
	case c.stalledSince != 0 && !held && s.now()-c.stalledSince >= s.config.SlowReaderTimeout:
		c.report(s.counters.slowReaders, "slow reader", "it stopped reading its replies")
	default:
		if c.tickPeriod() != 0 && (c.wasHeld || !c.sent && c.transport.Pending() == 0) {
			c.transport.WriteUnheld(heartbeatFrame)
		}
		c.received, c.sent, c.probing = false, false, c.paused()
		c.transport.SetTimer(c.tickPeriod())
		return
	}
	c.closeAfterFlush()
	c.transport.Abort()
}

var heartbeatFrame = wire.AppendFrame(nil, wire.Frame{Type: wire.FrameHeartbeat})
