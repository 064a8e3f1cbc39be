package target

import (
	"context"
	"fmt"

	imagetypes "github.com/moby/moby/api/types/image"

	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/record"
)

// Orchestrator runs brokers' containers on a cluster of machines, such as a Docker Swarm.
type Orchestrator interface {
	// Prepare checks that a port is free on the broker's machine, where zero asks for any.
	// It returns that port, and the most files that a container there may open.
	Prepare(ctx context.Context, port int) (freePort int, maxFiles uint64, err error)
	// Place starts a fresh container, which the caller must remove. An empty name means mqlab's own image.
	// Any other is the user's name for the image that the local engine has found.
	Place(ctx context.Context, name string, found imagetypes.InspectResponse, c docker.Spec) (Placement, error)
	// Warnings returns the reasons why a placed broker's figures may be wrong that follow from the cluster's shape.
	Warnings() []record.Warning
}

// Placement is a container that has started. Address is where clients reach it, and Path describes the network on the way.
type Placement struct {
	Container
	Address, Path string
}

// Container is a broker's running container. Its methods are those of Node, but hide no secrets, and Remove is its Stop.
type Container interface {
	Exited() <-chan struct{}
	Err() error
	Meter(ctx context.Context) (sample.Meter, error)
	Log() string
	Remove() error
}

// placed is a broker whose container the orchestrator runs.
type placed struct {
	*image
	// given is the user's name for the image.
	given string
}

// openPlaced opens an image, or with no name the bundled broker.
func openPlaced(ctx context.Context, o Options, name string) (launcher, error) {
	if name == "" {
		return &placed{image: &image{Options: o, bundled: true, version: versionOf(ctx, o.Executable, "--version")}}, nil
	}
	l, err := openImage(ctx, o, name)
	if err != nil {
		return nil, err
	}
	defer l.Close()
	return &placed{l.(*image), name}, nil
}

func (p *placed) launch(ctx context.Context) (d record.Broker, _ []*node, err error) {
	port := p.port()
	if p.bundled {
		port = p.Setup.Port // any port will do, and the machine may have a broker of its own on the usual one
	}
	port, maxFiles, err := p.Orchestrator.Prepare(ctx, port)
	if err != nil {
		return d, nil, err
	}
	user := newLogin(p.Options)
	container, logsIn := p.spec(port, user)
	least, ample := p.files()
	if container.OpenFiles = min(ample, maxFiles); container.OpenFiles < least {
		return d, nil, fmt.Errorf("%d clients need about %d open files in the broker, but its node allows a container %d; "+
			"raise that with LimitNOFILE in docker.service", p.Clients, least, maxFiles)
	}
	c, err := p.Orchestrator.Place(ctx, p.given, p.found, container)
	if err != nil {
		return d, nil, secrets{user.password}.error(err)
	}
	return p.launched(c, user, logsIn)
}

func (*placed) Close() error { return nil }
