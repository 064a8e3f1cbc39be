package key

import (
	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
)

// PerBroker names the keys that each broker may have for itself.
var PerBroker = []string{"transport", "port", "env", "arg", "config", "durable", "nodes", "cpus", "memory", "pid", "container"}

// keyExchange also reads the names that results and OpenSSL have for the curves.
var keyExchange = choice("x25519", "p256 p-256 curvep256 secp256r1 prime256v1", "p384 p-384 curvep384 secp384r1", "p521 p-521 curvep521 secp521r1", "x25519mlkem768")

// setupKeys say where a scenario runs, and how often.
var setupKeys = []Key{
	{Name: "repeat", Scope: Setup, Default: "10", Common: true, Syntax: count(1, 100_000), Help: "repetitions", Set: func(f *Fields, v Value) { f.Setup.Repeat = v.count() }},
	{Name: "threshold", Scope: Setup, List: true, Syntax: text("LIMIT", threshold), Help: "a limit that must hold, such as 'latency_p99_ms<50'", Set: func(f *Fields, v Value) { f.Setup.Thresholds = append(f.Setup.Thresholds, v.Text) }},
	{Name: "out", Scope: Setup, Syntax: text("DIR"), Help: "the result folder (default results/NAME/TIME)", Set: func(f *Fields, v Value) { f.Setup.Out = v.Text }},

	{Name: "broker", Scope: Setup, List: true, Syntax: text("[LABEL=]TARGET"), Help: target.Forms(func(spec.Kind) bool { return true }) + "; URLs joined by commas are the nodes of one broker (default: the bundled broker)"},
	{Name: "broker-option", Scope: Flag, List: true, Syntax: text("LABEL.KEY=VALUE"), Help: "one broker's own " + target.Alternatives(PerBroker) + ", as in mosquitto.config=a.conf"},
	{Name: "pid", Scope: Setup, List: true, Replaces: []string{"container"}, Syntax: perNode(count(1, 1<<31-1)), Help: "the process to sample, for each node of a broker that already runs"},
	{Name: "container", Scope: Setup, List: true, Replaces: []string{"pid"}, Syntax: perNode(text("NAME", notEmpty)), Help: "the container to sample, for each node of a broker that already runs"},
	{Name: "transport", Scope: Setup, Syntax: choice("tcp", "tls ssl", "ws websocket", "wss"), Help: "how the clients reach a broker that mqlab starts (default tcp)", Set: func(f *Fields, v Value) { f.Setup.Transport = spec.Transport(v.Text) }},
	{Name: "port", Scope: Setup, Syntax: count(1, 65535), Help: "the port that a started broker listens on", Set: func(f *Fields, v Value) { f.Setup.Port = v.count() }},
	{Name: "env", Scope: Setup, List: true, Syntax: text("NAME[=VALUE]", variable), Help: "an environment variable for a broker that mqlab starts"},
	{Name: "arg", Scope: Setup, List: true, Syntax: text("TEXT"), Help: "an argument for a broker that mqlab starts", Set: func(f *Fields, v Value) { f.Setup.Args = append(f.Setup.Args, v.Text) }},
	{Name: "config", Scope: Setup, Syntax: text("FILE[:PATH]", notEmpty), Help: "a configuration file for a broker that mqlab starts, and its path in the container", Set: func(f *Fields, v Value) { f.Setup.Config = v.Text }},
	{Name: "durable", Scope: Setup, Default: "false", Syntax: boolean, Help: "start the broker with its configuration for keeping messages on disk", Set: func(f *Fields, v Value) { f.Setup.Durable = v.isTrue() }},
	{Name: "nodes", Scope: Setup, Syntax: count(1, maxClusterSize), Help: "start " + target.Forms(func(k spec.Kind) bool { return k.Clusters }) + " as a cluster of this many nodes (default 1)"},
	{Name: "cpus", Scope: Setup, Syntax: cores, Help: "cap the broker's CPU, in cores", Set: func(f *Fields, v Value) { f.Setup.CPUs = v.number() }},
	{Name: "memory", Scope: Setup, Syntax: numeric("SIZE", "bytes", quantity.Size, quantity.FormatSize, minMemory, 1<<50), Help: "cap the broker's memory", Set: func(f *Fields, v Value) { f.Setup.MemoryBytes = int64(v.number()) }},
	{Name: "broker-cores", Scope: Setup, Syntax: count(1, 4096), Help: "cores set aside for the broker (default: half)", Set: func(f *Fields, v Value) { f.Setup.BrokerCores = v.count() }},

	{Name: "ca-file", Scope: Setup, Syntax: text("FILE", notEmpty), Help: "certificates to trust, in PEM", Set: func(f *Fields, v Value) { f.Setup.CAFile = v.Text }},
	{Name: "insecure", Scope: Setup, Default: "false", Syntax: boolean, Help: "do not verify the broker's certificate", Set: func(f *Fields, v Value) { f.Setup.Insecure = v.isTrue() }},
	{Name: "key-exchange", Scope: Setup, Syntax: keyExchange, Help: "the only TLS key exchange that the clients offer (default: the broker chooses)", Set: func(f *Fields, v Value) { f.Setup.KeyExchange = spec.KeyExchange(v.Text) }},
	{Name: "source-address", Scope: Setup, List: true, Syntax: text("IP", ipAddress), Help: "a local address to connect from; each has its own ports", Set: func(f *Fields, v Value) { f.Setup.SourceAddresses = append(f.Setup.SourceAddresses, v.Text) }},

	{Name: "engine", Scope: Setup, Default: "local", Syntax: choice("local", "swarm"), Help: "where the load comes from", Set: func(f *Fields, v Value) { f.Setup.Engine = v.Text }},
	{Name: "workers", Scope: Setup, Syntax: count(1, 10_000), Help: "how many swarm workers share the load (default 2)", Set: func(f *Fields, v Value) { f.Setup.Workers = v.count() }},
	{Name: "image", Scope: Setup, Syntax: text("NAME", notEmpty), Help: "the swarm workers' image, in a registry", Set: func(f *Fields, v Value) { f.Setup.Image = v.Text }},
	{Name: "metrics", Scope: Setup, Syntax: text("ADDR", listenAddress), Help: "serve live Prometheus metrics at this address", Set: func(f *Fields, v Value) { f.Setup.Metrics = v.Text }},
}
