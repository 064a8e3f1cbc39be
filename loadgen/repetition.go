package loadgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mqlab/internal/metric"
	"mqlab/internal/quantity"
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
	// hurriedForgetTimeout applies after an interrupt, and after a failure, of which the broker may be the cause.
	hurriedForgetTimeout = 1500 * time.Millisecond
)

// repetition is one run of a load against a fresh broker.
type repetition struct {
	experiment *experiment
	arm        *arm
	load       *workload.Load
	recorder   *recorder
	// needsDiagnosis says whether the counts of a finished repetition call for probes.
	needsDiagnosis func(record.Counts) bool

	broker   target.Broker
	endpoint driver.Endpoint
	// ready says that the broker has completed a handshake.
	ready    bool
	timeline *timeline
	watchdog *watchdog
	// jobs are the waves that have begun.
	jobs   []generator.Job
	result record.Repetition
}

// outcome is what a repetition leaves, whether or not it finished.
type outcome struct {
	// repetition has only its start and its samples unless it finished.
	repetition record.Repetition
	broker     record.Broker
	// ended is when it finished or failed.
	ended time.Time
	// diagnosed is set where probes were run after it, whether or not they found a cause.
	diagnosed bool
	// log is what a broker that mqlab started wrote.
	log string
	// warnings hold for all the repetitions of its part.
	warnings []record.Warning
	// stopErr is set where the broker could not be stopped. The repetition's figures still hold.
	stopErr error
}

// run starts the broker, takes it through the phases, and stops it.
func (r *repetition) run(ctx context.Context) (o outcome, err error) {
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = withCause(record.Interrupted, ctx.Err())
		}
	}()
	generator.Tidy()
	if r.broker, err = r.arm.target.Start(ctx); err != nil {
		o = outcome{broker: target.Describe(r.arm.options), ended: time.Now()}
		return o, cmp.Or(ctx.Err(), r.verifyEngine(ctx), withCause(record.BrokerNotStarted, err))
	}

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
	err = r.measure(watched, fail)
	o = outcome{repetition: r.result, broker: r.broker.Describe(), ended: time.Now()}
	if err != nil && ctx.Err() == nil {
		err = cmp.Or(context.Cause(watched), err)
		o.ended = r.failureTime(err, o.ended)
		err = r.explain(ctx, r.explainRefusal(ctx, err))
	}
	if err == nil && r.needsDiagnosis(r.result.Counts) {
		o.warnings, o.diagnosed = r.findLossCause(watched, r.result.Counts), true
	}
	if !r.arm.started() {
		r.forget(ctx, err != nil)
	}
	if stopErr := r.broker.Stop(); stopErr != nil {
		o.stopErr = stopError{stopErr}
	}
	if r.arm.started() {
		o.log = r.broker.FullLog()
	}
	return o, err
}

func (r *repetition) measure(ctx context.Context, fail context.CancelCauseFunc) (err error) {
	if r.endpoint, err = driver.NewEndpoint(r.broker.URL(), ownSetup(r.experiment.setup)); err != nil {
		return err
	}
	if err := r.awaitReady(ctx); err != nil {
		return withCause(record.BrokerNotStarted, err)
	}
	r.ready = true
	meter, err := r.broker.Meter(ctx)
	if err != nil {
		return err
	}
	defer meter.Close()
	description := r.broker.Describe()
	description.Sources = meter.Sources()
	if description.Sources.Network == "" {
		description.Sources.Network = "the clients' sockets"
	}

	if s := r.experiment.swarm; s != nil && description.Kind == record.Container {
		r.result.Warnings = s.BrokerWarnings()
	}

	if err := r.recorder.begin(description, time.Now()); err != nil {
		return err
	}
	r.result.Started = time.Now()
	if r.timeline, err = newTimeline(r.experiment, meter, r.load.SampleInterval, r.result.Started, r.recorder.sample); err != nil {
		return err
	}
	r.watchdog = &watchdog{probe: r.probe, timeline: r.timeline, unmetered: description.Sources.CPU == ""}
	r.watchdog.slowConsumers = slices.ContainsFunc(r.load.Groups, func(g workload.Group) bool { return g.ConsumeDelay > 0 })
	stopWatching := r.watchdog.start(ctx, fail)
	defer stopWatching()
	defer func() { r.result.Samples = r.timeline.samples }() // those of a failure may show its cause

	if err := r.timeline.pass(ctx, record.Baseline, r.load.Baseline); err != nil {
		return err
	}
	for range r.load.Waves {
		if err := r.runWave(ctx, fail); err != nil {
			return err
		}
	}
	// A hung idle broker uses no CPU, which would read as a good result. Check that it still answers.
	return r.watchdog.check(ctx)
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
	clearing, cancel := context.WithTimeout(context.WithoutCancel(ctx), forgetTimeout)
	defer cancel()
	hurry := func() { time.AfterFunc(hurriedForgetTimeout, cancel) }
	defer context.AfterFunc(ctx, hurry)()
	if failed {
		hurry()
	}
	for _, job := range r.jobs {
		if err := r.experiment.engine.Forget(clearing, job); err != nil {
			r.experiment.options.Notice(fmt.Sprintf("sessions, retained messages or queues named with %q may be left on the broker: %v", job.Token, err))
		}
	}
}

// failureTime returns when the broker failed. The watchdog notices a hung or vanished one only some seconds later.
func (r *repetition) failureTime(err error, noticed time.Time) time.Time {
	var atS float64
	var known bool
	switch causeOf(err) {
	case record.BrokerExited:
		atS, known = metric.AllDropped(r.result.Samples)
	case record.BrokerHung:
		atS, known = metric.DeliveriesStopped(r.result.Samples)
	}
	// With few messages, deliveries may have stopped long before the broker did.
	if at := r.result.Started.Add(quantity.Duration(atS)); known && noticed.Sub(at) <= 2*(ackTimeout+probeTimeout) {
		return at
	}
	return noticed
}

// verifyEngine returns an error if a worker is lost, or alone cannot reach the broker.
func (r *repetition) verifyEngine(ctx context.Context) error {
	return withCause(record.WorkerLost, r.experiment.engine.Verify(ctx, r.probeJob()))
}

// explain finds the first cause of a failure, and adds the end of the broker's log.
func (r *repetition) explain(ctx context.Context, err error) error {
	if causeOf(err) == record.SaveFailed {
		return err
	}
	if lost := r.verifyEngine(ctx); lost != nil {
		return lost
	}
	// Clients notice the broker's end before its exit status is known.
	select {
	case <-r.broker.Exited():
		if err = withCause(record.BrokerExited, r.broker.Err()); !r.ready {
			err = withCause(record.BrokerNotStarted, r.broker.Err())
		}
	case <-ctx.Done():
	case <-time.After(time.Second):
	}
	if log := strings.TrimSpace(r.broker.Log()); log != "" {
		return fmt.Errorf("%w\nthe broker's last log lines:\n  %s", err, strings.ReplaceAll(log, "\n", "\n  "))
	}
	return err
}
