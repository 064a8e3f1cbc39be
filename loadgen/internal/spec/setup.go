package spec

import (
	"cmp"
	"slices"
)

// MaxSecret is the size of the largest file that can be sent to a worker or to a broker on another machine. It is the limit of a Swarm secret.
const MaxSecret = 500<<10 - 1

// Setup is the part of a scenario that all its cases share: where to run, how often, and the thresholds.
type Setup struct {
	Name, Description string
	Repeat            int
	Thresholds        []string
	// Out is the result folder; empty is the default one.
	Out string

	// Brokers is never empty.
	Brokers []Target
	// The fields from here to MemoryBytes are the brokers' defaults. For gives them one broker's values.
	//
	// PIDs or Containers says what to sample of a broker that already runs. It has a value for each node, which is zero if that is not sampled.
	PIDs       []int
	Containers []string
	// Transport is for a broker that mqlab starts; empty is TCP.
	Transport Transport
	// Port, Env, Args and Config (a file, as "PATH" or "PATH:PATH-IN-CONTAINER") are for a broker that mqlab starts.
	Port   int
	Env    []string
	Args   []string
	Config string
	// Durable starts that broker with its configuration for keeping messages on disk.
	Durable bool
	// CPUs and MemoryBytes cap that broker; zero is no cap.
	CPUs        float64
	MemoryBytes int64
	// BrokerCores is how many cores are reserved for that broker; zero is half of them.
	BrokerCores int

	// Password is the password itself, from whichever source the scenario names. It must never be written anywhere.
	Username, Password        string
	CAFile, CertFile, KeyFile string
	SourceAddresses           []string
	// Insecure means that the clients do not verify the broker's certificate.
	Insecure    bool
	KeyExchange KeyExchange
	// Throwaway, if set, takes the place of CAFile. An experiment makes it if it starts a broker with TLS.
	Throwaway *Throwaway

	// Engine is "local" or "swarm". Image is the workers' image, where the nodes pull it from a registry.
	Engine  string
	Workers int
	Image   string
	// Metrics is the address at which to serve live Prometheus metrics, if any.
	Metrics string

	// Secrets holds the password, those that clients have of their own, and the values of the variables whose names say that they are secret.
	Secrets []string
	// Warnings are sentences about the set-up, to be shown before the run.
	Warnings []string
}

// Distributed reports whether the clients run on workers, and not in this process.
func (s Setup) Distributed() bool { return s.Engine != "" && s.Engine != "local" }

// For returns the set-up as it applies to one of its brokers.
func (s Setup) For(b Target) Setup {
	if own := b.Options; own != nil {
		s.PIDs, s.Containers, s.Transport = own.PIDs, own.Containers, own.Transport
		s.Port, s.Env, s.Args, s.Config, s.CPUs, s.MemoryBytes = own.Port, own.Env, own.Args, own.Config, own.CPUs, own.MemoryBytes
		s.Durable = own.Durable
	}
	return s
}

// Transports returns the transport of each of a broker's nodes.
func (s Setup) Transports(b Target) (transports []Transport) {
	if b.URL == nil {
		return []Transport{cmp.Or(s.For(b).Transport, TCP)}
	}
	for _, u := range b.URLs() {
		transports = append(transports, TransportOf(u.Scheme))
	}
	return transports
}

// Secure reports whether the clients reach any node of the broker over TLS.
func (s Setup) Secure(b Target) bool { return slices.ContainsFunc(s.Transports(b), Transport.Secure) }

// UsesTLS reports whether the clients reach any of the brokers over TLS.
func (s Setup) UsesTLS() bool { return slices.ContainsFunc(s.Brokers, s.Secure) }
