package run

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

const (
	// The pause between two attempts at a handshake with a node that is starting again is a tenth of the time so far, within these bounds.
	minAnswerInterval = 2 * time.Millisecond
	maxAnswerInterval = 50 * time.Millisecond
)

// recoveryTimeout returns how long a broker has to come back once publishing and the faults are over.
func recoveryTimeout(load *spec.Load, startTimeout time.Duration) time.Duration {
	timeout := max(startTimeout, load.Drain)
	if load.HasFault(func(a spec.Action) bool { return a == spec.Stop }) {
		timeout += target.ShutdownTimeout
	}
	return timeout
}

// faultyNode is a node that faults are done to, one at a time.
type faultyNode struct {
	target.Node
	// probe makes one handshake with the node.
	probe func(context.Context) error
	// starting is set from a restart until the node has answered. If it exits meanwhile, it has failed to recover, which is a result.
	starting atomic.Bool
	// busy is held from the start of a fault to its end.
	busy sync.Mutex
}

func (n *faultyNode) hasExited() bool { return n.Err() != nil }

// awaitAnswer returns when the node has completed a handshake, or says why it has not by the time that ctx ends.
func (n *faultyNode) awaitAnswer(ctx context.Context) error {
	var last error
	for began := time.Now(); ctx.Err() == nil; {
		if n.hasExited() {
			return fmt.Errorf("%w after its restart", n.Err())
		}
		probing, cancel := context.WithTimeout(ctx, probeTimeout)
		err := n.probe(probing)
		cancel()
		// The answer does not count while another fault is in progress, since it may be from before that.
		if (err == nil || errors.Is(err, driver.ErrRefused)) && n.busy.TryLock() {
			n.starting.Store(false)
			n.busy.Unlock()
			return nil
		}
		if last == nil || ctx.Err() == nil {
			last = cmp.Or(err, last)
		}
		pause := min(max(time.Since(began)/10, minAnswerInterval), maxAnswerInterval)
		_ = wait.Until(ctx, time.Now().Add(pause)) // the loop's condition sees the end of ctx
	}
	return fmt.Errorf("the broker did not answer again: %w", cmp.Or(last, ctx.Err()))
}

// newFaultyNodes wraps each node of the broker, whether or not the load has faults.
func (r *repetition) newFaultyNodes() (nodes []*faultyNode) {
	for i, node := range r.broker.Nodes {
		nodes = append(nodes, &faultyNode{Node: node, probe: func(ctx context.Context) error {
			job := r.newJob(r.Load)
			job.Endpoints = job.Endpoints[i : i+1]
			return r.Engine.Probe(ctx, job)
		}})
	}
	return nodes
}

// breakBroker does one wave's faults to the broker at their times, and returns once each has ended, and the broker has answered or had
// its time to. It has an entry for each of the load's faults, which is nil for those on connections and for any that found its nodes dead.
func (r *repetition) breakBroker(ctx context.Context, start time.Time) ([]*record.Fault, error) {
	done := make([]*record.Fault, len(r.Load.Faults))
	faults, ctx := errgroup.WithContext(ctx)
	for i, f := range r.Load.Faults {
		if err := wait.Until(ctx, start.Add(f.At)); err != nil {
			break
		}
		if r.disturbed.Store(true); !f.Action.OnBroker() {
			continue
		}
		r.faulted.Store(true)
		faults.Go(func() (err error) {
			if done[i], err = r.breakNodes(ctx, f, start); err != nil {
				return fmt.Errorf("the fault %s at %v failed: %w", f.Action, f.At, err)
			}
			return nil
		})
	}
	return done, faults.Wait()
}

// breakNodes does one fault to all of its nodes at once.
func (r *repetition) breakNodes(ctx context.Context, f spec.Fault, start time.Time) (*record.Fault, error) {
	nodes := r.nodes
	if f.Node > 0 {
		nodes = nodes[f.Node-1 : f.Node]
	}
	done, living, err := interrupt(ctx, f, nodes, start)
	if err != nil || len(living) == 0 {
		return nil, err
	}
	deadline := max(time.Since(start), r.Load.Warmup+r.Load.Duration, r.Load.FaultsEnd()) + r.Load.RecoveryTimeout
	answering, cancel := context.WithDeadline(ctx, start.Add(deadline))
	defer cancel()
	if err := eachNode(living, func(n *faultyNode) error { return n.awaitAnswer(answering) }); err != nil {
		done.Problem = err.Error()
	} else {
		done.AnsweredS = new(time.Since(start).Seconds())
	}
	return done, context.Cause(ctx)
}

// interrupt takes those of the nodes that have not died from the start of a fault to its end.
func interrupt(ctx context.Context, f spec.Fault, nodes []*faultyNode, start time.Time) (done *record.Fault, living []*faultyNode, err error) {
	for _, n := range nodes {
		n.busy.Lock() // an earlier stop may have taken longer than it was meant to
		defer n.busy.Unlock()
		if !n.hasExited() {
			living = append(living, n)
		}
	}
	called := time.Now()
	if err := eachNode(living, func(n *faultyNode) error { return n.Interrupt(ctx, f.Action) }); err != nil {
		return nil, nil, err
	}
	// A node works until it is frozen, and stops working when it is told to end.
	done = &record.Fault{BeganS: time.Since(start).Seconds()}
	if f.Action.Restarts() {
		done.BeganS = called.Sub(start).Seconds()
	}
	if err := wait.Until(ctx, called.Add(f.For)); err != nil {
		return nil, nil, err
	}
	err = eachNode(living, func(n *faultyNode) error {
		if f.Action.Restarts() {
			n.starting.Store(true)
		}
		return n.Resume(ctx)
	})
	done.EndedS = time.Since(start).Seconds()
	return done, living, err
}

func eachNode(nodes []*faultyNode, do func(*faultyNode) error) error {
	var all errgroup.Group
	for _, n := range nodes {
		all.Go(func() error { return do(n) })
	}
	return all.Wait()
}
