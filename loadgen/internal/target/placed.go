package target

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	"mqlab/loadgen/internal/swarm"
	"mqlab/record"
)

// checkSwarm refuses what cannot be done where the clients run on other machines.
func checkSwarm(o Options, k kind) error {
	s := o.Setup
	if s.Engine != "swarm" {
		return nil
	}
	switch config, unreadable := readConfig(s.Config); {
	case config.inside != "" && unreadable == nil && (config.text == "" || len(config.text) > swarm.MaxSecret):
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

// ForSwarm says what a swarm needs to know of brokers that have been checked.
func ForSwarm(all []Options) (b swarm.Brokers) {
	for _, o := range all {
		u, err := url.Parse(o.Broker.Target)
		if k, _, _ := kindOf(o.Broker.Target); k.place != elsewhere || err != nil {
			b.Placed = true
			continue
		}
		password, _ := u.User.Password()
		b.Passwords = append(b.Passwords, password)
		b.Secure = b.Secure || u.Scheme == "mqtts" || u.Scheme == "wss" || u.Scheme == "amqps"
		ip := net.ParseIP(u.Hostname())
		b.Loopback = b.Loopback || ip.IsLoopback() || ip.IsUnspecified() || strings.EqualFold(u.Hostname(), "localhost")
	}
	return b
}

// placed is a broker whose container Swarm runs.
type placed struct {
	*image
	source *swarm.Image
}

// openPlaced opens an image, or with no name the bundled broker.
func openPlaced(ctx context.Context, o Options, name string) (launcher, error) {
	if name == "" {
		return &placed{&image{Options: o, bundled: true, version: versionOf(ctx, o.Executable, "--version")}, o.Swarm.Image}, nil
	}
	l, err := openImage(ctx, o, name)
	if err != nil {
		return nil, err
	}
	defer l.Close()
	p := &placed{image: l.(*image)}
	found, err := p.engine.ImageInspect(ctx, p.name)
	p.source = swarm.BrokerImage(name, found.InspectResponse)
	return p, err
}

func (p *placed) launch(ctx context.Context) (*instance, error) {
	port := p.port()
	if p.bundled {
		port = p.Setup.Port // any will do, and the node may have a broker of its own
	}
	room, err := p.Swarm.Prepare(ctx, port)
	if err != nil {
		return nil, err
	}
	user := newLogin(p.Options)
	user.password = p.Swarm.Password
	spec, logsIn := p.spec(room.Port, user)
	least, ample := p.files()
	if spec.OpenFiles = min(ample, room.Files); spec.OpenFiles < least {
		return nil, fmt.Errorf("%d clients need about %d open files in the broker, but its node allows a container %d; "+
			"raise that with LimitNOFILE in docker.service", p.Clients, least, room.Files)
	}
	b, err := p.Swarm.Place(ctx, p.source, spec)
	if err != nil {
		return nil, secrets{user.password}.error(err)
	}
	return &instance{
		url:         p.address(b.Address, user, logsIn),
		description: record.Broker{Kind: record.Container, Version: p.version, Config: p.config.text, Path: b.Path},
		secrets:     secrets{user.password},
		life:        b,
		meter:       b.Meter,
		log:         b.Log,
		stop:        b.Remove,
	}, nil
}

func (*placed) Close() error { return nil }
