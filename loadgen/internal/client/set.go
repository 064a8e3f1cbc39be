// Package client runs one client's life: it connects and subscribes, publishes on its timetable within its window,
// leaves and returns, and notes where it could not do what the scenario asked. It is the Outbox, Inbox and Observer
// of a driver. Due times come from package pace and bytes from package payload, and package ledger does the counting.
//
// Lock order: the lock of one ledger account, then the pacer's. An account's lock also guards the outbox or inbox that
// owns the account, so a batch takes one lock. Many accounts share a lock, so two are never held at once.
// Set.mu is never held together with another lock, and no lock is held while a connection is woken.
package client

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/payload"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Set is the clients of one wave that run in this process, and the state that they share.
type Set struct {
	Clients []*Client
	Ledger  *ledger.Ledger
	Failed  chan error // yields the first refusal that ended a connection, which fails the wave

	plan    *plan.Plan
	drivers []driver.Driver
	pacer   *pace.Pacer
	codec   *payload.Codec
	// closedLoops has an entry for each stream, which is nil unless the stream is a closed loop and has a local publisher.
	closedLoops []*closedLoop
	// origin is when publishing begins, as clock.Now shows it. The other times in this package are counted from it.
	origin  atomic.Int64
	sending context.Context // see StopWith
	// serving is set from Begin until End. All subscribers have joined by then, and none has left for good.
	serving  atomic.Bool
	hasWills bool
	// firstRefusal is the broker's reason for the first message that it refused.
	firstRefusal atomic.Pointer[string]
	// These are by the client's index in the plan, and do not change. They are kept here so that other clients need no memory for them.
	wills         map[int]*will
	reconnections map[int]*reconnection

	// audiences is nil unless the load is disrupted. links has those that a fault acts on.
	audiences []audience
	links     map[route]*driver.Link
	// open lasts until StopReconnecting, and End waits for the clients that are reconnecting. mu is held to end it, and to add to those.
	open         context.Context
	close        context.CancelFunc
	reconnecting sync.WaitGroup

	// These count connections as the fields of engine.Progress do.
	Connected, Connects, Disconnects, Handshakes, Recovering atomic.Int64

	mu                               sync.Mutex
	returns                          []record.Return // of the groups that went offline
	connectTimes, subscribeTimes     ledger.Durations
	tally                            record.Tally          // the counts of connections, and the deviations
	firstFailure, firstLoss, refusal error                 // the first error of each kind
	lastRetry                        error                 // the latest failure to reconnect
	plannedAbsences, missedAbsences  map[*spec.Group]int64 // the sums over each group's clients; see absences
}

// NewSet prepares the plan's clients for which isLocal returns true, and connects none. There is a driver for each node of the broker.
func NewSet(p *plan.Plan, drivers []driver.Driver, pacer *pace.Pacer, isLocal func(client int) bool) *Set {
	s := &Set{
		Ledger: ledger.New(p), Failed: make(chan error, 1),
		plan: p, drivers: drivers, pacer: pacer, codec: payload.New(p), sending: context.Background(),
		closedLoops: make([]*closedLoop, len(p.Streams)),
		wills:       map[int]*will{}, reconnections: map[int]*reconnection{},
		plannedAbsences: map[*spec.Group]int64{}, missedAbsences: map[*spec.Group]int64{},
	}
	s.hasWills = p.Load.Has(func(g *spec.Group) bool { return g.Will != "" })
	s.open, s.close = context.WithCancel(context.Background())
	if p.Load.Disrupted() {
		s.audiences, s.links = audiences(p), newLinks(p.Load, len(drivers))
	}
	s.origin.Store(pace.Never / 2) // until Begin, every time is before the start
	for id := range p.Clients {
		if isLocal(id) {
			s.Clients = append(s.Clients, newClient(s, id))
		}
	}
	return s
}

// Begin sets when publishing begins, as clock.Now shows it. Call it once the subscribers have joined, and before any client starts.
func (s *Set) Begin(origin int64) {
	for id, sinks := range s.Ledger.JoinedSinks() {
		if loop := s.closedLoops[id]; loop != nil && sinks > 0 {
			loop.perReceipt.Store((oneMessage + sinks - 1) / sinks)
		}
	}
	s.codec.Begin(clock.Unix(origin))
	s.origin.Store(origin)
	s.serving.Store(true)
}

// End says that the clients are about to disconnect. Those that are trying to reconnect give up.
func (s *Set) End() {
	s.serving.Store(false)
	s.StopReconnecting()
	s.reconnecting.Wait()
}

// StopReconnecting makes the clients give up, now and after any later loss. It does not wait for that.
func (s *Set) StopReconnecting() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.close()
}

// Finish completes the publishers' accounts, once the clients have disconnected.
func (s *Set) Finish() {
	for _, c := range s.Clients {
		if c.outbox != nil && s.audiences != nil {
			c.outbox.finish()
		}
	}
}

// count adds one to a count of the tally.
func (s *Set) count(n *int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*n++
}

func (s *Set) now() int64 { return clock.Now() - s.origin.Load() }

// StopWith makes the publishers send nothing once ctx has ended. Call it before any client starts.
// Each publisher checks ctx itself, because a goroutine that stopped them would be scheduled only after every busy client.
func (s *Set) StopWith(ctx context.Context) { s.sending = ctx }

// StopSending stops every publisher. Messages that are still due are never sent.
func (s *Set) StopSending() {
	for _, c := range s.Clients {
		if c.outbox != nil {
			c.outbox.stop()
		}
	}
}

// ConnectResult returns how many clients have connected so far, and the first failure to connect that was tolerated.
func (s *Set) ConnectResult() (connects int64, firstFailure error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Connects.Load(), s.firstFailure
}

// Result returns what the ledger does not count: connections and deviations. The error is the one that Failed yields, if any.
func (s *Set) Result() (tally record.Tally, warnings []record.Warning, refusal error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	tally.Add(s.tally)
	tally.Connect, tally.Counts.Connects, tally.Counts.Disconnects = s.connectTimes.Histogram(), s.Connects.Load(), s.Disconnects.Load()
	tally.Subscribe = s.subscribeTimes.Histogram()
	if reason := s.firstRefusal.Load(); reason != nil {
		warnings = append(warnings, record.Warning{Code: warning.RefusalCause, Message: fmt.Sprintf("For the first message that it refused, the broker gave the reason: %s.", *reason)})
	}
	if s.firstFailure != nil {
		warnings = append(warnings, record.Warning{Code: warning.ConnectFailureCause,
			Message: fmt.Sprintf("The first client that could not connect was told: %v.", s.firstFailure)})
	}
	if s.firstLoss != nil {
		consequence := "Without --reconnect a client stays away, so what a dropped subscriber missed counts as lost; the"
		if tally.Counts.Reconnecting == int64(len(s.Clients)) {
			consequence = "The"
		}
		warnings = append(warnings, record.Warning{Code: warning.DisconnectCause, Message: fmt.Sprintf(
			"The first connection that ended unexpectedly said: %v. %s broker's log should say why it was dropped.", s.firstLoss, consequence)})
	}
	if s.lastRetry != nil && tally.Counts.NeverBack > 0 {
		warnings = append(warnings, record.Warning{Code: warning.ReconnectFailureCause,
			Message: fmt.Sprintf("Some clients gave up reconnecting. The last attempt ended with: %v.", s.lastRetry)})
	}
	return tally, warnings, s.refusal
}
