package swarm

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/moby/moby/api/types/swarm"

	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/target"
)

// brokerConstraints says where the brokers' node may be.
func brokerConstraints(nodes []swarm.Node, ownID string, faults bool) ([]string, error) {
	labelled := func(n swarm.Node) bool { return n.Spec.Labels["mqlab.role"] == "broker" }
	anyLabelled := slices.ContainsFunc(nodes, labelled)
	const needsOwn = "--fault: with workers, a fault on the broker needs the broker on the node whose engine mqlab talks to"
	switch own := slices.IndexFunc(nodes, func(n swarm.Node) bool { return n.ID == ownID }); {
	case !faults && anyLabelled:
		return []string{"node.labels.mqlab.role==broker"}, nil
	case !faults:
		return nil, nil
	case own < 0:
		return nil, fmt.Errorf(`%s, but that node takes no work; run "docker node update --availability active %s"`, needsOwn, ownID)
	case anyLabelled && !labelled(nodes[own]):
		return nil, fmt.Errorf("%s, %s, but the label mqlab.role=broker is on another; move the label, or use reset or cut", needsOwn, nodes[own].Description.Hostname)
	}
	return []string{"node.id==" + ownID}, nil
}

// PlaceDirectly implements target.Orchestrator. Swarm can neither pause a task nor start one again with its files, so the
// broker is a plain container of the manager's engine. It has its node's network and is read by the monitor, as a task would be.
func (s *Swarm) PlaceDirectly(ctx context.Context, spec docker.Spec) (p target.DirectPlacement, err error) {
	if s.monitor.NodeID != s.engine.System.Swarm.NodeID {
		return p, errors.New("the swarm was not opened for faults, and its broker's node is out of this engine's reach")
	}
	if spec.Image == "" {
		if spec.Image, err = s.images[""].reference(ctx, s.engine); err != nil {
			return p, err
		}
	}
	spec.HostNetwork = true
	c, err := s.engine.Run(ctx, spec)
	if err != nil {
		return p, err
	}
	c.Address, c.Path = s.route(spec.Port)
	return target.DirectPlacement{Container: c, OwnMeter: func(ctx context.Context) (sample.Meter, error) { return s.meter(ctx, c.ID()) }}, nil
}

// route returns the address of a port on the brokers' node, and describes the network on the way.
func (s *Swarm) route(port int) (address, path string) {
	node, host := s.node(s.monitor.NodeID)
	return net.JoinHostPort(host, strconv.Itoa(port)), "network of the swarm node " + node
}
