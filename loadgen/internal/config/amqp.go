package config

import (
	"strings"

	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
)

// checkAMQP refuses what AMQP forbids of a group that has clients.
func (r *resolved) checkAMQP(group int) error {
	if g := &r.load.Groups[group]; r.load.QueueType == "quorum" && g.Subscribes() && g.Queue == "" {
		return r.keys["queue-type"].errorf("a quorum queue cannot be exclusive to a client; give the group %q a queue, such as q{i}", g.Name)
	}
	return nil
}

// keyProblem says why a queue's name, a binding key or a routing key is not allowed, or returns "".
func (r *resolved) keyProblem(name string, queue, binding bool) string {
	switch {
	case queue && strings.HasPrefix(r.load.TopicPrefix+name, "amq."):
		return `begins with "amq.", which brokers reserve`
	case !queue && topic.HasAMQPWildcard(name) && (!binding || r.load.Exchange != "topic"):
		return "holds a wildcard, and only subscribers of a topic exchange may use those"
	}
	return ""
}

const noQueue = "queues are declared by subscribers, and there are none, so the broker would discard every message; " +
	"give the scenario a subscriber"

// unusedInAMQP says whether a key has an effect in an AMQP load, if AMQP's own rules decide that. g is nil for a key of the load.
func (r *resolved) unusedInAMQP(name string, g *spec.Group) (verdict unused, decided bool) {
	l := &r.load
	switch {
	case l.Protocol != spec.AMQP:
	case name == "persistent" && l.Clients(spec.Publisher) > 0 && l.Exchange == "default" && !l.RandomPrefix:
		return unused{}, true // the routing keys may name queues that the broker already has
	case (name == "persistent" || name == "queue-type") && !r.consumed:
		return unused{why: noQueue, misleading: true}, true
	case name == "persistent" && l.Has(func(g *spec.Group) bool { return g.Subscribes() && g.Queue == "" }):
		return unused{}, true // it makes those subscribers' queues durable, with or without publishers
	case g == nil || g.Count == 0:
	case name == "keep-alive" && g.KeepAlive == 0:
		return unused{why: "the AMQP client cannot turn heartbeats off, and takes the interval that the broker proposes"}, true
	case (name == "topics" || name == "choose") && l.Exchange == "fanout" && !hasOneTopic(l): // one fixed key routes the same on any exchange
		return unused{why: "a fanout exchange ignores keys, and gives every message to every queue; to route by key, set exchange to direct or topic"}, true
	}
	return unused{}, false
}

func hasOneTopic(l *spec.Load) bool {
	var first string
	return !l.Has(func(g *spec.Group) bool {
		if len(g.Topics) == 0 {
			return false
		}
		if first == "" {
			first = g.Topics[0]
		}
		return len(g.Topics) > 1 || g.Topics[0] != first || topic.HasField(first)
	})
}

// warnOfMemoryOnly says which durable settings the bundled broker accepts and then ignores.
func (r *resolved) warnOfMemoryOnly(setup spec.Setup) {
	if r.load.Protocol != spec.AMQP || !r.consumed || countKinds(setup, isBundled) == 0 {
		return
	}
	const onBundled = "%s has no effect on the bundled broker, which %s. To measure its cost, use --broker rabbitmq."
	if r.load.QueueType == "quorum" {
		r.warn(warningf(spec.NoEffect, onBundled, r.keys["queue-type"].subject(), "keeps a quorum queue in memory like a classic one"))
	}
	for i, g := range r.load.Groups {
		if g.Persistent && g.Count > 0 {
			r.warn(warningf(spec.NoEffect, onBundled, r.groups[i]["persistent"].subject(), "writes no message to disk"))
		}
	}
}
