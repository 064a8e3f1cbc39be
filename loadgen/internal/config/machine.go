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
	err := checkMachine(s.setup)
	if err == nil {
		return nil
	}
	// An error that begins with a flag is about that key. If a file set the key, its line is named instead.
	flag, why, _ := strings.Cut(err.Error(), ": ")
	if given := s.keys[strings.TrimPrefix(flag, "--")]; given.at.file != "" {
		return given.errorf("%s%.0w", why, err) // %.0w prints nothing, and keeps the cause for errors.Is
	}
	return err
}

func checkMachine(setup spec.Setup) error {
	file, unreadable := target.ReadConfig(setup)
	shared := cmp.Or(checkOptions(setup, file), unreadable)
	for _, b := range setup.Brokers {
		if err := cmp.Or(shared, checkSwarm(b, setup, file), checkTarget(b, setup, file)); err != nil {
			return target.HideSecrets(target.Options{Broker: b, Setup: setup}, err)
		}
	}
	if setup.Distributed() {
		setup.SourceAddresses = nil // they belong to the workers' nodes
	}
	_, err := driver.NewEndpoint(&url.URL{}, setup)
	return err
}

// checkOptions refuses options that none of the brokers could use.
func checkOptions(s spec.Setup, file target.Config) error {
	configurable := func(k spec.Kind) bool { return k.Config != spec.ConfigUnused }
	inContainer := func(k spec.Kind) bool { return k.Config == spec.ConfigInContainer }
	unusedFile := s.Config != "" && !slices.ContainsFunc(s.Brokers, func(b spec.Target) bool {
		return configurable(b.Kind) && (b.Kind.Config != spec.ConfigByVariable || target.Mentions("{config}", s, b.Argument))
	})
	switch command := slices.IndexFunc(s.Brokers, func(b spec.Target) bool { return b.Kind.Config == spec.ConfigByVariable }); {
	case s.BrokerCores != 0 && countKinds(s, isURL) == len(s.Brokers):
		return errors.New("--broker-cores: " + onlyForStarted)
	case unusedFile && command >= 0:
		return fmt.Errorf("--config: the command of %s has no {config} to stand for the file's path", s.Brokers[command].Kind.Name)
	case file.Inside != "" && countKinds(s, inContainer) == 0:
		return errors.New("--config: a path in a container is for " + target.Forms(inContainer))
	case unusedFile:
		return fmt.Errorf("--config is for %s; the bundled broker takes --arg", target.Forms(configurable))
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
		_, err = target.FindProcess(s.PID)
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
