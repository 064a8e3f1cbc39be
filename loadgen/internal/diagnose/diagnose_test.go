package diagnose

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// broker says how many messages of a probe arrive. Its first probe has the number 1.
type broker func(probe int, publisher *spec.Group) int64

func TestFind(t *testing.T) {
	study, err := config.Parse("s.yaml", []byte("clients: 20\nqos: 2\nsize: 100"))
	if err != nil {
		t.Fatal(err)
	}
	unless := func(fails func(int, *spec.Group) bool) broker {
		return func(probe int, g *spec.Group) int64 {
			if fails(probe, g) {
				return 0
			}
			return g.Messages
		}
	}
	for name, c := range map[string]struct {
		broker broker
		want   record.Cause
		says   string
	}{
		"takes everything":       {unless(func(int, *spec.Group) bool { return false }), record.FullLoadOnly, "a burst of 256"},
		"still recovering":       {unless(func(probe int, _ *spec.Group) bool { return probe == 1 }), record.FullLoadOnly, ""},
		"misses one burst":       {unless(func(probe int, _ *spec.Group) bool { return probe == maxPairs+1 }), record.FullLoadOnly, ""},
		"has no QoS 2":           {unless(func(_ int, g *spec.Group) bool { return g.QoS == 2 }), record.QoSUnsupported, "--qos 1"},
		"allows only one topic":  {unless(func(_ int, g *spec.Group) bool { return g.Topics[0] != "pair/0" }), record.NothingDelivered, `"pair/1"`},
		"drops every second one": {func(_ int, g *spec.Group) int64 { return g.Messages / 2 }, record.Unknown, "only 5 arrive"},
		"takes 12 unacknowledged": {func(_ int, g *spec.Group) int64 {
			return map[bool]int64{true: g.Messages, false: 48}[g.Window <= 12]
		}, record.InFlightLimit, "--window 12,"},
	} {
		probes := 0
		d := Diagnosis{Load: &study.Cases()[0].Load, Counts: record.Counts{Expected: 100, Lost: 90}, OwnBroker: true}
		d.Run = func(_ context.Context, load *spec.Load) (Outcome, error) {
			probes++
			publisher := &load.Groups[slices.IndexFunc(load.Groups, func(g spec.Group) bool { return g.Role == spec.Publisher })]
			return Outcome{Counts: record.Counts{Due: publisher.Messages, Delivered: c.broker(probes, publisher)}}, nil
		}
		if got, ok := d.Find(t.Context()); !ok || got.Cause != c.want || !strings.Contains(got.Message, c.says) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestAProbeThatWaitedLongerThanTheScenarioSaysSo(t *testing.T) {
	for scenario, want := range map[string]bool{"size: 100MiB\nrate: 1": true, "size: 100": false} {
		study, err := config.Parse("s.yaml", []byte("clients: 2\n"+scenario))
		if err != nil {
			t.Fatal(err)
		}
		d := Diagnosis{Load: &study.Cases()[0].Load, Counts: record.Counts{Expected: 1, Lost: 1}}
		d.Run = func(context.Context, *spec.Load) (Outcome, error) {
			return Outcome{Counts: record.Counts{Due: 1, Delivered: 1}}, nil
		}
		if got, _ := d.Find(t.Context()); strings.Contains(got.Message, "Raise --drain") != want {
			t.Errorf("%q: %s", scenario, got.Message)
		}
	}
}

func TestCountedRefusalsAreNotTheCauseOfLoss(t *testing.T) {
	study, err := config.Parse("s.yaml", []byte("clients: 4\nqos: 1\nprotocol: mqtt-5\ntolerate-refusals: true"))
	if err != nil {
		t.Fatal(err)
	}
	d := Diagnosis{Load: &study.Cases()[0].Load, Counts: record.Counts{Expected: 100, Lost: 90, Refused: 100}}
	d.Run = func(_ context.Context, load *spec.Load) (Outcome, error) {
		if load.Groups[0].Topics[0] == "pair/0" {
			return Outcome{Refusal: errors.New("not authorized")}, nil
		}
		return Outcome{Counts: record.Counts{Due: 1, Delivered: 1}}, nil
	}
	if got, _ := d.Find(t.Context()); got.Cause != record.FullLoadOnly {
		t.Errorf("got %+v", got)
	}
}
