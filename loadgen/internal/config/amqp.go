package config

import (
	"cmp"
	"slices"
	"strings"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
	"mqlab/loadgen/internal/target"
)

// checkAMQP refuses what AMQP forbids of a group that has clients, or the ledger could not account for. It warns of what may mislead.
func (r *resolved) checkAMQP(group int) error {
	l, keys, g := &r.load, r.groups[group], &r.load.Groups[group]
	switch {
	case l.Protocol != spec.AMQP:
		return nil
	case l.QueueType == "quorum" && g.Subscribes() && g.Queue == "":
		return r.queueTypeSetting().errorf("a quorum queue cannot be exclusive to a client; give the group %q a queue, such as q{i}", g.Name)
	case l.Exchange == "default" && l.Topology.ExchangeName != "":
		return r.keys["exchange-name"].errorf("the default exchange has no name; set exchange to the type of %.60q: direct, fanout, topic or headers", l.Topology.ExchangeName)
	case l.Exchange == "default" && len(g.Subscribe) > 0 && !slices.Equal(g.Subscribe, []string{g.Queue}):
		return keys["subscribe"].errorf("with the default exchange a client receives only what is sent to the name of its queue; " +
			"give subscribe and queue the same one name, or set exchange to direct")
	case l.Exchange == "headers" && slices.ContainsFunc(g.Properties.Headers, func(f spec.TableField) bool { return f.Name == spec.RoutingHeader }):
		return keys["property"].errorf("on a headers exchange the header %q carries the topic; give this one another name", spec.RoutingHeader)
	}
	r.warnOfQueueArguments()
	r.warnOfProperties(group)
	r.warnOfHiddenKeys()
	r.warnOfJoinedPairs(r.keys["queue-arg"])
	r.warnOfJoinedPairs(keys["property"])
	r.warnOfDiscarding(group)
	return cmp.Or(checkDistinctNames(r.keys["queue-arg"]), checkDistinctNames(keys["property"]), r.checkFilledQueue(group))
}

// takeQueueType makes the queue argument x-queue-type set the key queue-type, which the other rules read.
func (r *resolved) takeQueueType() error {
	arguments, own := r.keys["queue-arg"], r.keys["queue-type"]
	for _, text := range arguments.texts() {
		switch kind, given := strings.CutPrefix(text, "x-queue-type="); {
		case !given || kind == own.text():
		case own.written():
			return arguments.errorf("%s contradicts queue-type, which is %s; keep one of the two", text, own.text())
		default:
			r.keys.put("queue-type", kind)
		}
	}
	return nil
}

// queueTypeSetting returns the setting by which the user chose the queues' type.
func (r *resolved) queueTypeSetting() setting {
	if s := r.keys["queue-type"]; s.written() {
		return s
	}
	return r.keys["queue-arg"]
}

// checkDistinctNames refuses a list of NAME=VALUE that has a name twice.
func checkDistinctNames(s setting) error {
	seen := map[string]bool{}
	for _, text := range s.texts() {
		name, _, _ := strings.Cut(text, "=")
		if seen[name] {
			return s.errorf("%.60s is given twice; keep one of the two", name)
		}
		seen[name] = true
	}
	return nil
}

// checkFilledQueue refuses a publishers' queue that no message would reach, or that has consumers.
// Those would get the messages for the publishers' keys, which the plan does not expect.
func (r *resolved) checkFilledQueue(group int) error {
	l, keys, g := &r.load, r.groups[group], &r.load.Groups[group]
	if !g.FillsQueue() {
		return nil
	}
	queueOf := func(group, i int) string {
		return topic.Nth(l.Groups[group].Queue, l.Fields(group, i, longestToken), 0)
	}
	if l.Exchange == "default" && g.Choose == 0 && !slices.Contains(l.TopicsOf(group, l.Fields(group, 0, longestToken)), queueOf(group, 0)) {
		return keys["queue"].errorf("with the default exchange a publisher's topics name queues, and those of the group %q do not name %.60q; "+
			"set queue to %.60q, or topics to %.60[2]q", g.Name, g.Queue, g.Topics[0])
	}
	consumers := map[string]string{}
	for other, o := range l.Groups {
		for i := 0; i < o.Count && o.Subscribes() && o.Queue != ""; i++ {
			consumers[queueOf(other, i)] = o.Name
		}
	}
	for i := 0; i < g.Count && len(consumers) > 0; i++ {
		if name, consumed := consumers[queueOf(group, i)]; consumed {
			return keys["queue"].errorf("for publishers this is a queue without consumers, and the group %q consumes from %.60q; "+
				"remove it from the group %q, whose topics decide where its messages go", name, queueOf(group, i), g.Name)
		}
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

const noQueue = "there is no subscriber and no queue, so the broker would discard every message; " +
	"give the scenario a subscriber, or set queue to give the publishers one without consumers"

// hasQueue reports whether any client has a queue.
func (r *resolved) hasQueue() bool { return r.consumed || r.load.Has((*spec.Group).FillsQueue) }

// unusedInAMQP says whether a key has an effect in an AMQP load, if AMQP's own rules decide that. g is nil for a key of the load.
func (r *resolved) unusedInAMQP(name string, g *spec.Group) (verdict unused, decided bool) {
	l := &r.load
	switch {
	case l.Protocol != spec.AMQP:
	case name == "exchange-name" && l.TotalClients() == 0:
		return unused{why: noClients}, true
	case name == "persistent" && l.MayReachOtherQueues():
		return unused{}, true
	case (name == "queue-type" || name == "queue-arg") && !r.hasQueue() && l.MayReachOtherQueues():
		return unused{why: "it is for the queues that mqlab creates, and there are none; set queue to give the publishers one", misleading: true}, true
	case (name == "persistent" || name == "queue-type" || name == "queue-arg") && !r.hasQueue():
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

// warnOfIgnoredStorage says which settings for storing messages the bundled broker accepts and then ignores.
func (r *resolved) warnOfIgnoredStorage(setup spec.Setup) {
	if r.load.Protocol != spec.AMQP || !r.hasQueue() || countKinds(setup, isBundled) == 0 {
		return
	}
	if r.load.QueueType == "quorum" {
		r.warn(warningf(warning.NoEffect, "%s has no effect on the bundled broker, which treats a quorum queue as a classic one. To measure its cost, use --broker rabbitmq.",
			r.queueTypeSetting().subject()))
	}
	inMemory := slices.ContainsFunc(setup.Brokers, func(b spec.Target) bool { return b.Kind.Bundled && target.KeepsNothingOnDisk(b, setup.For(b)) })
	for i, g := range r.load.Groups {
		if inMemory && g.Persistent && g.Count > 0 {
			r.warn(warningf(warning.NoEffect, "%s has no effect on the bundled broker, which writes no message to disk unless durable is true.", r.groups[i]["persistent"].subject()))
		}
	}
}
