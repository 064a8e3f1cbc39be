package mqtt

import (
	"math/rand/v2"
	"time"

	"mqlab/broker/internal/transport"
	wire "mqlab/internal/wire/mqtt"
)

// A connected session's backlog is the bytes that its socket has not accepted plus the messages kept for it. Above
// MaxPendingBytes the session is congested: its publishers are blocked before their message is consumed, so nothing is lost and
// TCP applies backpressure. Each publisher may first add a small allowance, so that only heavy publishers ever wait. A subscriber
// that makes no progress for SlowReaderTimeout, while a publisher waits or its socket has pending output, is disconnected.

// A stallState tracks the progress of a congested session between checks.
type stallState struct {
	since    time.Duration // when progress was last seen
	accepted int64         // the bytes that the socket had accepted at the last check
	lowest   int           // the smallest backlog seen
	pending  bool          // the socket had pending output at the last check
	acked    bool          // a message has been acknowledged since the last check
}

// handledMarker replaces the first byte of a packet that scanAhead has handled. No valid packet begins with it.
const handledMarker = 0

// readAheadBytes is how far the input of a blocked client is normally read ahead.
const readAheadBytes = 32 << 10

// mustWait reports whether c must wait before adding a message to a congested session. If so, endCongestion unblocks c later.
func (s *session) mustWait(c *client, p *publication) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.status.Load() != congested {
		return false
	}
	size, limit := max(p.size(), len(p.raw)), s.server.config.MaxPendingBytes
	if now := transport.Now(); now-c.publisher.excessResetAt >= s.server.config.SlowReaderTimeout {
		c.publisher.excess, c.publisher.excessResetAt = 0, now
	}
	if s.excess+size <= limit/2 && c.publisher.excess+size <= limit/16 {
		s.excess += size
		c.publisher.excess += size
		return false
	}
	s.waiters = append(s.waiters, c)
	return true
}

// hasWaiters reports whether a publisher waits for the session.
func (s *session) hasWaiters() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.waiters) > 0
}

// endCongestion sets a status other than congested, and unblocks the waiting publishers. The caller holds s.mu.
func (s *session) endCongestion(status uint32) {
	s.status.Store(status)
	// The first publisher to run may fill the session again, so the order is shuffled to prevent starvation.
	rand.Shuffle(len(s.waiters), func(i, r int) { s.waiters[i], s.waiters[r] = s.waiters[r], s.waiters[i] })
	for _, c := range s.waiters {
		c.conn.Run(c.unblock)
	}
	s.waiters, s.excess = nil, 0
}

// yield blocks the client until the next turn of its loop, and returns errBlocked.
func (c *client) yield() error {
	c.blocked = true
	c.conn.Run(c.unblock)
	return errBlocked
}

func (c *client) unblock() {
	if c.phase == connected {
		c.blocked, c.paused, c.lastPacketAt = false, false, transport.Now()
		c.publisher.excess = 0
		c.conn.Resume()
	}
}

// holdOpen keeps the input behind a blocked packet from being lost if the client disconnects meanwhile.
func (c *client) holdOpen(hold bool) {
	if c.publisher.heldOpen != hold {
		c.publisher.heldOpen = hold
		c.conn.HoldOpen(hold)
	}
}

// Drained implements transport.Handler.
func (c *client) Drained() {
	if c.phase == connected {
		c.updateFlowControl()
	}
}

// updateFlowControl runs after anything that may have changed the backlog. It sends what it can, starts or ends
// congestion, and decides whether to keep reading.
func (c *client) updateFlowControl() {
	s, limit := c.session, c.server.config.MaxPendingBytes
	s.mu.Lock()
	pending, scanning := s.sendQueued(), false
	if s.outbox.scanIsNext() {
		s.mu.Unlock()
		windowFull := pending < scanAheadBytes && s.stepScan()
		s.mu.Lock()
		pending, scanning = s.sendQueued(), s.outbox.scanIsNext() && !windowFull
	}
	backlog := pending + s.outbox.size()
	if backlog > limit {
		s.status.Store(congested)
	} else if backlog <= limit-limit/8 && s.status.Load() == congested {
		s.endCongestion(online)
	}
	full := s.status.Load() == congested
	// Only a new minimum restores the allowance. Otherwise light traffic could keep the backlog full and block other publishers forever.
	if c.stall != nil && backlog < c.stall.lowest {
		s.excess, c.stall.lowest = max(s.excess-(c.stall.lowest-backlog), 0), backlog
	}
	queued, awaitsAcks := s.outbox != nil && s.outbox.queue.len+s.outbox.resend > 0, s.outbox != nil && s.outbox.unacked > 0
	s.mu.Unlock()

	if pending > 0 && (full || queued) || scanning {
		c.conn.NotifyDrained(max(pending-pending/8-1, 0))
	}
	if !full {
		c.stall = nil
	} else if c.stall == nil {
		c.stall = &stallState{since: transport.Now(), lowest: backlog}
		c.setTimer()
	}
	// Deliveries stop near the limit, but replies would grow without bound, so a client that does not read them is paused.
	wasFull := c.outputFull
	if c.outputFull = pending > 2*limit; wasFull && !c.outputFull {
		c.lastPacketAt = transport.Now()
	}
	// A blocked client is read ahead only for pings and acknowledgements, and much further if its congested session needs the latter.
	ahead := 0
	if full && awaitsAcks {
		ahead = 4 * max(limit, 4<<20)
	} else if awaitsAcks || c.keepAlive > 0 {
		ahead = readAheadBytes
	}
	c.pause(c.outputFull || c.blocked && (c.disconnectSeen || c.heldBytes >= ahead))
}

func (c *client) pause(paused bool) {
	if paused && !c.paused {
		c.conn.Pause()
	} else if !paused && c.paused {
		c.conn.Resume()
	}
	c.paused = paused
}

// stalled reports whether the session has been congested for too long without progress. A client that has read all its
// output may take any time to acknowledge it, until a publisher waits for the session.
func (c *client) stalled(now time.Duration) bool {
	if c.stall == nil {
		return false
	}
	// Reading counts as progress only while the socket is the bottleneck. Otherwise ping responses alone would count.
	// A client is also not to blame for output that a slow commit holds back.
	last, accepted := *c.stall, c.conn.Accepted()
	*c.stall = stallState{since: last.since, lowest: last.lowest, accepted: accepted, pending: c.conn.Pending() > 0}
	held := c.conn.Holding() && c.server.config.Store.CommitTime() > c.server.config.SlowReaderTimeout/4
	if last.acked || held || last.pending && accepted > last.accepted || !c.stall.pending && !c.session.hasWaiters() {
		c.stall.since = now
	}
	return now-c.stall.since >= c.server.config.SlowReaderTimeout
}

// scanAhead handles the acknowledgements and pings that follow a blocked packet, and marks them as handled. Without it,
// two clients that publish to each other, or one that publishes to itself, could deadlock.
func (c *client) scanAhead(held []byte) {
	_, blocked, _ := wire.Next(held, c.server.config.MaxPacketBytes) // the blocked packet has already been parsed
	c.heldBytes = len(held) - blocked
	for !c.disconnectSeen {
		packet, size, err := wire.Next(held[c.scannedBytes:], c.server.config.MaxPacketBytes)
		if size > 0 {
			switch packet.Type() {
			case wire.PUBACK, wire.PUBREC, wire.PUBCOMP, wire.PINGREQ, handledMarker: // a marker that is not yet scanned was sent by the client, and handle rejects it
				err = c.handle(packet)
				held[c.scannedBytes] = handledMarker
			case wire.DISCONNECT:
				c.disconnectSeen = true // packets after a DISCONNECT are ignored
			}
		}
		if err != nil {
			c.fail(err)
		}
		if err != nil || size == 0 {
			return
		}
		c.scannedBytes += size
	}
}
