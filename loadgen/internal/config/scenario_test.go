package config

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/loadgen/internal/spec"
)

// flags turns KEY=VALUE into overrides.
func flags(pairs ...string) []Override {
	var overrides []Override
	for _, pair := range pairs {
		key, value, _ := strings.Cut(pair, "=")
		overrides = append(overrides, Override{key, value})
	}
	return overrides
}

// parse also checks that the scenario's YAML reads back as the same scenario.
func parse(t testing.TB, text string, pairs ...string) *Scenario {
	t.Helper()
	s, err := Parse("s.yaml", []byte(text), flags(pairs...)...)
	if err != nil {
		t.Fatalf("%v\nin:\n%s\nwith %q", err, text, pairs)
	}
	checkRoundTrip(t, s)
	return s
}

func checkRoundTrip(t testing.TB, s *Scenario) {
	t.Helper()
	again, err := Parse("again.yaml", s.YAML())
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, s.YAML())
	}
	if !bytes.Equal(again.YAML(), s.YAML()) || len(again.Cases()) != len(s.Cases()) {
		t.Fatalf("wrote\n%s\nwhich came back as\n%s", s.YAML(), again.YAML())
	}
	for i, c := range s.Cases() {
		standalone, err := Parse("alone.yaml", c.YAML)
		if err != nil {
			t.Fatalf("%v\nin:\n%s", err, c.YAML)
		}
		for _, other := range []spec.Case{again.Cases()[i], standalone.Cases()[0]} {
			if !reflect.DeepEqual(other.Load, c.Load) || !maps.Equal(other.Settings, c.Settings) {
				t.Fatalf("%+v\n%v\ncame back as\n%+v\n%v\nfrom\n%s\nor\n%s", c.Load, c.Settings, other.Load, other.Settings, s.YAML(), c.YAML)
			}
		}
	}
}

func write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// verdict returns "accepted", or the stage that refuses the scenario and its error. The flags are separated by "|".
func verdict(text, pairs string) string {
	s, err := Parse("s.yaml", []byte(text), flags(strings.Split(pairs, "|")...)...)
	if err != nil {
		return "Parse: " + err.Error()
	}
	if err := s.Check(); err != nil {
		return "Check: " + err.Error()
	}
	return "accepted"
}

func onlyLoad(t testing.TB, text string, pairs ...string) *spec.Load {
	t.Helper()
	cases := parse(t, text, pairs...).Cases()
	if len(cases) != 1 || cases[0].Name != "" {
		t.Fatalf("want one nameless case, got %+v", cases)
	}
	return &cases[0].Load
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

const everything = `
protocol: mqtt-5
clients: 20
warmup: 1s
duration: 9s
drain: 3s
waves: 2
sample-interval: 100ms
topic-prefix: lab/
random-prefix: false
seed: -9007199254740993
threshold: connect_failures<5
qos: 1
groups:
  - {name: sensors, role: publisher, share: 75%, topics: "s/{i}", rate: 5..10 then 600/m then 0, arrivals: poisson,
     size: 16..1KiB, retain: yes, window: 8, connect-rate: 1/5ms}
  - {role: publisher, count: 2, text: "on: #1", qos: 2, rate: max, keep-alive: 0s}
  - {role: subscriber, topics: [s/+, "t/{0..9}"], choose: 2, persistent: true, stay: 2s, away: 500ms, consume-delay: 1ms}
`

func TestEveryKeyReachesTheLoad(t *testing.T) {
	const s = time.Second
	want := spec.Load{
		Protocol: spec.MQTT5, Driver: "native", Seed: -9007199254740993, Baseline: 2 * s, Warmup: s, Duration: 9 * s, Drain: 3 * s, Cooldown: 2 * s,
		SampleInterval: s / 10, Waves: 2, TopicPrefix: "lab/", TolerateConnectFailures: true,
		Groups: []spec.Group{
			{Name: "sensors", Role: spec.Publisher, Count: 14, Topics: []string{"s/{i}"}, QoS: 1, KeepAlive: 60 * s, ConnectRate: 200, Window: 8, MinSize: 16, MaxSize: 1024,
				Retain: true, Rate: spec.Rate{Poisson: true, Segments: []spec.Segment{{Length: 3 * s, From: 5, To: 10}, {Length: 3 * s, From: 10, To: 10}, {Length: 3 * s, From: 0, To: 0}}}},
			{Name: "publishers", Role: spec.Publisher, Count: 2, Topics: []string{"pair/{pair}"}, QoS: 2, Rate: spec.Rate{Max: true}, Window: 256, Text: "on: #1", MinSize: 6, MaxSize: 6},
			{Name: "subscribers", Role: spec.Subscriber, Count: 4, Topics: []string{"s/+", "t/{0..9}"}, Choose: 2, QoS: 1, Persistent: true, KeepAlive: 60 * s,
				Stay: 2 * s, Away: s / 2, ConsumeDelay: time.Millisecond},
		},
	}
	var got spec.Load // as a worker would get it
	data, _ := json.Marshal(onlyLoad(t, everything))
	if err := json.Unmarshal(data, &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v, %v\nwant %+v", got, err, want)
	}
}

func TestAMQP(t *testing.T) {
	l := onlyLoad(t, "exchange: default\nqueue-type: quorum\nconfirm: true\npersistent: true\nack-every: 5\nprefetch: 9", "broker=rabbitmq")
	sub, pub := l.Groups[0], l.Groups[1]
	equal(t, "load", fmt.Sprint(l.Protocol, " ", l.Driver, " ", l.Exchange, " ", l.QueueType), "amqp amqp091 default quorum")
	equal(t, "publisher", fmt.Sprint(pub.Confirm, pub.Persistent, topicsOf(l, 1, 7)), "true true [pair/7]")
	equal(t, "subscriber", fmt.Sprint(sub.AckEvery, sub.Prefetch, sub.Persistent, topicsOf(l, 0, 7)), "5 9 false [pair/7]")
	equal(t, "queue", queueOf(l, 0, 7), "pair/7")
	equal(t, "a queue of its own", queueOf(onlyLoad(t, "driver: amqp091"), 0, 7), "")
}

func TestTheNativeDriverLeavesTheProtocolToTheBrokers(t *testing.T) {
	for text, want := range map[string]spec.Protocol{
		"": spec.MQTT311, "broker: rabbitmq": spec.AMQP, "broker: rabbitmq\nqos: 1": spec.MQTT311, "broker: [rabbitmq, nats]": spec.MQTT311,
		"broker: amqp://localhost": spec.AMQP, "protocol: amqp": spec.AMQP,
	} {
		equal(t, text, onlyLoad(t, "driver: native\n"+text).Protocol, want)
	}
}

func TestADriverFlagThatChangesTheProtocolGetsAWarning(t *testing.T) {
	for text, want := range map[string]int{
		"driver: amqp091": 1, "driver: amqp091\nprotocol: amqp": 0, "driver: amqp091\nbroker: rabbitmq": 0,
		"driver: paho": 0, "driver: paho\nbroker: rabbitmq": 1, "broker: rabbitmq": 0,
	} {
		equal(t, "warnings with "+text, len(parse(t, text, "driver=native").Cases()[0].Warnings), want)
	}
}

func TestACaseWithItsOwnGroupsIsNoPointOfASweep(t *testing.T) {
	cases := parse(t, "cases:\n- {name: a, duration: 1s}\n- {name: b, duration: 2s, groups: [{role: subscriber, count: 1, topics: x}]}").Cases()
	equal(t, "the first parameter of a", cases[0].Parameters[0].Key, "duration")
	equal(t, "the first parameter of b", cases[1].Parameters[0].Key, "case")
}

func TestDefaultDriver(t *testing.T) {
	for text, want := range map[string]string{
		"clients: 2000": "paho", "clients: 2001": "native", "rate: max": "native", "rate: 1..1000": "native",
		"rate: max\ndriver: paho": "paho", "protocol: mqtt-5": "paho", "broker: amqps://localhost": "amqp091",
	} {
		equal(t, text, onlyLoad(t, text).Driver, want)
	}
}

func TestDurationFollowsTheMessages(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"clients: 0":                                     10 * time.Second,
		"messages: 25":                                   2500 * time.Millisecond,
		"messages: 1\nrate: 3":                           334 * time.Millisecond,
		"messages: 3\nrate: 1/3s":                        9 * time.Second,
		"messages: 25\nduration: 4s":                     4 * time.Second,
		"messages: 25\nrate: max":                        0,
		"messages: 2\ntransient: true\nconnect-rate: 25": 2200 * time.Millisecond,
		"groups: [{role: publisher, messages: 200}, {role: publisher}]": 20 * time.Second,
	} {
		equal(t, text, onlyLoad(t, text).Duration, want)
	}
	equal(t, "a count from a flag", onlyLoad(t, "duration: 1s", "messages=500").Duration, 50*time.Second)
	for _, text := range []string{"sweep: {messages: [1, 2]}", "cases: [{name: a, messages: 1}, {name: b}]"} {
		equal(t, "a duration from a flag", parse(t, text, "duration=7s").Cases()[0].Load.Duration, 7*time.Second)
	}
}

func TestAFlagOverridesGroupsCasesAndSweeps(t *testing.T) {
	const text = `
groups: [{name: a, role: publisher, rate: 1, text: hello}, {name: b, role: publisher}, {role: subscriber, qos: 2}]
cases:
  - {name: one, rate: 2, a.qos: 2}
  - {name: two, groups: [{name: b, role: publisher, rate: 3, size: 20}]}
sweep: {b.rate: [4, 5], b.size: [30, 40]}
`
	cases := parse(t, text, "rate=77", "size=99", "qos=1").Cases()
	equal(t, "cases", len(cases), 2)
	for _, c := range cases {
		for _, g := range c.Load.Groups {
			if g.QoS != 1 || g.Role == spec.Publisher && (g.Rate.Segments[0].From != 77 || g.MaxSize != 99 || g.Text != "") {
				t.Errorf("%s: %+v", c.Name, g)
			}
		}
	}
}

func TestSweepsAndCases(t *testing.T) {
	const text = `
rate: 1
cases: [{name: idle, groups: []}, {name: small, clients: 2}, {name: own, rate: 5, groups: [{role: publisher, rate: 7}]}]
sweep: {size: [16, 1KiB], publishers.qos: [0, 1]}
`
	var got []string
	for _, c := range parse(t, text).Cases()[:6] {
		line := c.Name
		for _, p := range c.Parameters {
			if p.Number != nil {
				p.Value = fmt.Sprint(*p.Number, p.Unit)
			}
			line += " " + p.Key + "=" + p.Value
		}
		if groups := c.Load.Groups; len(groups) > 0 {
			g := groups[len(groups)-1]
			line += fmt.Sprint(": ", g.Count, g.MinSize, g.QoS, g.Rate.Segments[0].From)
		}
		got = append(got, line)
	}
	equal(t, "cases", strings.Join(got, "\n"), `idle
small-size-16-publishers.qos-0 case=small size=16bytes publishers.qos=0: 1 16 0 1
small-size-16-publishers.qos-1 case=small size=16bytes publishers.qos=1: 1 16 1 1
small-size-1024-publishers.qos-0 case=small size=1024bytes publishers.qos=0: 1 1024 0 1
small-size-1024-publishers.qos-1 case=small size=1024bytes publishers.qos=1: 1 1024 1 1
own-size-16-publishers.qos-0 case=own size=16bytes publishers.qos=0: 100 16 0 7`)

	equal(t, "one case, still swept", len(parse(t, text, "case=small").Cases()), 4)
	equal(t, "one point", onlyLoad(t, text, "case=small-size-1024-publishers.qos-1").Groups[1].MinSize, 1024)
	const passive = "rate: 5\ncases: [{name: a}, {name: b, groups: [{role: subscriber}]}]\nsweep: {size: [16, 32], qos: [0, 1]}"
	equal(t, "a case that size means nothing to", len(parse(t, passive).Cases()), 6)
	equal(t, "that case alone", len(parse(t, passive, "case=b").Cases()), 2)
	equal(t, "its name", parse(t, text, "case=idle").Setup().Name, "s-idle")
}

func TestTheSameLoadGivesTheSameBytes(t *testing.T) {
	want := parse(t, "clients: 10\nsize: 1024\nduration: 90s").YAML()
	for _, s := range []*Scenario{
		parse(t, "duration: 1m30s\nsize: 1 KiB\npublishers: 5\nsubscribers: 5\nrate: 10/s\nwindow: 256"),
		parse(t, "sweep: {size: [16, 32]}", "size=1KiB", "clients=10", "duration=1.5m", "out=somewhere"),
		parse(t, "duration: 90s\nclients: 10\ngroups: [{role: subscriber, share: 50%}, {role: publisher, share: 50%, size: 1KiB}]"),
	} {
		equal(t, "YAML", string(s.YAML()), string(want))
	}
}

func TestEditingTheWrittenFile(t *testing.T) {
	written := string(parse(t, "groups: [{role: subscriber}, {role: publisher, count: 1, rate: 3}]", "clients=11").YAML())
	l := onlyLoad(t, strings.NewReplacer("\nclients: 11", "\nclients: 51", "\nrate: 3", "\nrate: 8").Replace(written))
	equal(t, "edited", fmt.Sprint(l.Groups[0].Count, l.Groups[1].Count, l.Groups[1].Rate.Segments[0].From), "50 1 8")
}

func TestSettingsHoldWhatShapesTheLoad(t *testing.T) {
	base := parse(t, "rate: 10").Cases()[0].Settings
	same := func(pairs ...string) bool {
		return maps.Equal(base, parse(t, "rate: 10", pairs...).Cases()[0].Settings)
	}
	equal(t, "the setup", same("name=x", "repeat=2", "seed=9", "threshold=connect_failures<1", "broker=nats", "engine=swarm"), true)
	for _, pair := range []string{"rate=11", "clients=99", "size=65", "qos=1", "duration=9s", "driver=native", "topics=x", "retain=true", "window=1", "waves=2"} {
		equal(t, pair, same(pair), false)
	}
}

func TestWithLeavesTheScenarioAlone(t *testing.T) {
	s := parse(t, "groups: [{role: publisher, qos: 1}]", "rate=5")
	before := s.YAML()
	more, err := s.With("rate", "6")
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "new rate", more.Cases()[0].Load.Groups[0].Rate.Segments[0].From, 6)
	again, _ := s.With("seed", "1")
	equal(t, "old scenario", string(again.YAML()), string(before))
	equal(t, "sets", slices.Equal([]bool{s.Sets("rate"), s.Sets("qos"), s.Sets("driver"), s.Sets("name"), s.Sets("repeat")}, []bool{true, true, false, false, false}), true)
}
