package config

import (
	"testing"

	"mqlab/internal/warning"
)

func TestOfflineSubscribersForWhichNoBacklogCanBuildGiveAWarning(t *testing.T) {
	const backlog = "qos: 1\ngroups: [{role: subscriber, count: 1, persistent: true, offline: 1s..2s}, {role: publisher, count: 1}]"
	warnsOnce(t, backlog, []string{"offline=1s..3s"}, warning.ProbableMistake, "the publishers are offline")
	warnsOnce(t, backlog, []string{"qos=0"}, warning.ProbableMistake, "QoS 0")
	if got := warned(parse(t, backlog)); got != nil {
		t.Errorf("a backlog builds, but: %q", got)
	}
}

func TestTheDrainWaitsForWills(t *testing.T) {
	const wills = "drain: 1s\ngroups: [{role: subscriber, count: 1, topics: w}, {role: idle, count: 1, will: w, offline: 1s..2s, leave: abrupt}]"
	if got := warned(parse(t, wills)); got != nil {
		t.Errorf("warned %q", got)
	}
}
