package mqtt

import (
	"math/rand/v2"
	"time"

	"mqlab/broker/internal/transport"
	wire "mqlab/internal/wire/mqtt"
)

// A connected session's backlog is the bytes that its socket has not accepted and the messages kept for it. Past
// MaxPendingBytes it is congested: whoever publishes to it is blocked before the message is taken, so nothing is lost
// and TCP pushes back. Each publisher may first add a little more, so that only those who send much ever wait.
// If the subscriber takes nothing for SlowReaderTimeout, while a publisher waits or its socket is behind, it is disconnected.

// A stall watches a congested session for progress.
type stall struct {
	since    time.Duration // the last was seen
	accepted int64         // by the socket, at the last look
	lowest   int           // the backlog has been
	pending  bool          // whether the socket was behind then
	acked    bool          // a message has been acknowledged since
}

// handled replaces the first byte of a packet that skim has dealt with. No real packet begins so.
const handled = 0

// skimBytes is how far a blocked client is read ahead as a matter of course.
const skimBytes = 32 << 10

// await reports whether c must wait before adding a message to a congested session. If so, it is unblocked later.
func (s *session) await(c *client, p *publication) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.status.Load() != congested {
		return false
	}
	size, limit := max(p.size(), len(p.plain)), s.server.config.MaxPendingBytes
	if now := transport.Now(); now-c.publisher.renewed >= s.server.config.SlowReaderTimeout {
		c.publisher.excess, c.publisher.renewed = 0, now
	}
	if s.excess+size <= limit/2 && c.publisher.excess+size <= limit/16 {
		s.excess += size
		c.publisher.excess += size
		return false
	}
	s.waiters = append(s.waiters, c)
	return true
}

// awaited reports whether a publisher waits for the session.
func (s *session) awaited() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.waiters) > 0
}

// relieve sets a status other than congested. The caller holds s.mu.
func (s *session) relieve(status uint32) {
	s.status.Store(status)
	// The first to run may fill the session again, so none may always be first.
	rand.Shuffle(len(s.waiters), func(i, j int) { s.waiters[i], s.waiters[j] = s.waiters[j], s.waiters[i] })
	for _, c := range s.waiters {
		c.conn.Run(c.unblock)
	}
	s.waiters, s.excess = nil, 0
}

func (c *client) unblock() {
	if c.phase == connected {
		c.blocked, c.paused, c.heard = false, false, transport.Now()
		c.publisher.excess = 0
		c.conn.Resume()
	}
}

// hold keeps the input behind a blocked packet from being lost if the client hangs up meanwhile.
func (c *client) hold(holding bool) {
	if c.publisher.holding != holding {
		c.publisher.holding = holding
		c.conn.Hold(holding)
	}
}

// squeezesIn reports whether the target has room for a message that can neither wait nor be refused, and counts it if
// not. A congested session is allowed as much of them as an offline one.
func (t *target) squeezesIn(p *publication) bool {
	s := t.session
	if s.status.Load() != congested {
		return !t.overflows(p)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.excess+p.size() > s.server.config.MaxOfflineBytes {
		s.server.count.offlineRefused.Add(1)
		return false
	}
	if s.status.Load() == congested {
		s.excess += p.size()
	}
	return true
}

// Drained implements transport.Handler.
func (c *client) Drained() {
	if c.phase == connected {
		c.settle()
	}
}

// settle follows anything that may have changed the backlog: it sends what it can, starts or ends congestion,
// and decides whether to go on reading.
func (c *client) settle() {
	s, limit := c.session, c.server.config.MaxPendingBytes
	s.mu.Lock()
	pending := s.pump()
	backlog := pending + s.box.size()
	if backlog > limit {
		s.status.Store(congested)
	} else if backlog <= limit-limit/8 && s.status.Load() == congested {
		s.relieve(online)
	}
	full := s.status.Load() == congested
	// Only a new low gives room back, so light traffic cannot keep the backlog from shrinking and others waiting for ever.
	if c.stall != nil && backlog < c.stall.lowest {
		s.excess, c.stall.lowest = max(s.excess-(c.stall.lowest-backlog), 0), backlog
	}
	queued, awaitsAcks := s.box != nil && s.box.queue.len+s.box.resend > 0, s.box != nil && s.box.unacked > 0
	s.mu.Unlock()

	if pending > 0 && (full || queued) {
		c.conn.NotifyDrained(pending - pending/8 - 1)
	}
	if !full {
		c.stall = nil
	} else if c.stall == nil {
		c.stall = &stall{since: transport.Now(), lowest: backlog}
		c.setTimer()
	}
	// Replies to a client that does not read them would pile up without end. Deliveries stop near the limit.
	wasUnread := c.unread
	if c.unread = pending > 2*limit; wasUnread && !c.unread {
		c.heard = transport.Now()
	}
	// A blocked client is read ahead only for its pings and acknowledgements: far ahead if others, or it, wait on the latter.
	ahead := 0
	if full && awaitsAcks {
		ahead = 4 * max(limit, 4<<20)
	} else if awaitsAcks || c.keepAlive > 0 {
		ahead = skimBytes
	}
	c.pause(c.unread || c.blocked && (c.leaving || c.held >= ahead))
}

func (c *client) pause(paused bool) {
	if paused && !c.paused {
		c.conn.Pause()
	} else if !paused && c.paused {
		c.conn.Resume()
	}
	c.paused = paused
}

// stalled reports whether the session has been congested for too long without progress. One that has read all that it
// was sent may take its time to acknowledge, until a publisher waits for it.
func (c *client) stalled(now time.Duration) bool {
	if c.stall == nil {
		return false
	}
	// Reading counts only while the socket is what holds things up, or pings alone would pass for progress.
	last, accepted := *c.stall, c.conn.Accepted()
	*c.stall = stall{since: last.since, lowest: last.lowest, accepted: accepted, pending: c.conn.Pending() > 0}
	if last.acked || last.pending && accepted > last.accepted || !c.stall.pending && !c.session.awaited() {
		c.stall.since = now
	}
	return now-c.stall.since >= c.server.config.SlowReaderTimeout
}

// skim handles the acknowledgements and pings that lie behind a blocked packet, and marks them as handled.
// Without it two clients that publish to each other, or one that publishes to itself, could wait for ever.
func (c *client) skim(held []byte) {
	_, blocked, _ := wire.Next(held, c.server.config.MaxPacketBytes) // it has been parsed before
	c.held = len(held) - blocked
	for !c.leaving {
		packet, size, err := wire.Next(held[c.skimmed:], c.server.config.MaxPacketBytes)
		if size > 0 {
			switch packet.Type() {
			case wire.PUBACK, wire.PUBREC, wire.PUBCOMP, wire.PINGREQ, handled: // the last is a violation here
				err = c.handle(packet)
				held[c.skimmed] = handled
			case wire.DISCONNECT:
				c.leaving = true // nothing that follows it counts
			}
		}
		if err != nil {
			c.fail(err)
		}
		if err != nil || size == 0 {
			return
		}
		c.skimmed += size
	}
}
