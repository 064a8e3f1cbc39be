package swarm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"

	"github.com/moby/moby/api/types/swarm"
	"github.com/moby/moby/client"

	"mqlab/loadgen/internal/host/docker"
)

// addressVariable fixes where the coordinator listens, as a firewall may need.
const addressVariable = "MQLAB_CONTROL_ADDRESS"

// usableNodes returns the nodes that Swarm may give work to, or an error that names the command which provides some.
func usableNodes(ctx context.Context, engine *docker.Engine) ([]swarm.Node, error) {
	switch info := engine.System.Swarm; {
	case info.LocalNodeState == swarm.LocalNodeStateLocked:
		return nil, errors.New(`the swarm is locked; run "docker swarm unlock"`)
	case info.LocalNodeState == swarm.LocalNodeStateInactive || info.LocalNodeState == "":
		return nil, errors.New(`this Docker engine is in no swarm, and mqlab makes none; run "docker swarm init"`)
	case info.LocalNodeState != swarm.LocalNodeStateActive:
		return nil, fmt.Errorf(`this engine's swarm is in the state %q; "docker info" says why`, info.LocalNodeState)
	case !info.ControlAvailable:
		return nil, fmt.Errorf(`this node does not manage its swarm; run mqlab on a manager, or run "docker node promote %s" there`, engine.System.Name)
	}
	ctx, cancel := context.WithTimeout(ctx, managerTimeout)
	defer cancel()
	list, err := engine.NodeList(ctx, client.NodeListOptions{})
	if err != nil {
		return nil, fmt.Errorf("list the nodes: %w", err)
	}
	nodes := slices.DeleteFunc(list.Items, func(n swarm.Node) bool {
		return n.Status.State != swarm.NodeStateReady || n.Spec.Availability != swarm.NodeAvailabilityActive || n.Description.Platform.OS != "linux"
	})
	if len(nodes) == 0 {
		return nil, errors.New(`no Linux node is ready for work; see "docker node ls", and run "docker node update --availability active NODE"`)
	}
	return nodes, nil
}

// node returns what is known of a node. One that was not ready when the experiment began is known by its id.
func (s *Swarm) node(id string) (name, address string) {
	i := slices.IndexFunc(s.nodes, func(n swarm.Node) bool { return n.ID == id })
	if i < 0 {
		return id, ""
	}
	n := s.nodes[i]
	if n.ManagerStatus != nil { // a manager's own status may give 0.0.0.0
		address, _, _ = net.SplitHostPort(n.ManagerStatus.Addr)
	}
	return n.Description.Hostname, cmp.Or(address, n.Status.Addr)
}

// controlAddress is this machine's address on the way to the manager, which all nodes can reach.
func controlAddress(manager string) (string, error) {
	if address := os.Getenv(addressVariable); address != "" {
		if host, _, err := net.SplitHostPort(address); err != nil || host == "" || net.ParseIP(host).IsUnspecified() {
			return "", fmt.Errorf("%s is %q, but must be HOST:PORT with an address of this machine that the nodes reach", addressVariable, address)
		}
		return address, nil
	}
	route, err := net.Dial("udp", net.JoinHostPort(manager, "2377")) // this sends nothing
	if err != nil {
		return "", fmt.Errorf("the workers must reach this machine, which has no route to the swarm at %s; run mqlab on a manager, or set %s (%w)",
			manager, addressVariable, err)
	}
	defer route.Close()
	return net.JoinHostPort(route.LocalAddr().(*net.UDPAddr).IP.String(), "0"), nil
}
