package config

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/driver/drivers"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
	"mqlab/record"
)

// warnOfMistakes points out text that is legal, but reads like another tool's or protocol's syntax.
func warnOfMistakes(loads []resolved) {
	// The hints are cached, because many groups and loads share one setting, which may be a long list.
	type cacheKey struct {
		value  *key.Value
		syntax topic.Syntax
	}
	hints := map[cacheKey]string{}
	for i := range loads {
		r := &loads[i]
		check := func(s setting, syntax topic.Syntax) {
			if !s.written() {
				return
			}
			id := cacheKey{&s.values[0], syntax}
			hint, known := hints[id]
			for i := 0; !known && hint == "" && i < len(s.values); i++ {
				hint = topic.Mistake(s.values[i].Text, syntax)
			}
			if hints[id] = hint; hint != "" {
				r.warn(s.mistake(hint))
			}
		}
		check(r.keys["topic-prefix"], topic.Prefix)
		check(r.keys["exchange-name"], topic.Prefix)
		for g, keys := range r.groups {
			if r.load.Groups[g].Count > 0 {
				for _, name := range []string{"topics", "subscribe", "expect-topics", "will"} {
					check(keys[name], r.topicSyntax())
				}
				check(keys["queue"], topic.QueueName)
				check(keys["text"], topic.Literal)
			}
		}
		r.warnOfSeparators()
		r.warnOfHiddenFilters()
		r.warnOfNoBacklog()
		r.warnOfFaults()
	}
}

func (s setting) mistake(hint string) record.Warning {
	return warningf(warning.ProbableMistake, "%s is used as written, but %s.", s.subject(), hint)
}

// warnOfChangedProtocol is for a --driver that replaces the only sign of the scenario's protocol.
func warnOfChangedProtocol(written file, flags settings, loads []resolved) {
	was := written.keys.text("driver")
	for i := range loads {
		r := &loads[i]
		if was == "" || r.draft.keys.has("protocol") || flags.text("driver") != "native" || slices.Contains(drivers.Names(r.load.Protocol), was) {
			continue
		}
		before := spec.AMQP
		if r.load.Protocol == spec.AMQP {
			before = spec.MQTT311
		}
		r.warn(flags["driver"].mistake(fmt.Sprintf("the protocol is now %s, where the scenario's driver %s made it %s; choose one with --protocol", r.load.Protocol, was, before)))
	}
}

func (r *resolved) topicSyntax() topic.Syntax {
	switch {
	case r.load.Protocol != spec.AMQP:
		return topic.MQTTTopic
	case r.load.Exchange == "topic":
		return topic.AMQPPattern
	}
	return topic.AMQPKey
}

// warnOfSeparators finds publishers that write a/b where all subscribers write a.b, and the reverse.
func (r *resolved) warnOfSeparators() {
	l := &r.load
	if l.Clients(spec.Publisher) == 0 || l.Clients(spec.Subscriber) == 0 || l.Exchange == "fanout" {
		return
	}
	own, foreign := "/", "."
	if l.Protocol == spec.AMQP {
		own, foreign = foreign, own
	}
	usesOnly := func(role spec.Role, separator, other string) bool {
		return !l.Has(func(g *spec.Group) bool {
			for i := 0; g.Role == role && i < len(g.Topics); i++ {
				if name := topic.Nth(g.Topics[i], topic.Client{}, 0); !strings.Contains(name, separator) || strings.Contains(name, other) {
					return true
				}
			}
			return false
		})
	}
	for _, roles := range [][2]spec.Role{{spec.Publisher, spec.Subscriber}, {spec.Subscriber, spec.Publisher}} {
		if !usesOnly(roles[0], foreign, own) || !usesOnly(roles[1], own, foreign) {
			continue
		}
		for i, g := range l.Groups {
			if s := r.groups[i]["topics"]; g.Role == roles[0] && g.Count > 0 && s.written() {
				r.warn(s.mistake(fmt.Sprintf("it separates levels with %q, and the %ss' topics do with %q; write %[3]q in both", foreign, roles[1], own)))
			}
		}
	}
}

// warnOfHiddenFilters finds a wildcard flag that must be meant for external publishers, whose topics lack the random prefix.
func (r *resolved) warnOfHiddenFilters() {
	if r.load.Protocol == spec.AMQP || r.load.Clients(spec.Publisher) > 0 || !r.load.RandomPrefix {
		return
	}
	for i, g := range r.load.Groups {
		if s := r.groups[i]["topics"]; g.Count > 0 && s.at.flag && strings.ContainsAny(s.text(), "+#") {
			r.warn(s.mistake("mqlab puts a random prefix before it and there are no publishers, so no message will match; " +
				"to receive from publishers outside mqlab, give --random-prefix=false"))
		}
	}
}
