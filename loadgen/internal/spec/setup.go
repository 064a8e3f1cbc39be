package spec

import "net/url"

// MaxSecret is the size of the largest file that can be sent to a worker or to a broker on another machine. It is the limit of a Swarm secret.
const MaxSecret = 500<<10 - 1

// Setup is the part of a scenario that all its cases share: where to run, how often, and what must hold.
type Setup struct {
	Name, Description string
	Repeat            int
	Thresholds        []string
	// Out is the result folder; empty is the default one.
	Out string

	// Brokers is never empty.
	Brokers []Broker
	// PID or Container says what to sample of a broker that already runs.
	PID       int
	Container string
	// Port, Env, Args and Config (a file, as "PATH" or "PATH:PATH-IN-CONTAINER") are for a broker that mqlab starts.
	Port   int
	Env    []string
	Args   []string
	Config string
	// CPUs and MemoryBytes cap it; zero is no cap.
	CPUs        float64
	MemoryBytes int64
	// BrokerCores is how many cores are set aside for it; zero is half of them.
	BrokerCores int

	// Password is resolved from wherever the scenario said it was. It must never be written anywhere.
	Username, Password        string
	CAFile, CertFile, KeyFile string
	SourceAddresses           []string

	// Engine is "local" or "swarm". Image is the workers' image, where the nodes pull it from a registry.
	Engine  string
	Workers int
	Image   string
	// Metrics is the address at which to serve live Prometheus metrics, if any.
	Metrics string

	// Secrets holds the password, and the values of the variables whose names say that they are secret.
	Secrets []string
}

// Broker is one --broker.
type Broker struct {
	// Label is safe as a folder name, and differs from the others' even where case is ignored.
	Label string
	// Target is as the user gave it, so a URL in it may hold a password. Empty is the bundled broker.
	Target string
	// URL is nil for a broker that mqlab starts.
	URL *url.URL
}

// Secure reports whether the broker is at a URL with TLS.
func (b Broker) Secure() bool {
	return b.URL != nil && (b.URL.Scheme == "mqtts" || b.URL.Scheme == "wss" || b.URL.Scheme == "amqps")
}
