package config

import (
	"slices"
	"strings"
	"time"

	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
)

const (
	maxTopicsEach  = 100_000
	maxTopicsInAll = 100_000_000
	// randomLevel is the number of bytes reserved for the random part of the prefix and its separators.
	randomLevel = 32
)

// rule is a validation rule, with the keys that an error may name if it is violated.
type rule struct {
	violated bool
	keys     []string
	why      string
}

func firstViolated(keys settings, rules []rule) error {
	for _, rule := range rules {
		if rule.violated {
			return keys.firstGiven(rule.keys...).errorf("%s", rule.why)
		}
	}
	return nil
}

// checkGroup refuses what the protocol forbids, and what the ledger could not account for.
func (r *resolved) checkGroup(keys settings, g *spec.Group) error {
	err := firstViolated(keys, []rule{
		{g.MinSize > g.MaxSize, []string{"size"}, "the range runs backwards; put the smaller size first"},
		{g.MinSize < spec.StampSize && g.MaxSize >= spec.StampSize, []string{"size"}, "payloads of 16 bytes or more are timed and shorter ones only counted, so a range cannot have both; begin it at 16"},
		{g.Stay > 0 && g.Stay < time.Millisecond, []string{"stay"}, "a client stays for at least 1ms"},
		{g.KeepAlive%time.Second != 0, []string{"keep-alive"}, "the protocols count this in whole seconds"},
	})
	if err != nil || g.Count == 0 { // the rest is about what the group's clients do
		return err
	}
	steady := !keys.has("rate") || g.Rate.Max || len(keys["rate"].values[0].Spans) == 1 && keys.span("rate").From == keys.span("rate").To
	err = firstViolated(keys, []rule{
		{g.Role == spec.Publisher && keys.text("rate") == "0", []string{"rate"}, `a rate of 0 sends nothing; write max for as fast as possible, or use subscribers for idle clients`},
		{g.Rate.Max && g.Rate.Poisson, []string{"arrivals", "rate"}, "poisson arrivals need a rate in numbers, not max"},
		{g.Messages > 0 && !steady, []string{"messages", "rate"}, "a message count needs one rate, not a ramp or steps"},
		{g.Transient && g.Messages == 0, []string{"transient", "messages"}, "transient publishers need a message count; set messages"},
		{g.Transient && g.Stay > 0, []string{"stay", "transient"}, "transient publishers leave for good, so they cannot have a stay"},
		{g.Away > 0 && g.Stay == 0, []string{"away", "stay"}, "clients are only away if they leave; set stay too"},
		{g.Away > 0 && g.Messages > 0 && !g.Rate.Max, []string{"messages", "away"}, "nothing is due while a publisher is away, so it would send fewer than its messages; give a duration in place of the count"},
		{g.Prefetch > 0 && g.AckEvery == 0, []string{"prefetch", "ack-every"}, "brokers ignore prefetch when acknowledgement is automatic; set ack-every to 1 or more, or prefetch to 0"},
		{g.Prefetch > 0 && g.AckEvery > g.Prefetch, []string{"ack-every", "prefetch"}, "the broker would stop at prefetch before an acknowledgement is due; keep ack-every at or below prefetch"},
		{g.Queue != "" && topic.Count(g.Queue) > 1, []string{"queue"}, "a subscriber has one queue, so this cannot hold a range; use {i%10} to spread subscribers over ten"},
		{g.Choose > topic.Count(g.Topics...), []string{"choose", "topics"}, "there are fewer topics than each client is to choose"},
	})
	switch {
	case err != nil:
		return err
	case g.Messages > 0 && r.load.Warmup > 0:
		return r.keys["warmup"].errorf("the group %q sends a fixed number of messages, which leaves none for a warm-up; remove one of the two", g.Name)
	case r.load.QueueType == "quorum" && g.Role == spec.Subscriber && g.Queue == "":
		return r.keys["queue-type"].errorf("a quorum queue cannot be exclusive to a client; give the group %q a queue, such as q{i}", g.Name)
	case topicsEach(g) > maxTopicsEach:
		return keys.firstGiven("topics", "choose").errorf("%d topics for each client are over the limit of %d; use choose, or more clients", topicsEach(g), maxTopicsEach)
	}
	return r.checkTopics(keys, g)
}

func topicsEach(g *spec.Group) int {
	if g.Choose > 0 {
		return g.Choose
	}
	return topic.Count(g.Topics...)
}

// checkTopics checks only the longest topic of each template. Fields expand to digits, so the others are valid if that one is.
func (r *resolved) checkTopics(keys settings, g *spec.Group) error {
	limit := 65535
	if r.load.Protocol == spec.AMQP {
		limit = 255
	}
	if limit -= len(r.load.TopicPrefix); r.load.RandomPrefix {
		limit -= randomLevel
	}
	for _, name := range []string{"topics", "queue"} {
		for _, template := range keys[name].texts() {
			longest := topic.Nth(template, topic.Client{Index: g.Count, Pair: g.Count}, topic.Count(template)-1)
			if len(longest) > limit {
				return keys[name].errorf("%.40q... is too long: the protocol and the prefix leave %d bytes", template, max(limit, 0))
			}
			if why := r.topicProblem(longest, name == "queue", g); why != "" {
				return keys[name].errorf("%.60q %s", template, why)
			}
		}
	}
	return nil
}

func (r *resolved) topicProblem(name string, queue bool, g *spec.Group) string {
	if r.load.Protocol == spec.AMQP {
		switch {
		case queue && strings.HasPrefix(r.load.TopicPrefix+name, "amq."):
			return `begins with "amq.", which brokers reserve`
		case !queue && topic.HasAMQPWildcard(name) && (g.Role == spec.Publisher || r.load.Exchange != "topic"):
			return "holds a wildcard, and only subscribers of a topic exchange may use those"
		}
		return ""
	}
	check := topic.CheckName
	if g.Role == spec.Subscriber {
		check = topic.CheckFilter
	}
	switch err := check(name); {
	case err != nil:
		return err.Error()
	case topic.Shared(name) && r.load.Protocol != spec.MQTT5:
		return "is a shared subscription; set protocol to mqtt-5"
	case topic.Shared(name) && topicsEach(g) > 1:
		return "is a shared subscription, so it must be the client's only filter: a message does not say which filter it came by"
	}
	return ""
}

func (r *resolved) checkLoad() error {
	if prefix := r.load.TopicPrefix; r.load.Protocol != spec.AMQP {
		if err := topic.CheckName(prefix); err != nil {
			return r.keys["topic-prefix"].errorf("%.60q %w", prefix, err)
		}
	} else if topic.HasAMQPWildcard(prefix) {
		return r.keys["topic-prefix"].errorf("%.60q holds a wildcard", prefix)
	}
	topics := 0
	for i := range r.load.Groups {
		g := &r.load.Groups[i]
		if topics += g.Count * topicsEach(g); topics > maxTopicsInAll {
			return r.groups[i].firstGiven("topics", "choose").errorf("the clients' topics are over the limit of %d in all", maxTopicsInAll)
		}
	}
	return nil
}

// checkProtocols refuses a mix of MQTT and AMQP loads, because an experiment's brokers are started for one protocol.
func checkProtocols(loads []resolved) error {
	for _, r := range loads {
		if (r.load.Protocol == spec.AMQP) != (loads[0].load.Protocol == spec.AMQP) {
			cause := r.draft.keys.firstGiven("protocol", "driver")
			if cause.at == (origin{}) {
				cause = loads[0].draft.keys.firstGiven("protocol", "driver")
			}
			return cause.errorf("MQTT and AMQP cannot share one experiment; run them apart, and give both folders to mqlab report")
		}
	}
	return nil
}

// checkUsed refuses a setting that applies to nothing in any load, which would otherwise be ignored.
func checkUsed(f file, loads []resolved) error {
	var err error
	f.each(func(s setting, inCase string) {
		if err != nil || s.key.Scope&(key.Load|key.Client) == 0 {
			return
		}
		why := noClients
		for i := range loads {
			r := &loads[i]
			if inCase != "" && r.fromCase.name != inCase {
				continue
			}
			groups := r.groups
			if s.key.Scope == key.Load && (!slices.Contains(sizeKeys, s.key.Name) || s.text() == "0") {
				groups = []settings{nil}
			}
			for _, g := range groups {
				if why = r.whyInapplicable(s.key, g); why == "" {
					return
				}
			}
		}
		err = s.errorf("%s", strings.Replace(why, "this is for a group of", "the scenario has no", 1))
	})
	return err
}
