package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/plan"
)

const (
	connectTimeout = 10 * time.Second
	closeTimeout   = 5 * time.Second
)

// client is one publisher or subscriber. One goroutine at a time connects it or has it leave.
type client struct {
	driver.Client
	generator *Wave
	// id is its place in the plan.
	id     int
	plan   *plan.Client
	outbox *ledger.Outbox
	inbox  *ledger.Inbox
	// conn is nil while it is away, or if it never got in.
	conn driver.Conn
	// dropped says that a connection ended unasked. The client is then gone for good.
	dropped atomic.Bool
	// gone says that the latest connection has been taken off the generator's count.
	gone atomic.Bool
	// admitted says that it has got in at least once, and failed that an attempt to has failed.
	admitted, failed bool
	// acceptedAt is when the broker accepted its latest connection, as clock.Now showed it.
	acceptedAt int64
	absences   absences
}

func (c *client) String() string {
	return fmt.Sprintf("client %d of group %q", c.plan.Index, c.Group.Name)
}

// connect connects and subscribes. A failure that the scenario tolerates is counted, and leaves conn nil.
func (c *client) connect(ctx context.Context) error {
	g := c.generator
	g.handshakes.Add(1)
	defer g.handshakes.Add(-1)
	err := c.handshake(ctx)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.Is(err, driver.ErrRefused), errors.Is(err, driver.ErrExhausted):
		return fmt.Errorf("%v: %w", c, err)
	case !g.plan.Load.TolerateConnectFailures:
		return fmt.Errorf("%v could not connect, with %d connected: %w; to count such failures and go on, "+
			"use --tolerate-connect-failures", c, g.connected.Load(), err)
	}
	c.failed = true
	g.mu.Lock()
	defer g.mu.Unlock()
	g.connectFailures++
	g.firstFailure = cmp.Or(g.firstFailure, err)
	return nil
}

func (c *client) handshake(untimed context.Context) error {
	g := c.generator
	ctx, cancel := context.WithTimeout(untimed, connectTimeout)
	defer cancel()
	c.gone.Store(false)
	began := clock.Now()
	conn, err := g.driver.Connect(ctx, &c.Client)
	if err != nil {
		return err
	}
	c.acceptedAt = clock.Now()
	c.conn = conn
	g.connected.Add(1)
	terms := conn.Negotiated()
	c.checkTerms(terms)
	if c.inbox != nil {
		if err := c.subscribe(untimed, terms.Resumed); err != nil {
			cancel() // a client that failed need not say goodbye
			c.leave(ctx)
			return err
		}
	}
	c.admitted = true
	g.connects.Add(1)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.connectTimes.Record(c.acceptedAt - began)
	return nil
}

// subscribe has a subscriber join. Its first subscription comes before any message, and is owed no retained one.
func (c *client) subscribe(ctx context.Context, resumed bool) error {
	again := c.admitted && !resumed
	if again {
		c.inbox.Resubscribe()
	}
	// A later SUBACK can wait behind the retained messages of an earlier one, so messages count as progress too.
	var answers atomic.Int64
	c.OnSuback = func() { answers.Add(1) }
	ctx, cancel := wait.WithStallTimeout(ctx, connectTimeout, func() int64 { return answers.Load() + c.inbox.Activity() })
	err := c.conn.Subscribe(ctx)
	cancel()
	c.OnSuback = nil
	if err == nil {
		c.inbox.Join()
	} else if again {
		c.inbox.CancelResubscribe()
	}
	return err
}

// leave closes the connection, if there is one.
func (c *client) leave(ctx context.Context) {
	if c.conn == nil {
		return
	}
	g := c.generator
	g.handshakes.Add(1)
	defer g.handshakes.Add(-1)
	ctx, cancel := context.WithTimeout(ctx, closeTimeout)
	defer cancel()
	// A broker that is slow to close has been cut off, and whatever that cost is in the ledger.
	c.failIfRefused(c.conn.Close(ctx))
	c.conn = nil
	c.uncount()
}

// uncount counts a connection's end once, though a client may leave just as it is dropped.
func (c *client) uncount() {
	if !c.gone.Swap(true) {
		c.generator.connected.Add(-1)
	}
}

// Lost implements driver.Observer.
func (c *client) Lost(err error) {
	g := c.generator
	if c.dropped.Swap(true) {
		return
	}
	c.failIfRefused(err)
	c.uncount()
	g.disconnects.Add(1)
	if c.outbox != nil {
		c.outbox.Abandon()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.firstLoss = cmp.Or(g.firstLoss, err)
}

// failIfRefused fails the wave if a refusal has ended the client's connection. A quota or a rate limit refuses messages
// only if the client has published any; otherwise the broker has dropped the client, which is a finding.
func (c *client) failIfRefused(err error) {
	if errors.Is(err, driver.ErrRefused) || errors.Is(err, driver.ErrBusy) && c.outbox != nil && c.outbox.Totals().Published > 0 {
		c.generator.fail(fmt.Errorf("%v: %w", c, err))
	}
}
