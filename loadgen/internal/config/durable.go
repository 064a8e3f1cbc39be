package config

import (
	"slices"
	"strings"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// whyNotDurable says why mqlab has nothing to apply to a broker for the key durable. It returns "" if it has.
func whyNotDurable(b spec.Target, s spec.Setup) string {
	switch {
	case isURL(b.Kind):
		return "mqlab did not start it, so its own configuration decides what it keeps on disk"
	case b.Kind.Bundled: // it takes no configuration
	case b.Kind.Durability == spec.DurabilityUnknown:
		return "mqlab has no configuration for it, so its own decides what it keeps on disk; let it keep its data in {folder}"
	case s.Config != "":
		return "your configuration takes the place of mqlab's, and decides what it keeps on disk; let it keep its data in {folder}"
	}
	return ""
}

// checkDurable refuses durable as the option of a broker that cannot use it, and as a flag that no broker can use. At the top level of
// a file it is only warned of, so that a scenario about durability runs on any broker.
func checkDurable(s spec.Setup, keys settings, entries []settings) error {
	for i, b := range s.Brokers {
		if why := whyNotDurable(b, s.For(b)); why != "" && entries[i].text("durable") == "true" {
			return entries[i]["durable"].errorf("this cannot take effect on %s: %s", b.Name(), why)
		}
	}
	usable := slices.ContainsFunc(s.Brokers, func(b spec.Target) bool { return whyNotDurable(b, s.For(b)) == "" })
	if b := s.Brokers[0]; s.Durable && keys["durable"].at.flag && !usable {
		return keys["durable"].errorf("this cannot take effect on %s: %s", b.Name(), whyNotDurable(b, s.For(b)))
	}
	return nil
}

// durableWarnings names the brokers on which durable has no effect.
func durableWarnings(s spec.Setup) (warnings []record.Warning) {
	for _, b := range s.Brokers {
		own := s.For(b)
		// A command that is given {folder} has followed the advice already.
		if why := whyNotDurable(b, own); own.Durable && why != "" && !strings.Contains(b.Argument, "{folder}") {
			warnings = append(warnings, warningf(warning.NoEffect, "The key durable has no effect on %s: %s.", b.Name(), why))
		}
	}
	return warnings
}

// warnOfNothingToStore warns if the bundled broker is durable but is sent nothing that it would store, so that its cost would pass for that
// of keeping messages. A load with faults has warnings of its own.
func (r *resolved) warnOfNothingToStore(s spec.Setup) {
	l := &r.load
	stored := func(g *spec.Group) bool {
		return g.Retain || g.Persistent && (l.Protocol == spec.AMQP || g.Subscribes() && g.QoS > 0)
	}
	durable := slices.ContainsFunc(s.Brokers, func(b spec.Target) bool { return b.Kind.Bundled && s.For(b).Durable })
	if !durable || len(l.Faults) > 0 || l.Clients(spec.Publisher) == 0 || l.QueueType == "quorum" || l.Has(stored) {
		return
	}
	remedy := "set qos to 1 or 2, and persistent for the subscribers"
	if l.Protocol == spec.AMQP {
		remedy = "set persistent for the publishers"
	}
	r.warn(warningf(warning.NoEffect, "The bundled broker writes none of this load's messages to disk, although durable is true; %s.", remedy))
}
