package config

import (
	"fmt"
	"slices"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
)

// warnOfFaults points out the faults whose result would say less than it seems to.
func (r *resolved) warnOfFaults() {
	l, s := &r.load, r.keys["fault"]
	if len(l.Faults) == 0 {
		return
	}
	idle := func(f spec.Fault) bool {
		return !f.Action.OnBroker() && !l.Has(func(g *spec.Group) bool { return reaches(f, g) })
	}
	if i := slices.IndexFunc(l.Faults, idle); i >= 0 {
		r.warn(warningf(warning.NoEffect, "The fault %q has no effect: no client has a connection that it acts on.", key.FormatFault(l.Faults[i])))
	}
	if i := slices.IndexFunc(l.Faults, r.hidesLoss); i >= 0 {
		remedy := "set qos to 1 or 2 for publishers and subscribers, and persistent for the subscribers"
		if l.Protocol == spec.AMQP {
			remedy = "set confirm for the publishers, and queue and ack-every for the subscribers"
			if l.Faults[i].Action.Restarts() {
				remedy = "set confirm and persistent for the publishers, and queue and ack-every for the subscribers"
			}
		}
		if !l.Has((*spec.Group).Subscribes) {
			remedy = "add subscribers, and " + remedy
		}
		r.warn(s.mistake(fmt.Sprintf("%q can show no loss, since no subscriber is owed a message across a lost connection; %s", key.FormatFault(l.Faults[i]), remedy)))
	} else if r.consumed && l.Has(func(g *spec.Group) bool { return g.Role == spec.Publisher && !g.Acknowledged() }) {
		r.warn(s.mistake("under faults, a message that the broker does not acknowledge is never lost but excused, whenever it goes missing; limit excused with a threshold, or ask for acknowledgements"))
	}
	if r.consumed && l.Has(func(g *spec.Group) bool { return g.Role == spec.Publisher && !g.Stamped() }) {
		r.warn(s.mistake("some payloads have no stamp and are only counted, so a repeated message could hide a lost one, and recovery_s leaves out their backlog; use a size of 16 or more, or {stamp} in the payload"))
	}
	for _, b := range r.setup.Brokers {
		if l.HasFault(spec.Action.Restarts) && target.KeepsNothingOnDisk(b, r.setup.For(b)) {
			r.warn(s.mistake(b.Name() + " is not configured to keep messages on disk, so a restart loses them all; set durable to true"))
		}
	}
}

// hidesLoss reports whether a fault ends connections in a load where the broker has promised nothing that outlasts them.
func (r *resolved) hidesLoss(f spec.Fault) bool {
	l, amqp := &r.load, r.load.Protocol == spec.AMQP
	if l.Clients(spec.Publisher) == 0 || !l.Has(func(g *spec.Group) bool { return disconnects(f, g) }) {
		return false
	}
	promised := func(g *spec.Group) bool {
		return g.Role == spec.Publisher && g.Acknowledged() && (!amqp || g.Persistent || !f.Action.Restarts())
	}
	owed := func(g *spec.Group) bool {
		kept := g.QoS > 0 && g.Persistent || g.Queue != "" && g.AckEvery > 0
		return g.Subscribes() && (kept || !disconnects(f, g))
	}
	return !l.Has(promised) || !l.Has(owed)
}
