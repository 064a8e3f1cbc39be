package config

import (
	"cmp"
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
func (r *resolved) checkGroup(group int) error {
	keys, g := r.groups[group], &r.load.Groups[group]
	err := firstViolated(keys, []rule{
		{g.MinSize > g.MaxSize, []string{"size"}, "the range runs backwards; put the smaller size first"},
		{g.Payload == "" && g.MinSize < spec.StampSize && g.MaxSize >= spec.StampSize, []string{"size"}, "payloads of 16 bytes or more are timed and shorter ones only counted, so a range cannot have both; begin it at 16"},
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
		{g.Transient && g.OfflineTo > 0, []string{"offline", "transient"}, "transient publishers leave for good, so they cannot go offline"},
		{g.Transient && g.Subscribes(), []string{"subscribe", "transient"}, "transient publishers leave as soon as they have sent, so they cannot subscribe"},
		{g.OfflineTo > 0 && g.Stay > 0, []string{"offline", "stay"}, "a group leaves either all at once or client by client; keep one of offline and stay"},
		{g.OfflineTo > 0 && g.Messages > 0 && !g.Rate.Max, []string{"messages", "offline"}, "nothing is due while a publisher is offline, so it would send fewer than its messages; give a duration in place of the count"},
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
	case topicsEach(g) > maxTopicsEach:
		return keys.firstGiven("topics", "choose").errorf("%d topics for each client are over the limit of %d; use choose, or more clients", topicsEach(g), maxTopicsEach)
	}
	for _, name := range []string{"subscribe", "expect-topics"} {
		if n := topic.Count(keys[name].texts()...); n > maxTopicsEach {
			return keys[name].errorf("%d filters for each client are over the limit of %d", n, maxTopicsEach)
		}
	}
	for _, b := range r.setup.Brokers {
		if g.Node > b.Nodes() {
			return keys["node"].errorf("%s", noSuchNode(b, g.Node))
		}
	}
	return cmp.Or(r.checkAMQP(group), r.checkTopics(group))
}

func topicsEach(g *spec.Group) int {
	if g.Choose > 0 {
		return g.Choose
	}
	return topic.Count(g.Topics...)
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
		if topics += g.Count * (topicsEach(g) + topic.Count(g.Subscribe...) + topic.Count(g.ExpectTopics...)); topics > maxTopicsInAll {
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
			return cause.errorf("MQTT and AMQP cannot share one experiment; name one protocol, or run them apart, and give both folders to mqlab report")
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
