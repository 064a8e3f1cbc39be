package spec

import "slices"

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
	// PID or Container says what to sample of a broker that already runs.
	PID       int
	Container string
	// Port, Env, Args and Config (a file, as "PATH" or "PATH:PATH-IN-CONTAINER") are for a broker that mqlab starts.
	Port   int
	Env    []string
	Args   []string
	Config string
	// CPUs and MemoryBytes cap that broker; zero is no cap.
	CPUs        float64
	MemoryBytes int64
	// BrokerCores is how many cores are reserved for that broker; zero is half of them.
	BrokerCores int

	// Password is the password itself, from whichever source the scenario names. It must never be written anywhere.
	Username, Password        string
	CAFile, CertFile, KeyFile string
	SourceAddresses           []string

	// Engine is "local" or "swarm". Image is the workers' image, where the nodes pull it from a registry.
	Engine  string
	Workers int
	Image   string
	// Metrics is the address at which to serve live Prometheus metrics, if any.
	Metrics string

	// Secrets holds the password, those that clients have of their own, and the values of the variables whose names say that they are secret.
	Secrets []string
}

// Distributed reports whether the clients run on workers, and not in this process.
func (s Setup) Distributed() bool { return s.Engine != "" && s.Engine != "local" }

// For returns the set-up as it applies to one of its brokers.
func (s Setup) For(Target) Setup { return s }

// UsesTLS reports whether the clients reach any of the brokers over TLS.
func (s Setup) UsesTLS() bool { return slices.ContainsFunc(s.Brokers, Target.Secure) }
