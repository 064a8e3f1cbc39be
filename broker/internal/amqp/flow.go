package amqp

import (
	"time"

	wire "mqlab/internal/wire/amqp"
)

// This file keeps a connection's memory bounded in both directions, and notices when the client has gone.

const (
	// silentLimit is how many ticks, of half a heartbeat each, a client may send nothing.
	silentLimit = 4
	// probePeriod is the longest that a paused connection goes without a write, its only way to learn of a hang-up.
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
		s.written.push(c)
	}
	return c.out
}

func (c *Conn) send(channel uint16, m *wire.Method) { c.out = m.Append(c.output(), channel) }

// flush hands the batch's output to the link.
func (c *Conn) flush() {
	s := c.server
	if len(c.out) > 0 {
		c.pending, c.spoke = c.link.Write(c.out), true
	}
	if s.spareBytes+cap(c.out) <= maxSpareOutput {
		s.spareOutputs = append(s.spareOutputs, c.out[:0])
		s.spareBytes += cap(c.out)
	}
	c.out = nil
	if c.state == closed {
		c.link.Close()
	} else if c.congested() || c.waiting.first != nil || c.clogged != 0 {
		c.link.NotifyDrained(s.window / 2)
	}
}

// congested reports whether deliveries must wait. The messages stay in their queues, where other consumers can have them.
func (c *Conn) congested() bool { return c.pending+len(c.out) >= c.server.window }

// Drained resumes what was waiting for the client to read.
func (c *Conn) Drained() {
	c.server.mu.Lock()
	defer c.server.unlock()
	c.pending = c.link.Pending()
	c.output() // so that flush asks again if anything is left waiting
	if c.clogged != 0 {
		c.clogged = 0
		c.link.Resume()
	}
	serve(&c.waiting, c.congested)
}

func (c *Conn) paused() bool { return c.blocked.line != nil || c.clogged != 0 }

// mayHandle reports whether the frame can be handled now. If not, it stops reading until it can.
func (c *Conn) mayHandle(f wire.Frame) bool {
	s := c.server
	switch {
	case c.paused() || c.state == checkingPassword:
	case c.state != running:
		return true
	// Deliveries alone never get this far, so a consumer that is behind can still acknowledge.
	case c.pending+len(c.out) > s.config.MaxPendingBytes+2*s.config.MaxMessageBytes+frameMax:
		c.clogged = s.now()
		c.output()
		c.probe()
	case s.mustBlock() && f.Is(wire.BasicPublish):
		c.block()
	default:
		return true
	}
	c.link.Pause()
	return false
}

func (c *Conn) block() {
	s := c.server
	c.blocked.moveTo(&s.blocked)
	s.counters.blocked.Add(1)
	s.counters.blockedNow.Add(1)
	if c.wantsBlocked {
		c.send(0, &wire.Method{ID: wire.ConnectionBlocked, Text: []byte("low on memory: the limit on queued bytes is reached")})
	}
	c.probe()
}

// probe hastens the next tick of a connection that has just been paused. It does so once between ticks, or one that
// is paused again and again would put the tick off for ever, and with it the heartbeats.
func (c *Conn) probe() {
	if !c.probing {
		c.probing = true
		c.link.SetTimer(c.tickPeriod())
	}
}

func (c *Conn) unblock() {
	if c.wantsBlocked {
		c.send(0, &wire.Method{ID: wire.ConnectionUnblocked})
	}
	c.leaveBlocked()
}

func (c *Conn) leaveBlocked() {
	if c.blocked.line != nil {
		c.blocked.moveTo(nil)
		c.server.counters.blockedNow.Add(-1)
		c.link.Resume()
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

// Timeout ends a handshake that takes too long. On a running connection it is the tick that minds heartbeats.
func (c *Conn) Timeout() {
	s := c.server
	s.mu.Lock()
	defer s.unlock()
	// A paused client cannot be heard, through no fault of its own.
	if c.silentTicks++; c.heard || c.paused() || c.heartbeat == 0 {
		c.silentTicks = 0
	}
	if pending := c.link.Pending(); c.clogged != 0 && pending < c.pending {
		c.pending, c.clogged = pending, s.now()
	}
	switch {
	case c.state < running:
		c.report(s.counters.connectTimeouts, "connect timeout", "the handshake took too long")
	case c.state > running:
	case c.silentTicks >= silentLimit:
		c.report(s.counters.heartbeatTimeouts, "heartbeat timeout", "it was silent for two heartbeat periods")
	case c.clogged != 0 && s.now()-c.clogged >= s.config.SlowReaderTimeout:
		c.report(s.counters.slowReaders, "slow reader", "it stopped reading its replies")
	default:
		if !c.spoke && c.tickPeriod() != 0 && c.link.Pending() == 0 {
			c.link.Write(heartbeatFrame)
		}
		c.heard, c.spoke, c.probing = false, false, c.paused()
		c.link.SetTimer(c.tickPeriod())
		return
	}
	c.hangUp()
	c.link.Abort()
}

var heartbeatFrame = wire.AppendFrame(nil, wire.Frame{Type: wire.FrameHeartbeat})
