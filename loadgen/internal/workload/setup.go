package workload

import (
	"slices"
	"strings"
)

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
}

// Broker is one --broker.
type Broker struct {
	// Label is safe as a folder name, and differs from the others' even where case is ignored.
	Label string
	// Target is as the user gave it, so a URL in it may hold a password. Empty is the bundled broker.
	Target string
}

const defaultWorkers = 2

func newSetup(keys settings) (Setup, error) {
	s := Setup{
		Name: keys.text("name"), Description: keys.text("description"),
		Repeat: keys.count("repeat"), Thresholds: keys["threshold"].texts(), Out: keys.text("out"),
		PID: keys.count("pid"), Container: keys.text("container"),
		Port: keys.count("port"), Args: keys["arg"].texts(), Config: keys.text("config"),
		CPUs: keys.number("cpus"), MemoryBytes: int64(keys.number("memory")), BrokerCores: keys.count("broker-cores"),
		Username: keys.text("username"), SourceAddresses: keys["source-address"].texts(),
		CAFile: keys.text("ca-file"), CertFile: keys.text("cert-file"), KeyFile: keys.text("key-file"),
		Engine: keys.text("engine"), Workers: keys.count("workers"), Image: keys.text("image"), Metrics: keys.text("metrics"),
	}
	if s.Engine == "swarm" && s.Workers == 0 {
		s.Workers = defaultWorkers
	}
	var err error
	if s.Brokers, err = readBrokers(keys["broker"]); err != nil {
		return s, err
	}
	if err = s.check(keys); err != nil {
		return s, err
	}
	if s.Env, err = readEnv(keys["env"]); err != nil {
		return s, err
	}
	s.Password, err = readPassword(keys)
	return s, err
}

// check refuses the keys that would have no effect.
func (s Setup) check(keys settings) error {
	var remote, secure int
	for _, b := range s.Brokers {
		if form, _ := b.form(); b.remote() {
			remote++
			if form == "mqtts://" || form == "wss://" || form == "amqps://" {
				secure++
			}
		}
	}
	for _, rule := range []struct {
		applies bool
		keys    []string
		why     string
	}{
		{remote == 1, []string{"pid", "container"}, "this says what to sample of one broker that already runs; give exactly one broker as a URL"},
		{remote < len(s.Brokers), []string{"port", "env", "arg", "config", "cpus", "memory"}, "this is for a broker that mqlab starts, not for a URL"},
		{secure > 0, []string{"ca-file", "cert-file", "key-file"}, "this is for TLS; give the broker as an mqtts://, wss:// or amqps:// URL"},
		{s.CertFile != "", []string{"key-file"}, "a key needs its certificate; set cert-file too"},
		{s.Engine == "swarm", []string{"workers", "image"}, "this is for the swarm; set engine to swarm (a broker's image is --broker image:NAME)"},
	} {
		for _, name := range rule.keys {
			if !rule.applies && len(keys[name].values) > 0 {
				return keys[name].errorf("%s", rule.why)
			}
		}
	}
	return nil
}

// limits reports whether a threshold names the metric.
func (s Setup) limits(metric string) bool {
	return slices.ContainsFunc(s.Thresholds, func(t string) bool { return strings.Contains(t, metric) })
}
