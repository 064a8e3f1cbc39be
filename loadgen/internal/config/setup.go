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
	if err = applyBrokerEntries(&s, keys); err != nil {
		return s, err
	}
	if err = checkSetup(s, keys); err != nil {
		return s, err
	}
	if s.Env, err = readEnv(keys["env"]); err != nil {
		return s, err
	}
	s.Password, err = readPassword(keys)
	s.Secrets, s.Warnings = secretsOf(s), sharedConfigWarnings(s, keys)
	if s.Insecure && s.CAFile != "" { // in Mosquitto's clients, --insecure skips only the check of the name
		s.Warnings = append(s.Warnings, keys["ca-file"].subject()+" has no effect: with insecure, neither the certificate's authority nor its name is checked.")
	}
	return s, err
}

// checkSetup refuses the keys that none of the brokers could use. Each broker takes those that it can use.
func checkSetup(s spec.Setup, keys settings) error {
	needsTLS := "this is for TLS; give the broker as an " + schemes(usesTLS) + " URL, or set transport"
	for _, rule := range []rule{
		{countKinds(s, isURL) == len(s.Brokers), startKeys, onlyForStarted},
		{!s.UsesTLS(), []string{"ca-file", "cert-file", "key-file", "key-exchange"}, needsTLS},
		{!s.UsesTLS() && s.Insecure, []string{"insecure"}, needsTLS},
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
