package loadgen

import (
	"context"

	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/swarm"
	"mqlab/loadgen/internal/swarm/control"
	"mqlab/loadgen/internal/target"
	"mqlab/loadgen/internal/workload"
	"mqlab/record"
)

// Work serves an experiment on a Docker Swarm as one of its workers, until that experiment is over or out of reach.
// It is what the command "worker" of Options.Executable must call.
func Work(ctx context.Context) error { return swarm.Serve(ctx, control.Steady) }

// openEngine readies whatever runs the clients.
func (e *experiment) openEngine(ctx context.Context, brokers []target.Options) (err error) {
	e.engine = generator.Local{Sources: len(e.setup.SourceAddresses)}
	if e.setup.Engine == "swarm" {
		options := swarm.Options{Setup: e.setup, Executable: e.options.Executable, Notice: e.options.Notice, Brokers: target.ForSwarm(brokers)}
		if e.swarm, err = swarm.Open(ctx, options); err != nil {
			return err
		}
		e.engine = e.swarm
	}
	e.undo = append(e.undo, e.engine.Close)
	return nil
}

// ownSetup leaves out what is not of this machine: on a swarm, source addresses are the nodes'.
func ownSetup(setup workload.Setup) workload.Setup {
	if setup.Engine == "swarm" {
		setup.SourceAddresses = nil
	}
	return setup
}

// worstOf joins the workers' reports of two waves, so that a bad wave is not hidden by a later one.
func worstOf(earlier, workers []record.Worker) []record.Worker {
	doubt := func(c *record.Clock) int64 {
		if c == nil {
			return -1
		}
		drift := c.OffsetAfterNs - c.OffsetBeforeNs
		return c.UncertaintyNs + max(drift, -drift)
	}
	for i, before := range earlier {
		w := &workers[i]
		w.CPUPercent, w.NodeBusy, w.SendLagP99Ns = max(w.CPUPercent, before.CPUPercent), max(w.NodeBusy, before.NodeBusy), max(w.SendLagP99Ns, before.SendLagP99Ns)
		w.WaitPercent = max(w.WaitPercent, before.WaitPercent)
		if doubt(before.Clock) > doubt(w.Clock) {
			w.Clock = before.Clock
		}
	}
	return workers
}
