// Package key is the one table of a scenario's keys. The file reader, the flags and the JSON Schema all follow it.
package key

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"

	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/spec/topic"
)

// Limits, all well above real use.
const (
	MaxClients = 10_000_000
	maxPayload = 128 << 20
	maxSteps   = 1000
	// MaxSeconds bounds every phase.
	MaxSeconds = 30 * 24 * 3600
)

// Scope is what a key describes, and so where it may stand.
type Scope uint8

// The scopes.
const (
	// Setup keys hold for the whole scenario.
	Setup Scope = 1 << iota
	// Load keys may differ from case to case.
	Load
	// Client keys describe a group's clients. At the top level they are defaults for all groups.
	Client
	// Group keys stand in a group only.
	Group
	// Flag keys cannot stand in a file.
	Flag
)

// Only narrows a key to some clients.
type Only uint8

// What a key can be narrowed to.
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
	// Common keys are written out even at their default, as those that people edit first.
	Common bool
	// Displaces names the keys that this one replaces when it is laid over them.
	Displaces []string
	Help      string
}

// All is every key, in the order in which a scenario is written out.
var All = []Key{
	{Name: "name", Scope: Setup | Group, Syntax: text("NAME", CheckName), Help: "names the scenario and its results, or a group (default: the file's name, or the group's role)"},
	{Name: "description", Scope: Setup, Syntax: line, Help: "a line for the report"},
	{Name: "case", Scope: Flag, Syntax: text("NAME", filled), Help: "run only this case of a study"},
	{Name: "role", Scope: Group, Syntax: choice("publisher publishers producer producers", "subscriber subscribers consumer consumers"), Help: "what the group's clients do"},
	{Name: "count", Scope: Group, Syntax: count(0, MaxClients), Displaces: []string{"share"}, Help: "a fixed number of clients"},
	{Name: "share", Scope: Group, Syntax: percent, Displaces: []string{"count"}, Help: "the group's part of the clients that no count has taken"},

	{Name: "protocol", Scope: Load, Common: true, Syntax: choice("mqtt-3.1.1 mqtt mqtt3 mqtt311 mqtt-3 3.1.1", "mqtt-5 mqtt5 mqtt-5.0 5", "amqp amqp-0-9-1"), Help: "what the clients speak (default mqtt-3.1.1, or amqp for an AMQP broker)"},
	{Name: "driver", Scope: Load, Common: true, Syntax: choice("paho", "native", "amqp091"), Help: "the client code (default paho; native for large loads and rate max; amqp091 for AMQP)"},
	{Name: "exchange", Scope: Load, Only: AMQP, Default: "direct", Common: true, Syntax: choice("default", "direct", "fanout fan-out", "topic", "headers"), Help: "the AMQP exchange type"},
	{Name: "queue-type", Scope: Load, Only: AMQP, Default: "classic", Syntax: choice("classic", "quorum"), Help: "the AMQP queue type"},
	{Name: "clients", Scope: Load, Syntax: count(0, MaxClients), Help: "clients in all, split in the scenario's proportion"},
	{Name: "publishers", Scope: Load, Syntax: count(0, MaxClients), Help: "publishers in all"},
	{Name: "subscribers", Scope: Load, Syntax: count(0, MaxClients), Help: "subscribers in all"},

	{Name: "topics", Scope: Client, List: true, Default: "pair/{pair}", Common: true, Syntax: text("TEMPLATE", filled, plainText, topic.Check), Help: "topics or filters; in AMQP, routing or binding keys"},
	{Name: "choose", Scope: Client, Default: "0", Syntax: count(0, topic.MaxRange), Help: "give each client this many of its topics, at random; 0 is all"},
	{Name: "queue", Scope: Client, Only: Subscribers | AMQP, Syntax: text("TEMPLATE", filled, plainText, topic.Check), Help: "the AMQP queue, which subscribers may share (default: one each)"},
	{Name: "rate", Scope: Client, Only: Publishers, Default: "10", Common: true, Syntax: rate, Help: `messages a second from each publisher: 10, a ramp 10..100, steps "10 then 20", or max`},
	{Name: "arrivals", Scope: Client, Only: Publishers, Default: "steady", Syntax: choice("steady", "poisson"), Help: "how messages are spaced"},
	{Name: "messages", Scope: Client, Only: Publishers, Default: "0", Displaces: []string{"duration"}, Syntax: count(0, 1<<32-1), Help: "how many each publisher sends; 0 is for the whole duration"},
	{Name: "size", Scope: Client, Only: Publishers, Default: "64", Common: true, Displaces: []string{"text"}, Syntax: ranged(size(0, maxPayload)), Help: "payload bytes: 64, 1KiB, or a range 16..1KiB"},
	{Name: "text", Scope: Client, Only: Publishers, Displaces: []string{"size"}, Syntax: text("TEXT", filled), Help: "a fixed payload, which is counted but not timed"},
	{Name: "qos", Scope: Client, Only: MQTT, Default: "0", Common: true, Syntax: count(0, 2), Help: "MQTT quality of service: 0, 1 or 2"},
	{Name: "retain", Scope: Client, Only: Publishers | MQTT, Default: "false", Syntax: boolean, Help: "publish retained messages"},
	{Name: "confirm", Scope: Client, Only: Publishers | AMQP, Default: "false", Common: true, Syntax: boolean, Help: "use AMQP publisher confirms"},
	{Name: "window", Scope: Client, Only: Publishers, Default: "256", Syntax: count(1, 65535), Help: "a publisher's most unacknowledged messages, and at rate max its most undelivered ones"},
	{Name: "transient", Scope: Client, Only: Publishers, Default: "false", Syntax: boolean, Help: "publishers connect, send their messages and leave"},
	{Name: "ack-every", Scope: Client, Only: Subscribers | AMQP, Default: "0", Common: true, Syntax: count(0, 65535), Help: "AMQP messages to one acknowledgement; 0 is automatic"},
	{Name: "prefetch", Scope: Client, Only: Subscribers | AMQP, Default: "0", Syntax: count(0, 65535), Help: "an AMQP subscriber's most unacknowledged messages; 0 is no limit"},
	{Name: "consume-delay", Scope: Client, Only: Subscribers, Default: "0s", Syntax: duration(0, 3600), Help: "how long a subscriber takes over each message"},
	{Name: "persistent", Scope: Client, Default: "false", Syntax: boolean, Help: "MQTT sessions outlive their connections; AMQP messages are persistent"},
	{Name: "keep-alive", Scope: Client, Default: "1m", Syntax: duration(0, 65535), Help: "the MQTT keep-alive or AMQP heartbeat, in whole seconds"},
	{Name: "connect-rate", Scope: Client, Default: "0", Syntax: perSecond, Help: "a group's new connections a second; 0 is as fast as the broker takes them"},
	{Name: "stay", Scope: Client, Default: "0s", Syntax: duration(0, MaxSeconds), Help: "clients leave after this long and return, again and again; 0s is never"},
	{Name: "away", Scope: Client, Default: "0s", Syntax: duration(0, MaxSeconds), Help: "how long a client that has left stays away"},

	{Name: "baseline", Scope: Load, Default: "2s", Common: true, Syntax: duration(0, MaxSeconds), Help: "time without clients before they connect"},
	{Name: "warmup", Scope: Load, Default: "0s", Syntax: duration(0, MaxSeconds), Help: "publishing before the measured phase"},
	{Name: "duration", Scope: Load, Common: true, Syntax: duration(0.001, MaxSeconds), Help: "the publishing phase (default 10s, or as long as the messages take)"},
	{Name: "drain", Scope: Load, Default: "5s", Syntax: duration(0.001, MaxSeconds), Help: "how long to wait without progress for messages on their way"},
	{Name: "cooldown", Scope: Load, Default: "2s", Common: true, Syntax: duration(0, MaxSeconds), Help: "time without clients after they leave"},
	{Name: "waves", Scope: Load, Default: "1", Syntax: count(1, 10_000), Help: "how often the clients come and go on one broker"},
	{Name: "sample-interval", Scope: Load, Default: "1s", Common: true, Syntax: duration(0.1, 3600), Help: "time between samples, from 100ms"},
	{Name: "topic-prefix", Scope: Load, Syntax: text("TEXT", plainText), Help: "goes before every topic and queue"},
	{Name: "random-prefix", Scope: Load, Default: "true", Syntax: boolean, Help: "keep runs apart with a random level before every topic and queue"},
	{Name: "tolerate-connect-failures", Scope: Load, Default: "false", Syntax: boolean, Help: "count clients that cannot connect, and go on"},
	{Name: "seed", Scope: Load, Default: "1", Common: true, Syntax: seed, Help: "fixes every random choice"},

	{Name: "repeat", Scope: Setup, Default: "10", Common: true, Syntax: count(1, 100_000), Help: "repetitions"},
	{Name: "threshold", Scope: Setup, List: true, Syntax: text("LIMIT", threshold), Help: "a limit that must hold, such as 'latency_p99_ms<50'"},
	{Name: "out", Scope: Setup, Syntax: text("DIR"), Help: "the result folder (default results/NAME/TIME)"},

	{Name: "broker", Scope: Setup, List: true, Syntax: text("[LABEL=]TARGET"), Help: "container, process, a URL, exec:COMMAND, image:NAME, git:REV, mosquitto, nats or rabbitmq (default: the bundled broker)"},
	{Name: "pid", Scope: Setup, Displaces: []string{"container"}, Syntax: count(1, 1<<31-1), Help: "the process to sample, for a broker that already runs"},
	{Name: "container", Scope: Setup, Displaces: []string{"pid"}, Syntax: text("NAME", filled), Help: "the container to sample, for a broker that already runs"},
	{Name: "port", Scope: Setup, Syntax: count(1, 65535), Help: "the port that a broker's image listens on"},
	{Name: "env", Scope: Setup, List: true, Syntax: text("NAME[=VALUE]", variable), Help: "an environment variable for a broker that mqlab starts"},
	{Name: "arg", Scope: Setup, List: true, Syntax: text("TEXT"), Help: "an argument for a broker that mqlab starts"},
	{Name: "config", Scope: Setup, Syntax: text("FILE[:PATH]", filled), Help: "a configuration file for a broker that mqlab starts, and its path in the container"},
	{Name: "cpus", Scope: Setup, Syntax: cores, Help: "cap the broker's CPU, in cores"},
	{Name: "memory", Scope: Setup, Syntax: numeric("SIZE", "bytes", quantity.Size, quantity.FormatSize, 1<<20, 1<<50), Help: "cap the broker's memory"},
	{Name: "broker-cores", Scope: Setup, Syntax: count(1, 4096), Help: "cores set aside for the broker (default: half)"},

	{Name: "username", Scope: Setup, Syntax: text("NAME"), Help: "the clients' user name"},
	{Name: "password", Scope: Flag, Displaces: []string{"password-env", "password-file"}, Syntax: text("TEXT"), Help: "the clients' password (default: $MQLAB_PASSWORD)"},
	{Name: "password-env", Scope: Setup, Displaces: []string{"password", "password-file"}, Syntax: text("NAME", filled), Help: "the environment variable that holds the password"},
	{Name: "password-file", Scope: Setup, Displaces: []string{"password", "password-env"}, Syntax: text("FILE", filled), Help: "the file that holds the password"},
	{Name: "ca-file", Scope: Setup, Syntax: text("FILE", filled), Help: "certificates to trust, in PEM"},
	{Name: "cert-file", Scope: Setup, Syntax: text("FILE", filled), Help: "the clients' certificate, in PEM"},
	{Name: "key-file", Scope: Setup, Syntax: text("FILE", filled), Help: "the key of the clients' certificate, in PEM"},
	{Name: "source-address", Scope: Setup, List: true, Syntax: text("IP", ipAddress), Help: "a local address to connect from; each has its own ports"},

	{Name: "engine", Scope: Setup, Default: "local", Syntax: choice("local", "swarm"), Help: "where the load comes from"},
	{Name: "workers", Scope: Setup, Syntax: count(1, 10_000), Help: "how many swarm workers share the load (default 2)"},
	{Name: "image", Scope: Setup, Syntax: text("NAME", filled), Help: "the swarm workers' image, in a registry"},
	{Name: "metrics", Scope: Setup, Syntax: text("ADDR", listenAddress), Help: "serve live Prometheus metrics at this address"},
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

// otherWords maps what other tools call a setting to its key.
var otherWords = map[string]string{
	"payload": "size", "payload-size": "size", "message-size": "size", "interval": "rate", "runs": "repeat", "repetitions": "repeat",
	"host": "broker", "url": "broker", "target": "broker", "user": "username", "output": "out", "connections": "clients",
	"consumers": "subscribers", "producers": "publishers", "session": "persistent", "clean-session": "persistent",
	"filter": "topics", "filters": "topics", "routing-key": "topics", "heartbeat": "keep-alive", "inflight": "window",
}

// Suggest returns "; did you mean X?" for the nearest of the names, or nothing where none is near.
func Suggest(word string, names []string) string {
	word = strings.NewReplacer("_", "-", " ", "-").Replace(strings.ToLower(fmt.Sprintf("%.60s", word)))
	best, least := "", max(2, len(word)/3)+1
	for _, name := range names {
		distance := levenshtein.ComputeDistance(word, strings.ToLower(name))
		if otherWords[word] == name {
			distance = 0
		}
		if distance < least {
			best, least = name, distance
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}
