package swarm

import (
	"bytes"
	"context"
	"encoding/gob"
	"fmt"
	"log"
	"os"
	"strconv"
	"time"

	"mqlab/internal/version"
	"mqlab/loadgen/internal/engine/remote"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/swarm/monitor"
)

// The roles of an agent.
const (
	roleWorker  = "worker"
	roleMonitor = "monitor"
)

// Where an agent finds its secrets.
const (
	credentialsFile = secretsFolder + "credentials"
	accessFile      = secretsFolder + "access"
)

// agentEnv returns the variables through which Swarm tells an agent who it is.
func agentEnv(role string) []string {
	return []string{
		"MQLAB_ROLE=" + role, "MQLAB_SLOT={{.Task.Slot}}", "MQLAB_TASK={{.Task.Name}}",
		"MQLAB_NODE={{.Node.Hostname}}", "MQLAB_NODE_ID={{.Node.ID}}",
	}
}

// Slot returns the calling agent's number among those of its role.
func Slot() int {
	slot, _ := strconv.Atoi(os.Getenv("MQLAB_SLOT")) // for slot 0, Swarm gives the node's id
	return slot
}

// Serve runs the calling process as an agent that Swarm has started. It returns when the coordinator is gone.
func Serve(ctx context.Context, clock func(time.Time) int64) error {
	agent := control.Agent{Timeout: control.Timeout, Clock: clock, Identity: control.Identity{
		Role: os.Getenv("MQLAB_ROLE"), Slot: Slot(), Task: os.Getenv("MQLAB_TASK"),
		Node: os.Getenv("MQLAB_NODE"), NodeID: os.Getenv("MQLAB_NODE_ID"), Version: version.String(),
	}}
	if err := readSecret(credentialsFile, &agent.Credentials); err != nil {
		return fmt.Errorf(`a worker is not started by hand, but by "mqlab run --engine swarm": %w`, err)
	}
	// A job restarts a failed task without limit, so an agent that has lost its coordinator logs that and exits with success.
	if err := serveRole(ctx, agent); err != nil {
		log.Print(err)
	}
	return nil
}

func serveRole(ctx context.Context, agent control.Agent) error {
	if agent.Identity.Role == roleMonitor {
		return monitor.Serve(ctx, agent, monitor.Mount)
	}
	var access remote.Access
	if err := readSecret(accessFile, &access); err != nil {
		return err
	}
	return remote.Work(ctx, agent, access)
}

func readSecret[T control.Credentials | remote.Access](path string, into *T) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return gob.NewDecoder(bytes.NewReader(data)).Decode(into)
}

// encodeSecret does not use JSON, which would corrupt a password that is not UTF-8.
func encodeSecret[T control.Credentials | remote.Access](value T) []byte {
	var data bytes.Buffer
	_ = gob.NewEncoder(&data).Encode(value) // both are plain data
	return data.Bytes()
}
