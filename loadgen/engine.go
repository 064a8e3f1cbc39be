package loadgen

import (
	"context"
	"crypto/rand"
	"slices"

	"mqlab/loadgen/internal/engine/local"
	"mqlab/loadgen/internal/engine/remote"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/swarm"
)

// Work serves an experiment on a Docker Swarm as one of its workers, until that experiment is over or out of reach.
// It is what the command "worker" of Options.Executable must call.
func Work(ctx context.Context) error { return swarm.Serve(ctx, control.UnixNanos) }

// openEngine decides where the clients and the brokers run. It is the only place that chooses an orchestrator.
func (e *experiment) openEngine(ctx context.Context, cases []spec.Case) (err error) {
	e.readHost = sample.Host
	if !e.setup.Distributed() {
		e.engine = &local.Engine{Sources: len(e.setup.SourceAddresses)}
		return nil
	}
	faults := slices.ContainsFunc(cases, func(c spec.Case) bool { return c.Load.HasFault(spec.Action.OnBroker) })
	s, err := swarm.Open(ctx, swarm.Options{Setup: e.setup, Executable: e.options.Executable, Notice: e.options.Notice, Faults: faults})
	if err != nil {
		return err
	}
	if e.undo = append(e.undo, s.Close); !s.Alone() {
		e.readHost = nil // this machine's figures say nothing of the run
	}
	// The workers get their secrets once, so the brokers' password is chosen before any of them starts.
	e.targetOptions.Orchestrator, e.targetOptions.Password = s, rand.Text()
	e.engine, err = remote.Open(ctx, s, e.setup, e.targetOptions.Password)
	e.setup.SourceAddresses = nil // they belong to the workers' machines
	return err
}
