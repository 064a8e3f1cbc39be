package client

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
	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

const (
	connectTimeout = 10 * time.Second
	closeTimeout   = 5 * time.Second
)

// Client is one publisher, subscriber or idle client. Only one goroutine at a time may call its methods, except for Lost and Finished.
// A client that reconnects does so on a goroutine of its own, with which those methods take turns until Set.End.
type Client struct {
	driver.Client
	Plan *plan.Client

	set        *Set
	outbox     *outbox
	inbox      *inbox
	conn       driver.Conn // nil while the client is away, or if it never connected
	acceptedAt int64       // when the broker accepted the first connection, as clock.Now showed it
	id         int32       // the client's index in the plan
	dropped    atomic.Bool // set when a connection has ended unexpectedly and the client will never connect again
	uncounted  atomic.Bool // set once the latest connection has been subtracted from Set.Connected
	// everConnected says that an attempt to connect and subscribe has succeeded, and everFailed that one has failed.
	everConnected, everFailed bool
}

// Describe returns what a driver needs to know of a client in the plan, without an Outbox, Inbox or Observer.
func Describe(p *plan.Plan, id int) driver.Client {
	c := &p.Clients[id]
	return driver.Client{ID: p.ClientID(id), Group: c.Group, Index: c.Index, Topics: c.Topics, Subscriptions: c.Subscribe, Queue: c.Queue}
}

func newClient(s *Set, id int) *Client {
	c := &Client{Client: Describe(s.plan, id), Plan: &s.plan.Clients[id], set: s, id: int32(id)}
	c.Observer = c
	if c.Group.Role == spec.Publisher {
		c.outbox = newOutbox(s, id)
		c.Outbox = c.outbox
	}
	if c.Group.Subscribes() {
		c.inbox = &inbox{set: s, account: s.Ledger.AddSubscriber(id)}
		c.Inbox = c.inbox
	}
	if c.Group.Will != "" {
		s.wills[id] = &will{account: s.Ledger.AddWill(id)}
	}
	if c.Group.Reconnect {
		s.reconnections[id] = newReconnection(s.plan.Load.Seed, id)
		s.tally.Counts.Reconnecting++
	}
	c.Login() // this parses its certificate, which would otherwise count in its connect time
	return c
}

func (c *Client) String() string { return c.Group.ClientName(c.Plan.Index) }

// Connect connects and subscribes. A failure that the scenario tolerates is counted, and leaves the client without a connection.
func (c *Client) Connect(ctx context.Context) error {
	defer c.takeTurn()()
	if c.Group.Transient && c.set.audiences != nil {
		c.outbox.noteArrival()
	}
	return c.connect(ctx)
}

func (c *Client) connect(ctx context.Context) error {
	s := c.set
	if c.reconnection() != nil && s.serving.Load() {
		c.connectAsPlanned(ctx)
		return context.Cause(ctx)
	}
	err := c.handshake(ctx, c.Plan.Node(len(s.drivers)))
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.Is(err, driver.ErrRefused), errors.Is(err, driver.ErrExhausted):
		return fmt.Errorf("%v: %w", c, err)
	case !s.plan.Load.TolerateConnectFailures:
		return fmt.Errorf("%v could not connect, with %d connected: %w; to count such failures and go on, "+
			"use --tolerate-connect-failures", c, s.Connected.Load(), err)
	}
	c.everFailed = true
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tally.Counts.ConnectFailures++
	s.firstFailure = cmp.Or(s.firstFailure, err)
	return nil
}

// handshake makes one attempt to connect to a node and subscribe.
func (c *Client) handshake(parent context.Context, node int) error {
	s, returning := c.set, c.everConnected && c.reconnection() != nil
	s.Handshakes.Add(1)
	defer s.Handshakes.Add(-1)
	ctx, cancel := context.WithTimeout(parent, connectTimeout)
	defer cancel()
	c.uncounted.Store(false)
	c.armWill()
	if c.reconnection() != nil {
		c.reconnection().lost.Store(false)
		c.Link = s.links[route{c.Group, node}]
	}
	began := clock.Now()
	conn, err := s.drivers[node].Connect(ctx, &c.Client)
	if err != nil {
		c.triggerWill(false)
		return driver.Mark(err, driver.ErrNotConnected)
	}
	if w := c.will(); w != nil {
		w.account.RecordSet()
	}
	accepted := clock.Now()
	c.conn = conn
	s.Connected.Add(1)
	terms := conn.Negotiated()
	if c.checkNegotiated(terms); returning {
		c.prepareResend(terms.Resumed)
	}
	if c.inbox != nil {
		if err := c.subscribe(parent, terms.Resumed); err != nil {
			cancel() // a client that failed need not disconnect cleanly
			c.Disconnect(ctx)
			return err
		}
	}
	if !c.everConnected {
		c.everConnected, c.acceptedAt = true, accepted
	}
	s.Connects.Add(1)
	s.mu.Lock()
	s.connectTimes.Record(accepted - began)
	s.mu.Unlock()
	if returning {
		c.carryOn(parent)
	} else if c.outbox != nil {
		c.outbox.attach(conn)
	}
	return nil
}

// subscribe makes a subscriber join its sink. The first subscription comes before any message, so it is owed no retained message.
func (c *Client) subscribe(ctx context.Context, resumed bool) error {
	again := c.everConnected && !resumed
	if again {
		c.inbox.account.Resubscribe()
	}
	// A later SUBACK can wait behind the retained messages of an earlier one, so messages count as progress too.
	var answers atomic.Int64
	c.OnSuback = func() { answers.Add(1) }
	ctx, cancel := wait.WithStallTimeout(ctx, connectTimeout, func() int64 { return answers.Load() + c.inbox.activity() })
	began := clock.Now()
	err := c.conn.Subscribe(ctx)
	took := clock.Now() - began
	cancel()
	c.OnSuback = nil
	if err == nil {
		c.inbox.account.Join()
	} else if again {
		c.inbox.account.CancelResubscribe()
	}
	if err == nil && (again || !c.everConnected) { // a resumed session sends no SUBSCRIBE
		c.set.mu.Lock()
		defer c.set.mu.Unlock()
		c.set.subscribeTimes.Record(took)
	}
	return err
}

// Start begins the client's publishing phase, unless it is transient.
// It reports whether the client leaves and returns, in which case the caller must run Churn.
func (c *Client) Start() (churns bool) {
	switch {
	case c.outbox == nil || c.Group.Transient:
	case !c.everConnected:
		c.outbox.stop()
	default:
		c.outbox.start(0, int64(pace.AbsenceOf(c.set.plan.Load, c.Plan).First))
	}
	return c.everConnected && c.Group.Leaves()
}

// PublishAndDisconnect sends the messages of a transient publisher, if it has just connected. They are due from now on.
func (c *Client) PublishAndDisconnect(ctx context.Context) {
	if !c.everConnected {
		return
	}
	c.outbox.start(c.set.now(), pace.Never)
	if wait.For(ctx, c.outbox.idle) == nil {
		defer c.takeTurn()()
		c.leave(ctx)
	}
}

// Finished reports whether the client has nothing more to send. It is true for a transient publisher.
func (c *Client) Finished() bool { return c.outbox == nil || c.Group.Transient || c.outbox.finished() }

// leave closes the connection during publishing, in the way that the group leaves.
func (c *Client) leave(ctx context.Context) {
	// The will is recorded first, so that no subscriber can return after the broker has sent it and before it is counted.
	if c.SkipDisconnect = c.Group.Abrupt; c.SkipDisconnect {
		c.triggerWill(true)
	}
	c.Disconnect(ctx)
	c.SkipDisconnect = false
}

// Disconnect closes the connection, if there is one.
func (c *Client) Disconnect(ctx context.Context) {
	if c.conn == nil {
		return
	}
	c.set.Handshakes.Add(1)
	defer c.set.Handshakes.Add(-1)
	ctx, cancel := context.WithTimeout(ctx, closeTimeout)
	defer cancel()
	// Other errors are ignored: if the broker is slow to close, the connection is cut, and any loss shows in the ledger.
	err := c.conn.Close(ctx)
	aborted := err != nil || ctx.Err() != nil
	if aborted {
		c.failIfRefused(err)
		c.triggerWill(false)
	}
	c.conn = nil
	if c.uncount(); c.reconnection() != nil && c.everConnected && (c.reconnection().lost.Load() || aborted && c.set.serving.Load()) {
		c.noteInterruption()
	}
}

// uncount counts a connection's end only once, even if the client disconnects just as the broker drops it.
func (c *Client) uncount() {
	if !c.uncounted.Swap(true) {
		c.set.Connected.Add(-1)
	}
}
