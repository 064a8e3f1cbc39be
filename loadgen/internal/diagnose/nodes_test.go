package diagnose

import (
	"context"
	"strings"
	"testing"

	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Of 11 subscribers, the evenly spread probes take every second one, and those are all on the publisher's node.
func TestOneProbeCrossesNodesIfAnyPairDoes(t *testing.T) {
	parsed, err := config.Parse("s.yaml", []byte("groups: [{role: publisher, count: 1, topics: t}, {role: subscriber, count: 11, topics: t}]"))
	if err != nil {
		t.Fatal(err)
	}
	d := Diagnosis{Load: &parsed.Cases()[0].Load, Counts: record.Counts{Expected: 11, Lost: 5}, Nodes: 2}
	d.Run = func(_ context.Context, load *spec.Load) (Outcome, error) {
		if load.Groups[0].Node != load.Groups[1].Node {
			return Outcome{Counts: record.Counts{Due: 1}}, nil
		}
		return Outcome{Counts: record.Counts{Due: 1, Delivered: 1}}, nil
	}
	if got, _ := d.Find(t.Context()); got.Cause != record.NotForwarded || !strings.Contains(got.Message, "on node 1, like the publisher, in place of node 2") {
		t.Errorf("got %+v", got)
	}
}
