// Package key is the one table of a scenario's keys. The file reader, the flags, the JSON Schema and docs/keys.md all follow it.
// A new key also needs a place in package subject, and a description in package reference.
package key

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"

	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/driver/drivers"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
)

// Limits, all well above real use.
const (
	MaxClients     = 10_000_000
	maxPayload     = 128 << 20
	maxSteps       = 1000
	maxClusterSize = 9       // all its nodes run on one machine
	minMemory      = 6 << 20 // the smallest cap that Docker accepts
	// MinCPUs is the smallest cap that a cgroup accepts.
	MinCPUs = 0.01
	// MaxSeconds bounds every phase.
	MaxSeconds = 30 * 24 * 3600
)

// Scope is what a key describes, which determines where it is allowed.
type Scope uint8

// The scopes.
const (
	// Setup keys apply to the whole scenario.
	Setup Scope = 1 << iota
	// Load keys may differ from case to case.
	Load
	// Client keys describe a group's clients. At the top level they are defaults for all groups.
	Client
	// Group keys are allowed only in a group.
	Group
	// Flag keys are not allowed in a file.
	Flag
)

// Only restricts a key to some clients.
type Only uint8

// The roles and protocols that a key can be restricted to.
const (
	Publishers Only = 1 << iota
	Subscribers
	MQTT
	AMQP
)

// Key is a setting.
type Key struct {
	Name   string
	Scope  Scope
	Only   Only
	Syntax Syntax
	// List keys take several values, and their flags can be repeated.
	List    bool
	Default string
	// Common keys are the ones that people edit first, so they are written out even at their default.
	Common bool
	// Replaces names the keys that this one removes when it overrides them. Keys that replace each other cannot be set together.
	Replaces []string
	// Set stores a value in the key's field, and is called for each value of a list. It is nil for a key that package config interprets.
	Set  func(*Fields, Value)
	Help string
}

// Fields is what keys set.
type Fields struct {
	Setup spec.Setup
	Load  spec.Load
	Group spec.Group
}

// All is every key, in the order in which a scenario is written out.
var All = slices.Concat(scenarioKeys, amqpKeys, loadKeys, faultKeys, identityKeys, setupKeys)

// scenarioKeys name a scenario and its groups, and choose the protocol.
var scenarioKeys = []Key{
	{Name: "name", Scope: Setup | Group, Syntax: text("NAME", CheckName), Help: "names the scenario and its results, or a group (default: the file's name, or the group's role)", Set: func(f *Fields, v Value) { f.Setup.Name, f.Group.Name = v.Text, v.Text }},
	{Name: "description", Scope: Setup, Syntax: line, Help: "a line for the report", Set: func(f *Fields, v Value) { f.Setup.Description = v.Text }},
	{Name: "case", Scope: Flag, List: true, Syntax: text("NAME", notEmpty), Help: "run only this case of a study"},
	{Name: "role", Scope: Group, Syntax: choice("publisher publishers producer producers", "subscriber subscribers consumer consumers", "idle"), Help: "what the group's clients do", Set: func(f *Fields, v Value) { f.Group.Role = spec.Role(v.Text) }},
	{Name: "count", Scope: Group, Syntax: count(0, MaxClients), Replaces: []string{"share"}, Help: "a fixed number of clients"},
	{Name: "share", Scope: Group, Syntax: percent, Replaces: []string{"count"}, Help: "the group's part of the clients that no count has taken"},

	{Name: "node", Scope: Group, Syntax: nodeNumber, Help: "the broker's node, from 1, that the group connects to (default: each in turn)", Set: func(f *Fields, v Value) { f.Group.Node = v.count() }},
	{Name: "protocol", Scope: Load, Common: true, Syntax: choice("mqtt-3.1.1 mqtt mqtt3 mqtt311 mqtt-3 3.1.1", "mqtt-5 mqtt5 mqtt-5.0 5", "amqp amqp-0-9-1"), Help: "what the clients speak (default mqtt-3.1.1, or amqp for an AMQP broker)", Set: func(f *Fields, v Value) { f.Load.Protocol = spec.Protocol(v.Text) }},
	{Name: "driver", Scope: Load, Common: true, Syntax: choice(drivers.Names("")...), Help: "the client code (default paho; native for large loads and rate max; amqp091 for AMQP, which native speaks too)", Set: func(f *Fields, v Value) { f.Load.Driver = v.Text }},
}

// loadKeys say what the clients do.
var loadKeys = []Key{
	{Name: "clients", Scope: Load, Syntax: count(0, MaxClients), Help: "clients in all, split in the scenario's proportion"},
	{Name: "publishers", Scope: Load, Syntax: count(0, MaxClients), Help: "publishers in all"},
	{Name: "subscribers", Scope: Load, Syntax: count(0, MaxClients), Help: "subscribers in all"},

	{Name: "topics", Scope: Client, List: true, Default: "pair/{pair}", Common: true, Syntax: template, Help: "topics or filters; in AMQP, routing or binding keys", Set: func(f *Fields, v Value) { f.Group.Topics = append(f.Group.Topics, v.Text) }},
	{Name: "choose", Scope: Client, Default: "0", Syntax: count(0, topic.MaxRange), Help: "give each client this many of its topics, at random; 0 is all", Set: func(f *Fields, v Value) { f.Group.Choose = v.count() }},
	{Name: "subscribe", Scope: Group, Only: Publishers, List: true, Syntax: template, Help: "filters that each publisher subscribes to on the same connection", Set: func(f *Fields, v Value) { f.Group.Subscribe = append(f.Group.Subscribe, v.Text) }},
	{Name: "expect-topics", Scope: Client, Only: Subscribers, List: true, Syntax: template, Help: "filters for the topics under which a subscriber's messages were published, where the broker changes topics", Set: func(f *Fields, v Value) { f.Group.ExpectTopics = append(f.Group.ExpectTopics, v.Text) }},
	{Name: "queue", Scope: Client, Only: AMQP, Syntax: template, Help: "the AMQP queue, which subscribers may share (default: one each); for publishers alone, one without consumers", Set: func(f *Fields, v Value) { f.Group.Queue = v.Text }},
	{Name: "rate", Scope: Client, Only: Publishers, Default: "10", Common: true, Syntax: rate, Help: `messages a second from each publisher: 10, a ramp 10..100, steps "10 then 20", or max`, Set: func(f *Fields, v Value) { f.Group.Rate.Max = v.Text == "max" }},
	{Name: "arrivals", Scope: Client, Only: Publishers, Default: "steady", Syntax: choice("steady", "poisson"), Help: "how messages are spaced", Set: func(f *Fields, v Value) { f.Group.Rate.Poisson = v.Text == "poisson" }},
	{Name: "messages", Scope: Client, Only: Publishers, Default: "0", Replaces: []string{"duration"}, Syntax: count(0, 1<<32-1), Help: "how many each publisher sends; 0 is for the whole duration", Set: func(f *Fields, v Value) { f.Group.Messages = int64(v.number()) }},
	{Name: "size", Scope: Client, Only: Publishers, Default: "64", Common: true, Replaces: []string{"text", "payload", "payload-file"}, Syntax: ranged(size(0, maxPayload)), Help: "payload bytes: 64, 1KiB, or a range 16..1KiB", Set: func(f *Fields, v Value) { f.Group.MinSize, f.Group.MaxSize = v.count(), int(v.Spans[0].To) }},
	{Name: "text", Scope: Client, Only: Publishers, Replaces: []string{"size", "payload", "payload-file"}, Syntax: text("TEXT", notEmpty), Help: "a fixed payload, which is counted but not timed", Set: func(f *Fields, v Value) { f.Group.Text = v.Text }},
	{Name: "payload", Scope: Client, Only: Publishers, Replaces: []string{"size", "text", "payload-file"}, Syntax: text("TEMPLATE", notEmpty), Help: "a payload with fields, such as JSON; it is timed if it has {stamp}", Set: func(f *Fields, v Value) { f.Group.Payload = v.Text }},
	{Name: "payload-file", Scope: Client, Only: Publishers, Replaces: []string{"size", "text", "payload"}, Syntax: text("FILE", notEmpty), Help: "a file that holds such a payload"},
	{Name: "qos", Scope: Client, Only: MQTT, Default: "0", Common: true, Syntax: count(0, 2), Help: "MQTT quality of service: 0, 1 or 2", Set: func(f *Fields, v Value) { f.Group.QoS = byte(v.count()) }},
	{Name: "retain", Scope: Client, Only: Publishers | MQTT, Default: "false", Syntax: boolean, Help: "publish retained messages", Set: func(f *Fields, v Value) { f.Group.Retain = v.isTrue() }},
	{Name: "confirm", Scope: Client, Only: Publishers | AMQP, Default: "false", Common: true, Syntax: boolean, Help: "use AMQP publisher confirms", Set: func(f *Fields, v Value) { f.Group.Confirm = v.isTrue() }},
	{Name: "window", Scope: Client, Only: Publishers, Default: "256", Syntax: count(1, 65535), Help: "a publisher's most unacknowledged messages, and at rate max its most undelivered ones", Set: func(f *Fields, v Value) { f.Group.Window = v.count() }},
	{Name: "transient", Scope: Client, Only: Publishers, Default: "false", Syntax: boolean, Help: "publishers connect, send their messages and leave", Set: func(f *Fields, v Value) { f.Group.Transient = v.isTrue() }},
	{Name: "ack-every", Scope: Client, Only: Subscribers | AMQP, Default: "0", Common: true, Syntax: count(0, 65535), Help: "AMQP messages to one acknowledgement; 0 is automatic", Set: func(f *Fields, v Value) { f.Group.AckEvery = v.count() }},
	{Name: "prefetch", Scope: Client, Only: Subscribers | AMQP, Default: "0", Syntax: count(0, 65535), Help: "an AMQP subscriber's most unacknowledged messages; 0 is no limit", Set: func(f *Fields, v Value) { f.Group.Prefetch = v.count() }},
	{Name: "consume-delay", Scope: Client, Only: Subscribers, Default: "0s", Syntax: duration(0, 3600), Help: "how long a subscriber takes over each message", Set: func(f *Fields, v Value) { f.Group.ConsumeDelay = v.duration() }},
	{Name: "persistent", Scope: Client, Default: "false", Syntax: boolean, Help: "MQTT sessions outlive their connections; AMQP messages are persistent", Set: func(f *Fields, v Value) { f.Group.Persistent = v.isTrue() }},
	{Name: "keep-alive", Scope: Client, Default: "1m", Syntax: duration(0, 65535), Help: "the MQTT keep-alive or AMQP heartbeat, in whole seconds", Set: func(f *Fields, v Value) { f.Group.KeepAlive = v.duration() }},
	{Name: "connect-rate", Scope: Client, Default: "0", Syntax: perSecond, Help: "a group's new connections a second; 0 is as fast as the broker takes them", Set: func(f *Fields, v Value) { f.Group.ConnectRate = v.number() }},
	{Name: "stay", Scope: Client, Default: "0s", Syntax: duration(0, MaxSeconds), Help: "clients leave after this long and return, again and again; 0s is never", Set: func(f *Fields, v Value) { f.Group.Stay = v.duration() }},
	{Name: "away", Scope: Client, Default: "0s", Syntax: duration(0, MaxSeconds), Help: "how long a client that has left stays away", Set: func(f *Fields, v Value) { f.Group.Away = v.duration() }},

	{Name: "offline", Scope: Client, Syntax: period, Help: "all clients of a group leave and return at these times of publishing, such as 2s..5s", Set: func(f *Fields, v Value) {
		f.Group.OfflineFrom, f.Group.OfflineTo = v.duration(), quantity.Duration(v.Spans[0].To)
	}},
	{Name: "will", Scope: Client, Only: MQTT, Syntax: template, Help: "the topic of each client's last will", Set: func(f *Fields, v Value) { f.Group.Will = v.Text }},
	{Name: "leave", Scope: Client, Only: MQTT, Default: "clean", Syntax: choice("clean", "abrupt"), Help: "whether a client that leaves during publishing sends DISCONNECT, or just closes its socket", Set: func(f *Fields, v Value) { f.Group.Abrupt = v.Text == "abrupt" }},
	{Name: "baseline", Scope: Load, Default: "2s", Common: true, Syntax: duration(0, MaxSeconds), Help: "time without clients before they connect", Set: func(f *Fields, v Value) { f.Load.Baseline = v.duration() }},
	{Name: "warmup", Scope: Load, Default: "0s", Syntax: duration(0, MaxSeconds), Help: "publishing before the measured phase", Set: func(f *Fields, v Value) { f.Load.Warmup = v.duration() }},
	{Name: "duration", Scope: Load, Common: true, Syntax: duration(0.001, MaxSeconds), Help: "the publishing phase (default 10s, or as long as the messages take)", Set: func(f *Fields, v Value) { f.Load.Duration = v.duration() }},
	{Name: "drain", Scope: Load, Default: "5s", Syntax: duration(0.001, MaxSeconds), Help: "how long to wait without progress for messages on their way", Set: func(f *Fields, v Value) { f.Load.Drain = v.duration() }},
	{Name: "cooldown", Scope: Load, Default: "2s", Common: true, Syntax: duration(0, MaxSeconds), Help: "time without clients after they leave", Set: func(f *Fields, v Value) { f.Load.Cooldown = v.duration() }},
	{Name: "waves", Scope: Load, Default: "1", Syntax: count(1, 10_000), Help: "how often the clients come and go on one broker", Set: func(f *Fields, v Value) { f.Load.Waves = v.count() }},
	{Name: "sample-interval", Scope: Load, Default: "1s", Common: true, Syntax: duration(0.1, 3600), Help: "time between samples, from 100ms", Set: func(f *Fields, v Value) { f.Load.SampleInterval = v.duration() }},
	{Name: "topic-prefix", Scope: Load, Syntax: text("TEXT", plainText), Help: "goes before every topic and queue", Set: func(f *Fields, v Value) { f.Load.TopicPrefix = v.Text }},
	{Name: "random-prefix", Scope: Load, Default: "true", Syntax: boolean, Help: "keep runs apart with a random level before every topic and queue", Set: func(f *Fields, v Value) { f.Load.RandomPrefix = v.isTrue() }},
	{Name: "tolerate-connect-failures", Scope: Load, Default: "false", Syntax: boolean, Help: "count clients that cannot connect, and go on", Set: func(f *Fields, v Value) { f.Load.TolerateConnectFailures = v.isTrue() }},
	{Name: "tolerate-refusals", Scope: Load, Default: "false", Syntax: boolean, Help: "count messages that the broker refuses with a nack or an MQTT 5 failure code, and go on", Set: func(f *Fields, v Value) { f.Load.TolerateRefusals = v.isTrue() }},
	{Name: "tolerate-rewrites", Scope: Load, Default: "false", Syntax: boolean, Help: "recognise a message by its stamp alone, where a bridge or a rule changes the rest", Set: func(f *Fields, v Value) { f.Load.TolerateRewrites = v.isTrue() }},
	{Name: "seed", Scope: Load, Default: "1", Common: true, Syntax: seed, Help: "fixes every random choice", Set: func(f *Fields, v Value) { f.Load.Seed, _ = strconv.ParseInt(v.Text, 10, 64) }},
}

var byName = func() map[string]*Key {
	m := map[string]*Key{}
	for i := range All {
		m[All[i].Name] = &All[i]
	}
	return m
}()

// Named returns a key, or nil.
func Named(name string) *Key { return byName[name] }

// synonyms maps other tools' names for a setting to its key.
var synonyms = map[string]string{
	"clientid": "client-id", "csv": "identities", "message": "payload", "last-will": "will", "will-topic": "will",
	"payload-size": "size", "message-size": "size", "interval": "rate", "runs": "repeat", "repetitions": "repeat",
	"host": "broker", "url": "broker", "target": "broker", "user": "username", "output": "out", "connections": "clients",
	"consumers": "subscribers", "producers": "publishers", "session": "persistent", "clean-session": "persistent",
	"filter": "topics", "filters": "topics", "routing-key": "topics", "heartbeat": "keep-alive", "inflight": "window",
	"chaos": "fault", "auto-reconnect": "reconnect", "cluster": "nodes", "cluster-size": "nodes",
}

// Suggest returns "; did you mean X?" for the nearest of the names, or nothing where none is near.
func Suggest(word string, names []string) string {
	word = strings.NewReplacer("_", "-", " ", "-").Replace(strings.ToLower(fmt.Sprintf("%.60s", word)))
	best, bestDistance := "", max(2, len(word)/3)+1
	for _, name := range names {
		distance := levenshtein.ComputeDistance(word, strings.ToLower(name))
		if synonyms[word] == name {
			distance = 0
		}
		if distance < bestDistance {
			best, bestDistance = name, distance
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}
