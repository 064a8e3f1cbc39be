package target

import (
	"context"
	"fmt"

	imagetypes "github.com/moby/moby/api/types/image"

	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Orchestrator runs brokers' containers on a cluster of machines, such as a Docker Swarm.
type Orchestrator interface {
	// Prepare checks that a port is free on the broker's machine, where zero asks for any.
	// It returns that port, and the most files that a container there may open.
	Prepare(ctx context.Context, port int) (freePort int, maxFiles uint64, err error)
	// Place starts a fresh container, which the caller must remove. An empty name means mqlab's own image.
	// Any other name is the user's name for the image, and found is the local engine's description of it.
	Place(ctx context.Context, name string, found imagetypes.InspectResponse, c docker.Spec) (Placement, error)
	// PlaceDirectly is Place for a broker that faults will be done to. It runs the container on an engine that this process
	// talks to, at an address that a restart does not change. An empty c.Image means mqlab's own.
	PlaceDirectly(ctx context.Context, c docker.Spec) (DirectPlacement, error)
	// Warnings says why the figures of a broker on this cluster may be wrong because of the cluster's layout.
	Warnings() []record.Warning
}

// Placement is a container that has started. Address is where clients reach it, and Path describes the network on the way.
type Placement struct {
	Container
	Address, Path string
}

// DirectPlacement is a container that has started on an engine that this process talks to.
type DirectPlacement struct {
	*docker.Container
	// OwnMeter, if set, takes the place of the container's Meter, at each of its starts.
	OwnMeter func(ctx context.Context) (sample.Meter, error)
}

// Container is a broker's running container. Its methods are those of Node, but hide no secrets, and Remove is its Stop.
type Container interface {
	Exited() <-chan struct{}
	Err() error
	Meter(ctx context.Context) (sample.Meter, error)
	Log() string
	Remove() error
}

// orchestrated is a broker whose container the orchestrator runs.
type orchestrated struct{ *image }

// openOrchestrated opens the user's image or the bundled broker.
func openOrchestrated(ctx context.Context, o Options) (launcher, error) {
	if o.Broker.Kind.Bundled {
		return &orchestrated{image: &image{Options: o, bundled: true, version: versionOf(ctx, o.Executable, "--version")}}, nil
	}
	l, err := openImage(ctx, o)
	if err != nil {
		return nil, err
	}
	defer l.Close()
	return &orchestrated{l.(*image)}, nil
}

func (p *orchestrated) launch(ctx context.Context) (d record.Broker, _ []*node, err error) {
	port := p.port()
	if p.bundled {
		port = p.Setup.Port // any port will do, and the machine may have a broker of its own on the usual one
	}
	port, maxFiles, err := p.Orchestrator.Prepare(ctx, port)
	if err != nil {
		return d, nil, err
	}
	user := newLogin(p.Options)
	container, needsLogin := p.spec(port, user)
	minimum, preferred := p.fileLimits()
	if container.OpenFiles = min(preferred, maxFiles); container.OpenFiles < minimum {
		return d, nil, fmt.Errorf("%d clients need about %d open files in the broker, but its node allows a container %d; "+
			"raise that with LimitNOFILE in docker.service", p.Clients, minimum, maxFiles)
	}
	c, err := p.place(ctx, container)
	if err != nil {
		return d, nil, secrets{user.password}.error(err)
	}
	return p.launched(c, user, needsLogin)
}

func (p *orchestrated) place(ctx context.Context, container docker.Spec) (Placement, error) {
	if !p.expects(spec.Action.OnBroker) {
		return p.Orchestrator.Place(ctx, p.Broker.Argument, p.found, container)
	}
	return p.runForFaults(container, func(c docker.Spec) (DirectPlacement, error) { return p.Orchestrator.PlaceDirectly(ctx, c) })
}

func (*orchestrated) Close() error { return nil }
