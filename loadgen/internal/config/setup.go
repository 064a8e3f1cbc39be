package config

import (
	"mqlab/loadgen/internal/spec"
)

const defaultWorkers = 2

const onlyForStarted = "this is for a broker that mqlab starts, not for a URL"

func newSetup(keys settings) (spec.Setup, error) {
	s := keys.fields().Setup
	if s.Distributed() && s.Workers == 0 {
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

// checkSetup refuses the keys that none of the brokers could use. Each broker takes those that it can use.
func checkSetup(s spec.Setup, keys settings) error {
	urls := countKinds(s, isURL)
	for _, rule := range []rule{
		{urls != 1, []string{"pid", "container"}, "this says what to sample of one broker that already runs; give exactly one broker as a URL"},
		{urls == len(s.Brokers), []string{"port", "env", "arg", "config", "cpus", "memory"}, onlyForStarted},
		{countKinds(s, usesTLS) == 0, []string{"ca-file", "cert-file", "key-file"}, "this is for TLS; give the broker as an " + schemes(usesTLS) + " URL"},
		{s.CertFile == "", []string{"key-file"}, "a key needs its certificate; set cert-file too"},
		{!s.Distributed(), []string{"workers", "image"}, "this is for the swarm; set engine to swarm (a broker's image is --broker image:NAME)"},
	} {
		for _, name := range rule.keys {
			if rule.violated && len(keys[name].values) > 0 {
				return keys[name].errorf("%s", rule.why)
			}
		}
	}
	return nil
}
