package target

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"mqlab/internal/wait"
	"mqlab/record"
)

// clustering says how the nodes of a peer form a cluster.
type clustering struct {
	// variables returns the names and values of the template variables that tell one node of the others.
	variables func(node int, all []templateVars) []string
	// joined reports whether a node has become a member.
	joined func(context.Context, templateVars) bool
	// oneByOne means that a node must have joined before the next is started.
	oneByOne bool
}

// launch starts each node. For a cluster it returns only once all have joined, since a node may serve clients on its own before that.
func (p *program) launch(ctx context.Context) (d record.Broker, nodes []*node, err error) {
	all, err := p.nodeVars()
	if err != nil {
		return d, nil, err
	}
	if len(all) == 1 {
		nodes = make([]*node, 1)
		nodes[0], err = p.startNode(all[0], p.config.Text)
	} else {
		nodes, err = p.startCluster(ctx, all)
	}
	if err != nil {
		return d, nil, err
	}
	return record.Broker{Kind: record.Process, Version: p.version, Config: p.config.Text, Path: "loopback", Cores: p.Cores}, nodes, nil
}

// nodeVars returns the template variables of each node. All have the same login, and ports of their own.
func (p *program) nodeVars() (all []templateVars, err error) {
	vars := templateVars{login: newLogin(p.Options)}
	if p.throwawayFolder != "" {
		vars.certificates = p.throwawayFolder + string(filepath.Separator)
	}
	// All are found at once, since a port may stay bound for a moment in a child that another goroutine is starting.
	ports, err := freePorts(slices.Repeat([]int{p.Setup.Port, 0, 0, 0, 0}, p.Broker.Nodes())...)
	for own := range slices.Chunk(ports, 5) {
		vars.port, vars.sparePort, vars.clusterPort, vars.unusedPorts = own[0], own[1], own[2], [2]int(own[3:])
		all = append(all, vars)
	}
	return all, err
}

// startCluster leaves no node running if it fails.
func (p *program) startCluster(ctx context.Context, all []templateVars) (nodes []*node, err error) {
	defer func() {
		if err != nil {
			for _, n := range nodes {
				err = errors.Join(err, n.Stop())
			}
		}
	}()
	for i, vars := range all {
		n, err := p.startNode(vars, strings.NewReplacer(p.cluster.variables(i, all)...).Replace(p.config.Text))
		if err != nil {
			return nodes, fmt.Errorf("node %d: %w", i+1, err)
		}
		n.name = NodeName(i, n.url)
		if nodes = append(nodes, n); p.cluster.oneByOne || len(nodes) == len(all) {
			if err := p.awaitJoined(ctx, nodes, all); err != nil {
				return nodes, err
			}
		}
	}
	return nodes, nil
}

// awaitJoined waits for the nodes that have been started. Its error has the end of the log of the node that failed,
// because a broker that was not launched leaves no log in the result.
func (p *program) awaitJoined(ctx context.Context, nodes []*node, all []templateVars) error {
	timeout := StartTimeout(p.Options)
	joining, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	exited := func(n *node) bool { return n.Err() != nil }
	next := 0
	if p.cluster.oneByOne {
		next = len(nodes) - 1
	}
	_ = wait.For(joining, func() bool { // next says how far it came
		for next < len(nodes) && p.cluster.joined(joining, all[next]) {
			next++
		}
		return next == len(nodes) || slices.ContainsFunc(nodes, exited)
	})
	withLog := func(err error, n *node) error {
		if lines := LastLines(n.Log()); lines != "" {
			return fmt.Errorf("%w; its last output:\n%s", err, lines)
		}
		return err
	}
	switch i := slices.IndexFunc(nodes, exited); {
	case ctx.Err() != nil:
		return ctx.Err()
	case i >= 0:
		return withLog(nodes[i].Err(), nodes[i])
	case next < len(nodes):
		return withLog(fmt.Errorf("%s did not join the cluster within %v", nodes[next].name, timeout), nodes[next])
	}
	return nil
}

func loopbackAddress(port int) string { return net.JoinHostPort(loopback, strconv.Itoa(port)) }

// freePorts returns a different port for each one wanted, where zero means any. A given port must be free. Otherwise
// the load would go to whatever listens there, and the readings would come from a broker without clients.
func freePorts(wanted ...int) (ports []int, err error) {
	for _, port := range wanted {
		l, err := listenOn(port)
		if err != nil {
			return nil, fmt.Errorf("--port: the broker could not listen: %w", err)
		}
		defer l.Close()
		ports = append(ports, l.Addr().(*net.TCPAddr).Port)
	}
	return ports, nil
}

// listenOn listens on a loopback port, where zero means any. It then prefers a port below those that systems hand out by themselves,
// since another socket could be given one of those before the broker listens on it, or while a fault keeps the broker down.
func listenOn(port int) (net.Listener, error) {
	const first, count, tries = 10_000, 20_000, 20
	if port == 0 {
		for range tries {
			if l, err := net.Listen("tcp", loopbackAddress(first+rand.IntN(count))); err == nil {
				return l, nil
			}
		}
	}
	return net.Listen("tcp", loopbackAddress(port))
}
