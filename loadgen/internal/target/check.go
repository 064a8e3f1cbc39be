package target

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"mqlab/loadgen/internal/spec"
)

// The least caps that Docker and the kernel accept.
const (
	minCPUs        = 0.01
	minMemoryBytes = 6 << 20
)

// Check refuses bad options, naming the flag. It is quick, changes nothing, and needs neither Docker nor a peer.
func Check(o Options) error {
	return secretsOf(o).error(check(o))
}

func check(o Options) error {
	k, rest, err := kindOf(o.Broker.Target)
	if err != nil {
		return err
	}
	if k.only != "" && k.only != o.protocol() {
		return fmt.Errorf("--broker: %s is for %s, but the scenario's clients speak %s", strings.Replace(k.name, ":", "://", 1), k.only, o.protocol())
	}
	if err := checkUse(o); err != nil {
		return err
	}
	if err := checkSwarm(o, k); err != nil {
		return err
	}
	if err := checkValues(o.Setup); err != nil {
		return err
	}
	if k.check != nil {
		return k.check(o, rest)
	}
	return nil
}

func (o Options) protocol() protocol {
	if o.AMQP {
		return amqp
	}
	return mqtt
}

// checkUse refuses an option that none of the experiment's brokers could use. Each broker takes those that it can.
func checkUse(o Options) error {
	s := o.Setup
	brokers := s.Brokers
	if !slices.Contains(brokers, o.Broker) {
		brokers = append([]spec.Broker{o.Broker}, brokers...)
	}
	var urls int
	var started, configurable, commands, images, secure bool
	for _, broker := range brokers {
		k, _, err := kindOf(broker.Target)
		if err != nil {
			return err
		}
		if k.place == elsewhere {
			urls++
		}
		started = started || k.place != elsewhere
		command := k.name == "exec:"
		configurable = configurable || k.config && (!command || mentions("{config}", []string{broker.Target}, s.Args, s.Env))
		commands, images = commands || command, images || k.name == "image:"
		secure = secure || slices.Contains([]string{"mqtts:", "wss:", "amqps:"}, k.name)
	}
	_, inside := splitConfig(s.Config)
	const (
		forURL     = "says what to sample of a broker that already runs, so it needs exactly one --broker that is a URL"
		forStarted = "is for a broker that mqlab starts, not for one at a URL"
		forTLS     = "is for TLS, so it needs a --broker with mqtts://, wss:// or amqps://"
	)
	for _, use := range []struct {
		flag          string
		given, usable bool
		why           string
	}{
		{"--pid", s.PID != 0, s.Container == "", "and --container both say what to sample; give one"},
		{"--pid", s.PID != 0, urls == 1, forURL},
		{"--container", s.Container != "", urls == 1, forURL},
		{"--port", s.Port != 0, started, forStarted},
		{"--env", len(s.Env) > 0, started, forStarted},
		{"--arg", len(s.Args) > 0, started, forStarted},
		{"--cpus", s.CPUs != 0, started, forStarted},
		{"--memory", s.MemoryBytes != 0, started, forStarted},
		{"--broker-cores", s.BrokerCores != 0, started, forStarted},
		{"--config:", s.Config != "" && commands, configurable, "the command of exec: has no {config} to stand for the file's path"},
		{"--config:", inside != "", images, "a path in a container is for image:"},
		{"--config", s.Config != "", configurable, "is for exec:, image:, mosquitto, nats or rabbitmq; the bundled broker takes --arg"},
		{"--ca-file", s.CAFile != "", secure, forTLS},
		{"--cert-file", s.CertFile != "", secure, forTLS},
		{"--key-file", s.KeyFile != "", secure, forTLS},
	} {
		if use.given && !use.usable {
			return errors.New(use.flag + " " + use.why)
		}
	}
	return nil
}

func checkValues(s spec.Setup) error {
	switch {
	case s.Port < 0 || s.Port > math.MaxUint16:
		return fmt.Errorf("--port: %d is not between 1 and 65535", s.Port)
	case s.CPUs != 0 && !(s.CPUs >= minCPUs && s.CPUs <= math.MaxUint16):
		return fmt.Errorf("--cpus: %g is not a number of cores from %g up", s.CPUs, minCPUs)
	case s.MemoryBytes != 0 && s.MemoryBytes < minMemoryBytes:
		return fmt.Errorf("--memory: %d bytes is below the least cap, 6 MiB", s.MemoryBytes)
	}
	for i, entry := range s.Env {
		// The entry is not shown: it may be a password that lacks its name.
		if name, _, ok := strings.Cut(entry, "="); !ok || name == "" {
			return fmt.Errorf("--env: entry %d is not of the form NAME=VALUE", i+1)
		}
	}
	_, err := readConfig(s.Config)
	return err
}

// checkSwarm refuses what cannot be done where the clients run on other machines.
func checkSwarm(o Options, k kind) error {
	s := o.Setup
	if s.Engine != "swarm" {
		return nil
	}
	switch config, unreadable := readConfig(s.Config); {
	case config.inside != "" && unreadable == nil && (config.text == "" || len(config.text) > spec.MaxSecret):
		return fmt.Errorf("--config: %s has %d bytes, but travels as a Swarm secret, which holds from 1 byte to 500 KiB", config.path, len(config.text))
	case k.place == inProcess:
		return fmt.Errorf("--broker: %s runs on this machine, out of the workers' reach; with --engine swarm give a URL, container or image:NAME", k.name)
	case s.BrokerCores != 0:
		return errors.New("--broker-cores: Swarm cannot hold a container to cores; the broker gets a node of its own, and --cpus caps it")
	case k.place == inContainer && s.Password != "" && mentions("{password}", s.Args, s.Env):
		return errors.New("{password} in --arg or --env would show your password in the service's description; " +
			"put it in --config, which travels as a secret, or give none, so that mqlab makes one up")
	}
	return nil
}
