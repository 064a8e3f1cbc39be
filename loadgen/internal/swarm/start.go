package swarm

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/moby/moby/api/types/swarm"

	"mqlab/internal/version"
	"mqlab/loadgen/internal/engine/remote/control"
)

const (
	// startTimeout is how long the agents may take to make the next connection to the hub.
	startTimeout = 20 * time.Second
	pollInterval = 250 * time.Millisecond
)

// startAgents runs "mqlab worker" as a job, and returns when each of its tasks has connected to the hub.
func (s *Swarm) startAgents(ctx context.Context, role string, spec jobSpec) ([]*control.Peer, error) {
	files := map[string][]byte{credentialsFile: encodeSecret(s.hub.Credentials())}
	maps.Copy(files, spec.files)
	spec.image, spec.files = s.images[""], files
	c := &spec.container
	c.Args, c.Env, c.CapabilityDrop = []string{"worker"}, agentEnv(role), []string{"ALL"}
	j, err := s.create(ctx, role, spec)
	if s.agents = append(s.agents, j); err != nil {
		return nil, err
	}

	peers := make([]*control.Peer, spec.replicas)
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for deadline := time.Now().Add(startTimeout); slices.Contains(peers, nil); {
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-s.hub.Lost():
			return nil, s.Explain(ctx, s.hub.Verify(ctx))
		case p := <-s.hub.Connected():
			if p.Version != version.String() {
				return nil, fmt.Errorf("--image: %v runs mqlab %s, but this is %s; make %s from this build", p, p.Version, version.String(), s.images[""].name)
			}
			if p.Role != role || p.Slot >= len(peers) || peers[p.Slot] != nil {
				return nil, fmt.Errorf("%v connected, but was not expected; has the service %s been changed?", p, j.name)
			}
			peers[p.Slot], deadline = p, time.Now().Add(startTimeout)
		case <-poll.C:
			if err := j.checkStart(ctx, peers, time.Now().After(deadline)); err != nil {
				return nil, err
			}
		}
	}
	return peers, nil
}

// checkStart names an agent that has failed without connecting or, when the time is up, any that has not connected.
func (j *job) checkStart(ctx context.Context, peers []*control.Peer, timeUp bool) error {
	for _, t := range j.tasks(ctx) {
		if t.Slot >= len(peers) || peers[t.Slot] != nil || !timeUp && !ended(t) {
			continue
		}
		who := control.Identity{Role: j.role, Slot: t.Slot, Node: "no node"}
		if t.NodeID != "" {
			who.Node, _ = j.swarm.node(t.NodeID)
		}
		problem := j.problem(ctx, t)
		if status := t.Status.ContainerStatus; status != nil && status.ContainerID != "" && t.Status.State != swarm.TaskStateRejected && t.Status.Message != "starting" {
			problem += fmt.Sprintf("\nevery node must be able to reach this machine at %s; %s sets that address", j.swarm.hub.Credentials().Address, addressVariable)
		}
		return fmt.Errorf("%v never started: %s", who, problem)
	}
	if timeUp {
		return fmt.Errorf(`%s-%d never started: Swarm made no task for it within %v; see "docker node ls"`, j.role, slices.Index(peers, nil), startTimeout)
	}
	return nil
}
