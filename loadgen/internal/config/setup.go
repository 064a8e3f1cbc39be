package config

import (
	"slices"
	"strings"

	"mqlab/loadgen/internal/spec"
)

const defaultWorkers = 2

func newSetup(keys settings) (spec.Setup, error) {
	s := spec.Setup{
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
	if err = checkSetup(s, keys); err != nil {
		return s, err
	}
	if s.Env, err = readEnv(keys["env"]); err != nil {
		return s, err
	}
	s.Password, err = readPassword(keys)
	s.Secrets = secretsOf(s)
	return s, err
}

// check refuses the keys that would have no effect.
func checkSetup(s spec.Setup, keys settings) error {
	var remote, secure int
	for _, b := range s.Brokers {
		if form, _ := formOf(b); isRemote(b) {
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
func hasThreshold(s spec.Setup, metric string) bool {
	return slices.ContainsFunc(s.Thresholds, func(t string) bool { return strings.Contains(t, metric) })
}
