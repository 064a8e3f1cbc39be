package run

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"sync"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// fakeNode is a node that uses a tenth of a core and 1,000 bytes of memory.
type fakeNode struct {
	sample.NopMeter
	port    int
	started time.Time
	exited  chan struct{}
	stops   int
}

func (n *fakeNode) URL() *url.URL {
	return &url.URL{Scheme: "mqtt", Host: fmt.Sprint("localhost:", n.port)}
}
func (n *fakeNode) Meter(context.Context) (sample.Meter, error) { return n, nil }
func (n *fakeNode) Exited() <-chan struct{}                     { return n.exited }
func (n *fakeNode) Log() string                                 { return fmt.Sprintln("log of", n.port) }
func (n *fakeNode) Stop() error                                 { n.stops++; return nil }
func (*fakeNode) Sources() record.Sources                       { return record.Sources{CPU: "fake"} }

func (n *fakeNode) Err() error {
	select {
	case <-n.exited:
		return fmt.Errorf("node %d exited", n.port)
	default:
		return nil
	}
}

func (n *fakeNode) Read() (record.Usage, error) {
	return record.Usage{CPU: &record.CPU{TotalS: time.Since(n.started).Seconds() / 10}, MemoryBytes: new(uint64(1000))}, nil
}

// fakeEngine is an engine and its one wave. Its four clients take 300 ms to connect.
// They publish ten messages in the middle of each second, of which all but undelivered arrive at once.
type fakeEngine struct {
	undelivered int64
	probe       func(context.Context) error
	lost        chan struct{}
	snapshots   int
	cleanedUp   int

	mu       sync.Mutex
	job      engine.Job
	progress engine.Progress
}

func (*fakeEngine) Check(*spec.Load) error                          { return nil }
func (*fakeEngine) StartDelay() time.Duration                       { return 20 * time.Millisecond }
func (*fakeEngine) Failed() <-chan error                            { return nil }
func (e *fakeEngine) Lost() <-chan struct{}                         { return e.lost }
func (e *fakeEngine) Probe(ctx context.Context, _ engine.Job) error { return e.probe(ctx) }
func (e *fakeEngine) CleanUp(context.Context, engine.Job) error     { e.cleanedUp++; return nil }
func (e *fakeEngine) Close()                                        { e.change(func(p *engine.Progress) { *p = engine.Progress{} }) }

func (e *fakeEngine) Verify(context.Context, engine.Job) error {
	select {
	case <-e.lost:
		return engine.ErrWorkerLost
	default:
		return nil
	}
}

func (e *fakeEngine) change(f func(*engine.Progress)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f(&e.progress)
}

func (e *fakeEngine) Progress() (now engine.Progress) {
	e.change(func(p *engine.Progress) { now = *p })
	return now
}

func (e *fakeEngine) Snapshot() engine.Snapshot {
	e.snapshots++
	return engine.Snapshot{Progress: e.Progress()}
}

func (e *fakeEngine) Begin(_ context.Context, job engine.Job) (engine.Wave, error) {
	e.job = job
	return e, nil
}

func (e *fakeEngine) Connect(ctx context.Context) error {
	err := wait.Until(ctx, time.Now().Add(300*time.Millisecond))
	e.change(func(p *engine.Progress) { p.Connected, p.Connects = 4, 4 })
	return err
}

func (e *fakeEngine) Publish(ctx context.Context, start time.Time) error {
	end := start.Add(e.job.Load.Warmup + e.job.Load.Duration)
	for at := start.Add(450 * time.Millisecond); at.Before(end); at = at.Add(time.Second) {
		if err := wait.Until(ctx, at); err != nil {
			return err
		}
		e.change(func(p *engine.Progress) { p.Published, p.Delivered = p.Published+10, p.Delivered+10-e.undelivered })
	}
	return wait.Until(ctx, end)
}

func (e *fakeEngine) Missing(context.Context) (int64, error) {
	p := e.Progress()
	return p.Published - p.Delivered, nil
}

func (e *fakeEngine) Disconnect(context.Context) error {
	e.change(func(p *engine.Progress) { p.Connected = 0 })
	return nil
}

func (e *fakeEngine) Settle(context.Context) (r engine.Result, _ error) {
	p := e.Progress()
	r.Counts = record.Counts{Published: p.Published, Delivered: p.Delivered, Lost: p.Published - p.Delivered}
	return r, nil
}

// fixture is a repetition on fakes, for a test to change before it runs. It must be made inside a synctest bubble.
type fixture struct {
	Options
	engine *fakeEngine
	nodes  []*fakeNode
	kind   record.Kind
	events []Event
}

func newFixture(nodes int) *fixture {
	f := &fixture{kind: record.Process, engine: &fakeEngine{lost: make(chan struct{}), probe: func(context.Context) error { return nil }}}
	var broker target.Broker
	for port := range nodes {
		n := &fakeNode{port: port + 1, started: time.Now(), exited: make(chan struct{})}
		f.nodes, broker.Nodes = append(f.nodes, n), append(broker.Nodes, n)
	}
	f.Options = Options{
		Load:   &spec.Load{Baseline: time.Second, Duration: 2 * time.Second, Drain: 2 * time.Second, Cooldown: time.Second, SampleInterval: time.Second, Waves: 1},
		Engine: f.engine, StartTimeout: 10 * time.Second,
		Start: func(context.Context) (target.Broker, error) {
			broker.Description.Kind = f.kind
			return broker, nil
		},
		NeedsDiagnosis: func(record.Counts) bool { return false },
		Emit: func(e Event) error {
			f.events = append(f.events, e)
			return nil
		},
	}
	return f
}

// unanswered is the probe of a broker that has hung.
func unanswered(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func (*fakeNode) Interrupt(context.Context, spec.Action) error { return errors.ErrUnsupported }
func (*fakeNode) Resume(context.Context) error                 { return errors.ErrUnsupported }
