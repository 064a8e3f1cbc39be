package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"path"
	"runtime"
	"slices"
	"strings"

	"github.com/distribution/reference"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// Check reports whether the scenario can run on this machine: it reads the files, and looks for the process, the revisions and the
// source addresses. It is quick, changes nothing, and needs neither Docker nor a peer. Its errors show no secret.
func (s *Scenario) Check() error {
	entries, _ := brokerEntries(s.keys, s.setup.Brokers) // Parse has reported any error
	if err := checkLabels(s.keys["broker-option"], s.setup.Brokers); err != nil {
		return err
	}
	// The brokers that have no configuration of their own are checked together, since each takes what it can use.
	sharing := s.setup
	sharing.Brokers = nil
	for i, b := range s.setup.Brokers {
		if !entries[i].has("config") {
			sharing.Brokers = append(sharing.Brokers, b)
		}
	}
	for i, b := range s.setup.Brokers {
		setup := s.setup.For(b)
		if setup.Brokers = sharing.Brokers; entries[i].has("config") {
			setup.Brokers = []spec.Target{b}
		}
		if slices.ContainsFunc(s.cases, func(c spec.Case) bool { return c.Load.Protocol == spec.MQTT5 }) {
			if err := target.CheckMQTT5(b); err != nil {
				return s.locate(fmt.Errorf("--broker: %w", err), nil)
			}
		}
		if err := checkBroker(b, setup, s.cases[0].Load.Protocol); err != nil {
			return s.locate(target.HideSecrets(target.Options{Broker: b, Setup: setup}, err), entries[i])
		}
	}
	return cmp.Or(s.locate(checkShared(s.setup), nil), s.checkFaultsAreAvailable())
}

// locate names the line of the file, or the broker's own option, that set the key which an error is about. Such an error begins with a flag.
func (s *Scenario) locate(err error, own settings) error {
	if err == nil {
		return nil
	}
	flag, why, _ := strings.Cut(err.Error(), ": ")
	given, isOwn := own[strings.TrimPrefix(flag, "--")]
	if !isOwn {
		given = s.keys[strings.TrimPrefix(flag, "--")]
	}
	if isOwn || given.at.file != "" {
		return given.errorf("%s%.0w", why, err) // %.0w prints nothing, and keeps the cause for errors.Is
	}
	return err
}

// checkBroker checks one broker with its own set-up, whose Brokers are those that have the same configuration.
func checkBroker(b spec.Target, s spec.Setup, protocol spec.Protocol) error {
	file, unreadable := target.ReadConfig(s)
	return cmp.Or(checkConfigIsUsed(s, file), unreadable, checkSwarm(b, s, file), checkTarget(b, s, file), checkTransport(b, s, protocol))
}

// checkShared checks the keys that no broker can have for itself.
func checkShared(s spec.Setup) error {
	ownCertificate := func(b spec.Target) bool { return s.Secure(b) && !target.UsesThrowaway(b, s.For(b)) }
	switch {
	case s.BrokerCores != 0 && countKinds(s, isURL) == len(s.Brokers):
		return errors.New("--broker-cores: " + onlyForStarted)
	case s.CAFile != "" && !slices.ContainsFunc(s.Brokers, ownCertificate):
		return errors.New("--ca-file: the broker gets a throwaway certificate, which the clients trust already; this is for a broker with a certificate of its own")
	}
	if s.Distributed() {
		s.SourceAddresses = nil // they belong to the workers' nodes
	}
	_, err := driver.NewEndpoint(&url.URL{}, s)
	return err
}

// checkConfigIsUsed refuses a configuration that none of the brokers could use.
func checkConfigIsUsed(s spec.Setup, file target.Config) error {
	configurable := func(k spec.Kind) bool { return k.Config != spec.ConfigUnused }
	inContainer := func(k spec.Kind) bool { return k.Config == spec.ConfigInContainer }
	unusedFile := s.Config != "" && !slices.ContainsFunc(s.Brokers, func(b spec.Target) bool { return target.ReadsConfig(b, s.For(b)) })
	switch command := slices.IndexFunc(s.Brokers, func(b spec.Target) bool { return b.Kind.Config == spec.ConfigByVariable }); {
	case unusedFile && command >= 0:
		return fmt.Errorf("--config: the command of %s has no {config} to stand for the file's path", s.Brokers[command].Kind.Name)
	case file.Inside != "" && countKinds(s, inContainer) == 0:
		return errors.New("--config: a path in a container is for " + target.Forms(inContainer))
	case unusedFile && s.Brokers[0].Options != nil:
		return fmt.Errorf("--config: this is for %s; the bundled broker takes arg", target.Forms(configurable))
	case unusedFile:
		return fmt.Errorf("--config is for %s; the bundled broker takes --arg", target.Forms(configurable))
	}
	return nil
}

// checkTransport refuses a transport over which the clients could not reach a broker that mqlab starts.
func checkTransport(b spec.Target, s spec.Setup, protocol spec.Protocol) error {
	given := func(variable string) bool { return target.IsGiven(variable, b, s) }
	switch t := s.Transport; {
	case isURL(b.Kind):
	case t.OverWebSocket() && protocol == spec.AMQP:
		return fmt.Errorf("--transport: %s cannot be reached over %s, since AMQP has no WebSocket transport; use tcp or tls", b.Name(), t)
	case !t.Secure():
		if given("{cert}") && given("{key}") && !given("${cert}") { // the last is a variable of the shell
			return fmt.Errorf("--transport: %s is given {cert} and {key}, which exist only for TLS; set transport to tls or wss", b.Name())
		}
	case given("{cert}") != given("{key}") && !b.Kind.Bundled:
		return fmt.Errorf("--transport: %s is given only one of {cert} and {key}, and needs both", b.Name())
	case !target.UsesThrowaway(b, s) && s.CAFile == "" && !s.Insecure:
		return fmt.Errorf("--transport: %s has no certificate for %s; put {cert} and {key} in its command, arguments or configuration. "+
			"If it has a certificate of its own, give --ca-file or --insecure", b.Name(), t)
	}
	return nil
}

// checkSwarm refuses what cannot be done when the clients run on other machines.
func checkSwarm(b spec.Target, s spec.Setup, file target.Config) error {
	switch {
	case !s.Distributed():
	case file.Inside != "" && (file.Text == "" || len(file.Text) > spec.MaxSecret):
		return fmt.Errorf("--config: %s has %d bytes, but is sent as a Swarm secret, which holds from 1 byte to 500 KiB", file.Path, len(file.Text))
	case b.Kind.Runs == record.Process:
		return fmt.Errorf("--broker: %s runs on this machine, out of the workers' reach; with --engine swarm give %s",
			b.Kind.Name, target.Forms(func(k spec.Kind) bool { return k.Runs != record.Process }))
	case s.BrokerCores != 0:
		return errors.New("--broker-cores: Swarm cannot pin a container to cores; the broker gets a node of its own, and --cpus caps it")
	case b.Kind.Runs == record.Container && s.Password != "" && target.Mentions("{password}", s):
		return errors.New("{password} in --arg or --env would show your password in the service's description; " +
			"put it in --config, which is sent as a secret, or give none, so that mqlab generates one")
	}
	return nil
}

// checkTarget applies the rules that follow from the properties of the target's kind.
func checkTarget(b spec.Target, s spec.Setup, file target.Config) (err error) {
	k := b.Kind
	switch {
	case isURL(k):
		for i := 0; i < len(s.PIDs) && err == nil; i++ {
			_, err = target.FindProcess(s.PIDs[i])
		}
	case k.Argument == spec.GitRevision:
		_, err = target.FindCommit(context.Background(), b.Argument)
	case k.Argument == spec.ImageName:
		if _, err = reference.ParseAnyReference(b.Argument); err != nil {
			err = fmt.Errorf("--broker: %q is no image name, as in image:eclipse-mosquitto:2 (%w)", b.Argument, err)
		}
	}
	pathGiven := k.Config == spec.ConfigByVariable && target.Mentions("{config}", s, b.Argument)
	portInFile := strings.Contains(file.Text, "{port}")
	switch {
	case err != nil:
	case k.NotOnWindows && runtime.GOOS == "windows":
		return fmt.Errorf("--broker: mqlab cannot start %s on Windows; use image:NAME, or start it yourself and give its URL", k.Name)
	case pathGiven && file.Path == "":
		return fmt.Errorf("--broker: the command of %s has {config}, but there is no --config", k.Name)
	case k.Argument == spec.ShellCommand && s.Port == 0 && !target.Mentions("{port}", s, b.Argument) && (!pathGiven || !portInFile):
		return fmt.Errorf("--broker: the command of %s needs {port} where the port to listen on goes, "+
			"as in '%[1]smosquitto -p {port}'; or give its fixed port with --port", k.Name)
	case k.Config == spec.ConfigInContainer && file.Path != "" && (path.Clean(file.Inside) != file.Inside || file.Inside == "/"):
		return fmt.Errorf("--config: an image needs the file's whole path in the container too, as in %s:/etc/broker.conf", file.Path)
	case k.Config == spec.ConfigReplacesOwn && file.Path != "" && s.Port == 0 && !target.Mentions("{port}", spec.Setup{Args: s.Args}, file.Text):
		return fmt.Errorf("--config: %s takes the place of mqlab's configuration, so it needs {port} where the port to listen on goes; "+
			"or give its fixed port with --port", file.Path)
	}
	return err
}
