package local

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/drivers"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Wave implements engine.Wave for the clients that run in this process.
type Wave struct {
	engine  *Engine
	plan    *plan.Plan
	driver  driver.Driver
	pacer   *pace.Pacer
	ledger  *ledger.Ledger
	clients []*client
	// elsewhere is what other generators' publishers sent.
	elsewhere []ledger.Sent
	// origin is the start of publishing on the driver's clock, once scheduled is done.
	origin    int64
	scheduled sync.Once
	failed    chan error
	// warnings are those of publishing.
	warnings []record.Warning

	connected, connects, disconnects, handshakes atomic.Int64

	mu              sync.Mutex
	connectTimes    ledger.Durations
	connectFailures int64
	// The first of each kind stands for the rest in a warning.
	firstFailure, firstLoss error
	// refusal is the first that ended a connection. It fails the wave.
	refusal error
	// deviations holds nothing else.
	deviations record.Tally
}

// BeginPart is Begin for those of the plan's clients that are mine. It connects none.
func (e *Engine) BeginPart(p *plan.Plan, endpoints []driver.Endpoint, mine func(client int) bool) (*Wave, error) {
	d, err := openDriver(p, endpoints[0])
	if err != nil {
		return nil, err
	}
	pacer, err := pace.Start()
	if err != nil {
		d.Close()
		return nil, err
	}
	g := &Wave{engine: e, plan: p, driver: d, pacer: pacer, ledger: ledger.New(p, pacer), failed: make(chan error, 1)}
	for id := range p.Clients {
		if !mine(id) {
			continue
		}
		c := &client{Client: describe(p, id), generator: g, id: id, plan: &p.Clients[id]}
		c.Observer = c
		if c.Group.Role == spec.Publisher {
			c.outbox = g.ledger.Outbox(id)
			c.Outbox = c.outbox
		} else {
			c.inbox = g.ledger.Inbox(id)
			c.Inbox = c.inbox
		}
		g.clients = append(g.clients, c)
	}
	e.wave.Store(g)
	return g, nil
}

func openDriver(p *plan.Plan, endpoint driver.Endpoint) (driver.Driver, error) {
	return drivers.Open(driver.Config{Endpoint: endpoint, Load: p.Load, Name: "mq" + p.Token})
}

func describe(p *plan.Plan, id int) driver.Client {
	c := &p.Clients[id]
	return driver.Client{ID: p.ClientID(id), Group: c.Group, Topics: c.Topics, Queue: c.Queue}
}

// CleanUp implements engine.Engine.
func (*Engine) CleanUp(ctx context.Context, job engine.Job) error {
	p, err := plan.New(job.Load, job.Token)
	if err != nil {
		return err
	}
	d, err := openDriver(p, job.Endpoints[0])
	if err != nil {
		return err
	}
	defer d.Close()
	clients := make([]*driver.Client, len(p.Clients))
	for id := range clients {
		clients[id] = new(describe(p, id))
	}
	return d.CleanUp(ctx, clients)
}

// Sent returns what this generator's publishers have sent.
func (g *Wave) Sent() []ledger.Sent { return g.ledger.Sent() }

// Expect says, between Publish and Missing, what other generators sent to this one's subscribers.
func (g *Wave) Expect(elsewhere []ledger.Sent) { g.elsewhere = elsewhere }

// Unjoined returns this generator's sinks that no subscriber has joined.
func (g *Wave) Unjoined() []int { return g.ledger.Unjoined() }

// SetUnjoined says, before Settle, which sinks of other generators no subscriber has joined.
func (g *Wave) SetUnjoined(sinks []int) { g.ledger.SetUnjoined(sinks) }

// Missing implements engine.Wave.
func (g *Wave) Missing(context.Context) (int64, error) {
	return g.ledger.Missing(g.elsewhere), nil
}

// Settle implements engine.Wave. It returns a refusal too, which may have come too late for anyone to take it from Failed.
func (g *Wave) Settle(context.Context) (engine.Result, error) {
	r := engine.Result{Warnings: g.warnings}
	r.Tally, r.LastReceipt = g.ledger.Settle(g.elsewhere)
	r.Counts.Connects, r.Counts.Disconnects = g.connects.Load(), g.disconnects.Load()
	r.Counts.WindowWaits += g.driver.Blocked()
	g.mu.Lock()
	defer g.mu.Unlock()
	r.Add(g.deviations)
	r.Connect, r.Counts.ConnectFailures = g.connectTimes.Histogram(), g.connectFailures
	if g.firstFailure != nil {
		r.Warnings = append(r.Warnings, record.Warning{Code: "connect_failure_cause",
			Message: fmt.Sprintf("The first client that could not connect was told: %v.", g.firstFailure)})
	}
	if g.firstLoss != nil {
		r.Warnings = append(r.Warnings, record.Warning{Code: "disconnect_cause",
			Message: fmt.Sprintf("The first connection that ended unasked said: %v. Clients do not reconnect, "+
				"so what a dropped subscriber missed counts as lost; the broker's log should say why it was dropped.", g.firstLoss)})
	}
	return r, g.refusal
}

// Progress implements engine.Wave.
func (g *Wave) Progress() engine.Progress {
	messages := g.ledger.Progress()
	p := engine.Progress{
		Published: messages.Published, Delivered: messages.Delivered, Acked: messages.Acked, Unacked: messages.Unacked,
		Connected: g.connected.Load(), Connects: g.connects.Load(),
		Disconnects: g.disconnects.Load(), Handshakes: g.handshakes.Load(),
	}
	p.Written, p.Read = g.driver.Traffic()
	return p
}

// Failed implements engine.Wave.
func (g *Wave) Failed() <-chan error { return g.failed }

func (g *Wave) fail(refusal error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.refusal == nil {
		g.refusal = refusal
		g.failed <- refusal // there is room for one
	}
}

// Close implements engine.Wave.
func (g *Wave) Close() {
	g.engine.wave.CompareAndSwap(g, nil)
	g.stopSending()
	g.pacer.Stop()
	g.driver.Close()
}

func (g *Wave) stopSending() {
	for _, c := range g.clients {
		if c.outbox != nil {
			c.outbox.Stop()
		}
	}
}
