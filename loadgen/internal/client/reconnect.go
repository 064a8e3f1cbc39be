package client

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/plan"
)

// Before each round of attempts, a client waits for between half of a period and all of it.
// The period doubles from firstBackOff up to lastBackOff, which is short because the wait counts in the broker's recovery time.
const (
	firstBackOff = 50 * time.Millisecond
	lastBackOff  = 500 * time.Millisecond
)

// reconnection is the state of a client that comes back after it has lost its connection.
type reconnection struct {
	// lost is set from the loss of the latest connection until the next attempt.
	lost atomic.Bool
	// turn is held by the goroutine that changes the client's connection, and guards what follows.
	turn sync.Mutex
	// absence is set from a subscriber's loss until it has subscribed again.
	absence *ledger.Absence
	random  rand.PCG
}

func newReconnection(seed int64, client int) *reconnection {
	return &reconnection{random: *rand.NewPCG(plan.Hash(uint64(seed)), plan.Hash(^uint64(client)))}
}

// reconnection returns nil for a client that does not reconnect.
func (c *Client) reconnection() *reconnection { return c.set.reconnections[int(c.id)] }

// backOff returns how long to wait before a round of attempts, counted from 0.
func (r *reconnection) backOff(round int) time.Duration {
	period := min(firstBackOff<<min(round, 16), lastBackOff)
	return period/2 + time.Duration(r.random.Uint64()%uint64(period/2))
}

// takeTurn waits until no other goroutine is changing the client's connection, and keeps them from it until release is called.
func (c *Client) takeTurn() (release func()) {
	if c.reconnection() == nil {
		return func() {}
	}
	c.reconnection().turn.Lock()
	return c.reconnection().turn.Unlock
}

// isLost reports whether the client's latest connection has ended unexpectedly.
func (c *Client) isLost() bool {
	return c.dropped.Load() || c.reconnection() != nil && c.reconnection().lost.Load()
}

// startReconnecting is called for a lost connection. It reports false if the client is not to come back.
func (c *Client) startReconnecting() bool {
	s, lostAt := c.set, max(c.set.now(), 0)
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.reconnection() == nil || s.open.Err() != nil {
		return false
	}
	c.reconnection().lost.Store(true)
	s.Recovering.Add(1)
	s.reconnecting.Go(func() {
		defer s.Recovering.Add(-1)
		defer c.takeTurn()()
		c.reconnect(s.open, lostAt)
	})
	return true
}

// reconnect brings back a client that lost its connection at a time, unless another goroutine has dealt with that. The caller has the turn.
func (c *Client) reconnect(ctx context.Context, lostAt int64) {
	if c.conn == nil || !c.isLost() {
		return
	}
	c.Disconnect(ctx)
	if c.keepTrying(ctx, lostAt) {
		c.set.count(&c.set.tally.Counts.Reconnects)
		c.awaitRetained(ctx)
	}
}

// noteInterruption tells the ledger of a lost connection, which must be closed, so that nothing more is sent or received on it.
func (c *Client) noteInterruption() {
	if r := c.reconnection(); c.inbox != nil && r.absence == nil {
		r.absence = c.inbox.account.BeginInterruption()
	}
	if c.outbox != nil {
		c.outbox.interrupt()
	}
	now := c.set.now()
	c.noteClosedLoopWaiting(now, now, now)
}

// connectAsPlanned is Connect during publishing, for a client that reconnects: if the broker is not there, it keeps trying.
func (c *Client) connectAsPlanned(ctx context.Context) {
	s := c.set
	s.Recovering.Add(1)
	defer s.Recovering.Add(-1)
	if began := s.now(); !c.tryNodes(ctx) {
		c.keepTrying(ctx, began)
	}
}

// keepTrying connects in rounds, until that succeeds or the time for it is over. It reports whether it succeeded.
func (c *Client) keepTrying(ctx context.Context, since int64) bool {
	s, load := c.set, c.set.plan.Load
	deadline := max(since, int64(load.Warmup+load.Duration), int64(load.FaultsEnd())) + int64(load.RecoveryTimeout)
	for round, noted := 0, since; wait.Until(ctx, time.Now().Add(c.reconnection().backOff(round))) == nil; round++ {
		now := s.now()
		c.noteClosedLoopWaiting(since, noted, now) // what was on its way when the connection ended may have been delivered since
		noted = now
		if c.tryNodes(ctx) {
			s.Ledger.RecordAway(since, max(s.now(), since))
			return true
		}
		if s.now() > deadline {
			break
		}
	}
	s.Ledger.RecordAway(since, ledger.Never)
	c.giveUp()
	return false
}

// tryNodes tries the client's own node and then the others, until one accepts it.
func (c *Client) tryNodes(ctx context.Context) bool {
	s, nodes := c.set, len(c.set.drivers)
	for i := 0; i < nodes && ctx.Err() == nil; i++ {
		// The clients of a node that has failed go on to different ones.
		node := c.Plan.Node(nodes)
		if i > 0 {
			node = (node + 1 + (i+c.Plan.Index/nodes)%(nodes-1)) % nodes
		}
		err := c.handshake(ctx, node)
		if err == nil {
			return true
		}
		if errors.Is(err, driver.ErrExhausted) {
			c.fail(err)
		}
		if s.mu.Lock(); ctx.Err() == nil {
			s.lastRetry = err
		}
		s.mu.Unlock()
	}
	return false
}

// prepareResend decides, once the broker has accepted a connection, what becomes of the messages that it has not acknowledged.
// Outside a resumed session, one at QoS 2 might be delivered twice if it were sent again, so it is left unknown.
func (c *Client) prepareResend(resumed bool) {
	if c.outbox != nil {
		c.outbox.rewind(resumed || c.Group.QoS < 2)
	}
}

// carryOn ends the interruption of a client that has connected and subscribed again, and lets it publish.
func (c *Client) carryOn(ctx context.Context) {
	if c.inbox != nil {
		c.inbox.account.RecordBack(c.set.now())
	}
	if r := c.reconnection(); r.absence != nil {
		r.absence.End()
		r.absence = nil
		c.set.emptyWindows(c.set.plan.Sinks[c.Plan.Sink].Streams)
	}
	if c.outbox == nil {
		return
	}
	if resender, ok := c.conn.(driver.Resender); ok {
		resender.Resend(ctx)
	}
	c.outbox.reattach(c.conn)
}

// giveUp leaves a client without a connection for good.
func (c *Client) giveUp() {
	c.dropped.Store(true)
	c.set.count(&c.set.tally.Counts.NeverBack)
	if c.outbox != nil {
		c.outbox.abandon()
	}
	if c.inbox != nil {
		cmp.Or(c.reconnection().absence, c.inbox.account.BeginInterruption()).EndWithoutReturn()
	}
}

// awaitRetained waits for the retained messages of a new subscription. Those that a lost connection cuts off are not owed.
func (c *Client) awaitRetained(ctx context.Context) {
	if c.inbox == nil {
		return
	}
	if c.awaitMessages(ctx, c.inbox.account.AwaitedRetained); c.reconnection() != nil && c.isLost() {
		c.inbox.account.CancelResubscribe()
	}
}
