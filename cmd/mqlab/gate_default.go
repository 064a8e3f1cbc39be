package main

import (
	"slices"
	"strings"

	"mqlab/loadgen/scenario"
)

const gateScenario = "gate"

// defaultLoad returns the built-in scenario and the overrides that make up a gate's default load, given the user's overrides.
func defaultLoad(user []scenario.Override) (name string, overrides []scenario.Override) {
	unlessSet := func(key, value string, others ...string) {
		if !slices.ContainsFunc(user, func(o scenario.Override) bool { return o.Key == key || slices.Contains(others, o.Key) }) {
			overrides = append(overrides, scenario.Override{Key: key, Value: value})
		}
	}
	// The scenario itself has 12,800 messages in flight. They take a slow broker hundreds of milliseconds, which would make every round long.
	unlessSet("clients", "40", "publishers", "subscribers")
	unlessSet("window", "64", "rate")
	if !slices.ContainsFunc(user, func(o scenario.Override) bool {
		return o.Key == "protocol" && strings.HasPrefix(strings.ToLower(o.Value), "amqp")
	}) {
		return gateScenario, append(overrides, user...)
	}
	// The scenario's QoS and wildcards are MQTT's, so for AMQP plain pairs take its place.
	for _, setting := range [][2]string{
		{"name", gateScenario}, {"description", "Pairs of AMQP clients at full rate, with confirms"}, {"driver", "amqp091"}, {"rate", "max"}, {"confirm", "true"},
	} {
		unlessSet(setting[0], setting[1])
	}
	return "bench-100", append(overrides, user...)
}
