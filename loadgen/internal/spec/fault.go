package spec

import (
	"slices"
	"time"
)

// Action is what a fault does.
type Action string

// The actions. Reset and Cut act on the clients' connections, and the others on the broker.
const (
	Stop      Action = "stop"
	Kill      Action = "kill"
	PowerLoss Action = "power-loss"
	Pause     Action = "pause"
	Reset     Action = "reset"
	Cut       Action = "cut"
)

// OnBroker reports whether the action is done to the broker, which mqlab must then have started.
func (a Action) OnBroker() bool { return a != Reset && a != Cut }

// Restarts reports whether the action ends the broker, which is then started again.
func (a Action) Restarts() bool { return a.OnBroker() && a != Pause }

// Fault is something that is broken on purpose, in each wave.
type Fault struct {
	Action Action
	// Node, if positive, limits the fault to that node, from 1, or to the connections to it.
	Node int
	// Group, if set, limits a Reset or a Cut to that group's connections.
	Group string
	// At counts from the start of publishing, the warm-up included. Where publishing has a set length, At+For lies within it.
	At, For time.Duration
}

// Reconnects reports whether any client comes back after a lost connection. All do in a load with faults, unless their group says otherwise.
func (l *Load) Reconnects() bool { return l.Has(func(g *Group) bool { return g.Reconnect }) }

// Disrupted reports whether the load has faults or clients that reconnect. Only then are outages measured.
func (l *Load) Disrupted() bool { return len(l.Faults) > 0 || l.Reconnects() }

// HasFault reports whether the action of any fault passes the test.
func (l *Load) HasFault(test func(Action) bool) bool {
	return slices.ContainsFunc(l.Faults, func(f Fault) bool { return test(f.Action) })
}

// FaultsEnd returns when the last fault is due to end, from the start of publishing.
func (l *Load) FaultsEnd() (end time.Duration) {
	for _, f := range l.Faults {
		end = max(end, f.At+f.For)
	}
	return end
}
