// Package subject groups the scenario's keys by what they are about, for the help of the commands and for docs/keys.md.
package subject

// Subject is a heading, and the names of the keys under it.
type Subject struct {
	Title string
	Keys  []string
}

// All has every key once, in the order in which a new user is likely to need them.
var All = []Subject{
	{"Experiment", []string{"repeat", "threshold", "out", "case", "name", "description", "seed", "metrics"}},
	{"Brokers", []string{"broker", "broker-option", "pid", "container"}},
	{"Clients and groups", []string{"clients", "publishers", "subscribers", "protocol", "driver", "role", "count", "share", "node"}},
	{"Phases", []string{"duration", "baseline", "warmup", "drain", "cooldown", "waves", "sample-interval"}},
	{"Publishing", []string{"rate", "arrivals", "messages", "qos", "retain", "window", "transient", "tolerate-refusals"}},
	{"Payloads", []string{"size", "text", "payload", "payload-file", "tolerate-rewrites"}},
	{"Topics and subscribing", []string{"topics", "choose", "subscribe", "expect-topics", "consume-delay", "topic-prefix", "random-prefix"}},
	{"Connections and sessions", []string{"connect-rate", "keep-alive", "persistent", "stay", "away", "offline", "leave", "will", "source-address", "tolerate-connect-failures"}},
	{"Faults", []string{"fault", "reconnect"}},
	{"AMQP", []string{"exchange", "exchange-name", "queue", "queue-type", "queue-arg", "confirm", "ack-every", "prefetch", "property"}},
	{"Starting a broker", []string{"config", "arg", "env", "port", "durable", "nodes", "cpus", "memory", "broker-cores"}},
	{"Logins and client ids", []string{"username", "password", "password-env", "password-file", "client-id", "identities"}},
	{"TLS and WebSocket", []string{"transport", "ca-file", "cert-file", "key-file", "insecure", "key-exchange"}},
	{"Distributed runs", []string{"engine", "workers", "image"}},
}
