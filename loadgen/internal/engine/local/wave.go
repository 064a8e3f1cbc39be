package local

import (
	"context"
	"errors"
	"slices"
	"sync"

	"mqlab/loadgen/internal/client"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/drivers"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Wave implements engine.Wave for the clients that run in this process. That interface documents most of its methods.
type Wave struct {
	engine       *Engine
	plan         *plan.Plan
	drivers      []driver.Driver // one for each node of the broker
	pacer        *pace.Pacer
	set          *client.Set
	elsewhere    []ledger.Sent // what the publishers of other processes sent
	scheduled    sync.Once
	faults       []record.Fault // see engine.Result
	disconnected bool
	gcWarnings   []record.Warning // warnings about garbage collection during publishing
}

// BeginPart is Begin for the plan's clients for which isLocal returns true. It connects none.
func (e *Engine) BeginPart(p *plan.Plan, endpoints []driver.Endpoint, isLocal func(client int) bool) (_ *Wave, err error) {
	w := &Wave{engine: e, plan: p}
	if w.drivers, err = openDrivers(p, endpoints); err != nil {
		return nil, err
	}
	if w.pacer, err = pace.Start(); err != nil {
		closeDrivers(w.drivers)
		return nil, err
	}
	w.set = client.NewSet(p, w.drivers, w.pacer, isLocal)
	e.wave.Store(w)
	return w, nil
}

func openDrivers(p *plan.Plan, endpoints []driver.Endpoint) (opened []driver.Driver, err error) {
	if len(endpoints) == 0 {
		return nil, errors.New("the job has no broker endpoint")
	}
	for node, endpoint := range endpoints {
		d, err := drivers.Open(driver.Config{Endpoint: endpoint, Load: p.Load, Name: "mq" + p.Token, Node: node})
		if err != nil {
			closeDrivers(opened)
			return nil, err
		}
		opened = append(opened, d)
	}
	return opened, nil
}

func closeDrivers(opened []driver.Driver) {
	for _, d := range opened {
		d.Close()
	}
}

// CleanUp implements engine.Engine. It cleans up after each client on that client's node, and goes on if a node fails.
func (*Engine) CleanUp(ctx context.Context, job engine.Job) error {
	p, err := plan.New(job.Load, job.Token)
	if err != nil {
		return err
	}
	opened, err := openDrivers(p, job.Endpoints)
	if err != nil {
		return err
	}
	defer closeDrivers(opened)
	clients := make([][]*driver.Client, len(opened))
	for id := range p.Clients {
		node := p.Clients[id].Node(len(opened))
		clients[node] = append(clients[node], new(client.Describe(p, id)))
	}
	for node, d := range opened {
		err = errors.Join(err, d.CleanUp(ctx, clients[node]))
	}
	return err
}

// Report is what one process must know of the others to finish its counts.
type Report struct {
	Sent []ledger.Sent
	// Unjoined lists the sinks that no subscriber has joined. In AMQP they have no queue, so messages to them may be unrouted.
	Unjoined []int
}

// Report returns this process's report.
func (w *Wave) Report() Report {
	r := Report{w.set.Ledger.Sent(), w.set.Ledger.Unjoined()}
	for i := 0; i < len(r.Sent) && !w.disconnected; i++ {
		r.Sent[i].History = nil // it is large, and only Settle needs it
	}
	return r
}

// SetOthers gives this process the other processes' report, after Publish and again before Settle.
func (w *Wave) SetOthers(r Report) {
	w.elsewhere = r.Sent
	w.set.Ledger.SetUnjoined(r.Unjoined)
}

func (w *Wave) Missing(context.Context) (int64, error) { return w.set.Ledger.Missing(w.elsewhere), nil }

// Settle implements engine.Wave. It also returns a refusal, which may have come too late for anyone to take it from Failed.
func (w *Wave) Settle(context.Context) (r engine.Result, err error) {
	r.Tally, r.LastReceipt = w.set.Ledger.Settle(w.elsewhere)
	for _, d := range w.drivers {
		r.Add(record.Tally{Counts: record.Counts{WindowWaits: d.Blocked()}, TLS: d.TLS()})
	}
	connections, warnings, refusal := w.set.Result()
	r.Add(connections)
	r.Returns = w.set.Returns()
	r.Faults, r.Losses, r.Activity = w.faults, w.set.Ledger.Losses(w.elsewhere), w.set.Activity()
	r.Silent = w.set.Ledger.Silent(w.elsewhere)
	r.Warnings = slices.Concat(w.gcWarnings, warnings)
	for _, d := range w.drivers {
		if inspector, ok := d.(driver.Inspector); ok {
			r.Counts.Unrouted += inspector.Returned()
			held, took := inspector.HeldReceived()
			r.Counts.Held = min(r.Counts.Held+held, r.Counts.Foreign)
			// Several drivers cannot tell how much of a queue the others took, and a client that leaves is not consuming all the time.
			if len(w.drivers) == 1 && len(w.set.Clients) == len(w.plan.Clients) && !w.plan.Load.Has((*spec.Group).Leaves) {
				r.Counts.HeldNs = int64(took)
			}
			r.Warnings = append(r.Warnings, inspector.Warnings(r.Counts)...)
		}
	}
	return r, refusal
}

func (w *Wave) Progress() engine.Progress {
	s, messages := w.set, w.set.Ledger.Progress()
	p := engine.Progress{
		Published: messages.Published, Delivered: messages.Delivered, Acked: messages.Acked, Unacked: messages.Unacked,
		Foreign: messages.Foreign, Wills: messages.Wills,
		Connected: s.Connected.Load(), Connects: s.Connects.Load(), Disconnects: s.Disconnects.Load(), Handshakes: s.Handshakes.Load(),
		Recovering: s.Recovering.Load(),
	}
	for _, d := range w.drivers {
		written, read := d.Traffic()
		p.Written, p.Read = p.Written+written, p.Read+read
		if inspector, ok := d.(driver.Inspector); ok {
			held, _ := inspector.HeldReceived()
			p.Held += held
		}
	}
	return p
}

func (w *Wave) Failed() <-chan error { return w.set.Failed }

func (w *Wave) Close() {
	w.engine.wave.CompareAndSwap(w, nil)
	w.set.End()
	w.set.StopSending()
	w.pacer.Stop()
	closeDrivers(w.drivers)
}
