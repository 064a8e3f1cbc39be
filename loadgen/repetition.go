package loadgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/target"
	"mqlab/loadgen/internal/workload"
	"mqlab/record"
)

const (
	// tokenLength gives a thousand million tokens.
	tokenLength   = 6
	forgetTimeout = 30 * time.Second
)

// repetition is one run of a load against a fresh broker.
type repetition struct {
	experiment *experiment
	arm        *arm
	load       *workload.Load

	broker   target.Broker
	endpoint driver.Endpoint
	timeline *timeline
	watchdog *watchdog
	// jobs are the waves that have begun.
	jobs   []generator.Job
	result record.Repetition
}

// run starts the broker, takes it through the phases, and stops it.
func (r *repetition) run(ctx context.Context) (_ record.Repetition, _ record.Broker, err error) {
	generator.Tidy()
	if r.broker, err = r.arm.target.Start(ctx); err != nil {
		return r.result, record.Broker{}, cmp.Or(ctx.Err(), r.experiment.engine.Verify(ctx, r.probeJob()), err)
	}
	defer func() { err = errors.Join(err, r.broker.Stop()) }()

	watched, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	go func() {
		select {
		case <-r.broker.Exited():
			fail(r.broker.Err())
		case <-r.experiment.engine.Lost():
			fail(nil) // explain says what happened
		case <-watched.Done():
		}
	}()
	description, err := r.measure(watched, fail)
	if err != nil && ctx.Err() == nil {
		err = r.explain(ctx, cmp.Or(context.Cause(watched), err))
	}
	if description.Kind == record.Remote {
		r.forget(ctx, err != nil)
	}
	return r.result, description, cmp.Or(ctx.Err(), err)
}

func (r *repetition) measure(ctx context.Context, fail context.CancelCauseFunc) (description record.Broker, err error) {
	if r.endpoint, err = driver.NewEndpoint(r.broker.URL(), ownSetup(r.experiment.setup)); err != nil {
		return description, err
	}
	if err := r.awaitReady(ctx); err != nil {
		return description, err
	}
	meter, err := r.broker.Meter(ctx)
	if err != nil {
		return description, err
	}
	defer meter.Close()
	description = r.broker.Describe()
	description.Sources = meter.Sources()
	if description.Sources.Network == "" {
		description.Sources.Network = "the clients' sockets"
	}

	if s := r.experiment.swarm; s != nil && description.Kind == record.Container {
		r.result.Warnings = s.BrokerWarnings()
	}

	r.result.Started = time.Now()
	if r.timeline, err = newTimeline(r.experiment, meter, r.load.SampleInterval); err != nil {
		return description, err
	}
	r.watchdog = &watchdog{probe: r.probe, timeline: r.timeline, unmetered: description.Sources.CPU == ""}
	r.watchdog.slowConsumers = slices.ContainsFunc(r.load.Groups, func(g workload.Group) bool { return g.ConsumeDelay > 0 })
	stopWatching := r.watchdog.start(ctx, fail)
	defer stopWatching()
	defer func() { r.result.Samples = r.timeline.samples }() // those of a failure may show its cause

	if err := r.timeline.pass(ctx, record.Baseline, r.load.Baseline); err != nil {
		return description, err
	}
	for range r.load.Waves {
		if err := r.runWave(ctx, fail); err != nil {
			return description, err
		}
	}
	// Figures from a broker that hung when nobody was asking anything of it would look like thrift.
	return description, r.watchdog.check(ctx)
}

func (r *repetition) probe(ctx context.Context) error {
	return r.experiment.engine.Probe(ctx, r.probeJob())
}

func (r *repetition) probeJob() generator.Job {
	return generator.Job{Load: r.load, Endpoint: r.endpoint, Token: newToken(tokenLength)}
}

// awaitReady returns once the broker has completed a protocol handshake. An open port is not enough.
func (r *repetition) awaitReady(ctx context.Context) error {
	limit := target.StartTimeout(r.arm.options)
	starting, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var last error
	_ = wait.For(starting, func() bool { // last tells how it ended
		err := r.probe(starting)
		if err == nil || last == nil || starting.Err() == nil {
			last = err
		}
		return err == nil || errors.Is(err, driver.ErrRefused)
	})
	if last != nil && !errors.Is(last, driver.ErrRefused) {
		return fmt.Errorf("the broker at %s was not ready within %v: %w", r.endpoint.URL.Host, limit, last)
	}
	return last
}

// forget clears the sessions, retained messages and queues that the waves left on a broker that is not ours.
func (r *repetition) forget(ctx context.Context, failed bool) {
	limit := forgetTimeout
	if failed {
		limit = 2 * time.Second // the broker may be the reason
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit)
	defer cancel()
	for _, job := range r.jobs {
		if err := r.experiment.engine.Forget(ctx, job); err != nil {
			r.experiment.options.Notice(fmt.Sprintf("sessions, retained messages or queues named with %q may be left on the broker: %v", job.Token, err))
		}
	}
}

// explain finds the first cause of a failure, and adds the broker's last words.
func (r *repetition) explain(ctx context.Context, err error) error {
	if fault := r.experiment.engine.Verify(ctx, r.probeJob()); fault != nil {
		return fault
	}
	// Clients notice a death before its exit status is in.
	select {
	case <-r.broker.Exited():
		err = r.broker.Err()
	case <-time.After(time.Second):
	}
	if log := strings.TrimSpace(r.broker.Log()); log != "" {
		return fmt.Errorf("%w\nthe broker's last log lines:\n  %s", err, strings.ReplaceAll(log, "\n", "\n  "))
	}
	return err
}
