// Package run takes one repetition through its phases: it starts a broker, drives the clients, samples both, and stops the broker.
// It reports what happens as events, and knows nothing of result folders, progress bars, or where the clients and the broker run.
package run

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// tokenLength allows about 10⁹ distinct tokens.
const tokenLength = 6

// Options describes a repetition.
type Options struct {
	Load *spec.Load
	// Setup gives the clients their login, certificates and source addresses.
	Setup  spec.Setup
	Engine engine.Engine
	// Start launches the broker, which then has StartTimeout to complete a handshake.
	Start        func(context.Context) (target.Broker, error)
	StartTimeout time.Duration
	// Unpadded ends each phase as soon as its work is done, and not at the end of that sample interval.
	Unpadded bool
	// Host reads the processor time of the machine that the run is on. It is nil where the run is on several.
	Host func() *record.Host
	// NeedsDiagnosis says whether the counts of a finished repetition call for probes.
	NeedsDiagnosis func(record.Counts) bool
	// Emit is called with each event, on the goroutine that called Repetition, and delays the samples unless it is quick.
	// An error for a Ready, a Sampled or a Finished fails the repetition.
	Emit func(Event) error
}

// Outcome is what a repetition leaves, whether or not it finished.
type Outcome struct {
	// Repetition has only its start and its samples unless it finished.
	Repetition record.Repetition
	// Broker is zero where the broker could not be launched.
	Broker record.Broker
	// Ended is when it finished or failed.
	Ended time.Time
	// Diagnosed is set where probes were run after it. Findings holds the cause of loss that they found, if any.
	Diagnosed bool
	Findings  []record.Warning
	// Log is what a broker that mqlab started wrote.
	Log string
	// StopErr is set where the broker could not be stopped. The repetition's figures still hold.
	StopErr error
}

type repetition struct {
	Options
	broker    target.Broker
	nodes     []*faultyNode
	endpoints []driver.Endpoint
	// ready says that the broker has completed a handshake.
	ready     bool
	probeKind driver.ProbeKind
	sampler   *sampler
	watchdog  *watchdog
	// jobs are those of the waves that have begun.
	jobs []engine.Job
	// disturbed is set from a wave's first fault to the end of that wave, and faulted from its first fault on the broker.
	disturbed, faulted atomic.Bool
	// unrecovered says that the broker has not recovered from a fault, which ends the repetition early with its results.
	unrecovered bool
	result      record.Repetition
}

// Repetition runs a load once against a fresh broker. CauseOf classifies its error.
func Repetition(ctx context.Context, options Options) (Outcome, error) {
	load := *options.Load
	load.Topology.Owner, options.Load = newToken(), &load
	if load.Disrupted() {
		load.RecoveryTimeout = recoveryTimeout(&load, options.StartTimeout)
	}
	r := &repetition{Options: options}
	o, err := r.run(ctx)
	if err != nil && ctx.Err() != nil {
		err = WithCause(record.Interrupted, ctx.Err())
	}
	if err != nil && len(r.jobs) == 0 {
		err = BeforeLoadError{err}
	}
	return o, err
}

func (r *repetition) run(ctx context.Context) (o Outcome, err error) {
	if r.broker, err = r.Start(ctx); err != nil {
		o.Ended = time.Now()
		return o, cmp.Or(ctx.Err(), r.verifyEngine(ctx), WithCause(record.BrokerNotStarted, err))
	}
	watched, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	r.nodes = r.newFaultyNodes()
	for _, node := range r.nodes {
		go func() {
			select {
			case <-node.Exited():
				if !node.starting.Load() {
					fail(node.Err())
				}
			case <-watched.Done():
			}
		}()
	}
	go func() {
		select {
		case <-r.Engine.Lost():
			fail(nil) // explain will name the worker
		case <-watched.Done():
		}
	}()

	err = r.measure(watched, fail)
	o = Outcome{Repetition: r.result, Broker: r.broker.Description, Ended: time.Now()}
	if err != nil && ctx.Err() == nil {
		err = cmp.Or(context.Cause(watched), err)
		o.Ended = r.failureTime(err, o.Ended)
		err = r.explain(ctx, r.explainRefusal(ctx, err))
	}
	// What faults and reconnects lose has a known cause.
	if err == nil && len(r.Load.Faults) == 0 && r.result.Counts.Reconnects == 0 && r.NeedsDiagnosis(r.result.Counts) {
		o.Findings, o.Diagnosed = r.findLossCause(watched, r.result.Counts), true
	}
	if !r.ownBroker() {
		r.cleanUp(ctx, err != nil)
	}
	if o.StopErr = r.broker.Stop(); r.ownBroker() {
		o.Log = r.broker.Log()
	}
	return o, err
}

// ownBroker reports whether mqlab started the broker.
func (r *repetition) ownBroker() bool { return r.broker.Description.Kind != record.Remote }

func (r *repetition) measure(ctx context.Context, fail context.CancelCauseFunc) (err error) {
	r.Setup.Throwaway = r.broker.Throwaway // the experiment's other brokers may have other certificates
	for _, node := range r.broker.Nodes {
		endpoint, err := driver.NewEndpoint(node.URL(), r.Setup)
		if err != nil {
			return err
		}
		r.endpoints = append(r.endpoints, endpoint)
	}
	if err := r.awaitReady(ctx); err != nil {
		return WithCause(record.BrokerNotStarted, err)
	}
	r.ready = true
	if err := r.broker.SyncFolders(); err != nil {
		return err
	}
	if !r.ownBroker() {
		r.endNamedSessions(ctx, r.Load)
	}
	meter, err := r.broker.Meter(ctx)
	if err != nil {
		return err
	}
	defer meter.Close()
	sources := &r.broker.Description.Sources
	*sources = meter.Sources()
	sources.Network = cmp.Or(sources.Network, "the clients' sockets")
	if err := r.Emit(Ready{r.broker.Description, time.Now(), meter.Processes}); err != nil {
		return err
	}

	r.result.Started, r.result.Warnings = time.Now(), r.broker.Warnings
	r.sampler = &sampler{Options: &r.Options, meter: meter, origin: clock.At(r.result.Started), phaseStart: r.result.Started}
	if err := r.sampler.take(); err != nil {
		return err
	}
	r.watchdog = &watchdog{
		probe: r.probe, progress: r.sampler.progress, suspended: r.sampler.brokerSuspended, disturbed: r.disturbed.Load, faulted: r.faulted.Load, severalNodes: len(r.endpoints) > 1,
		unmetered: sources.CPU == "", slowConsumers: slices.ContainsFunc(r.Load.Groups, func(g spec.Group) bool { return g.ConsumeDelay > 0 }),
	}
	stopWatching := r.watchdog.start(ctx, fail)
	defer stopWatching()
	defer func() { r.result.Samples = r.sampler.samples }() // the samples before a failure may show its cause

	if err := r.sampler.sampleFor(ctx, record.Baseline, r.Load.Baseline); err != nil {
		return err
	}
	for range r.Load.Waves {
		if err := r.runWave(ctx, fail); err != nil {
			return err
		}
		if r.unrecovered {
			break
		}
		r.disturbed.Store(false)
		r.faulted.Store(false)
	}
	// A hung idle broker uses no CPU, which would read as a good result. Check that it still answers.
	if err := r.watchdog.check(ctx); err != nil {
		return err
	}
	return r.Emit(Finished{})
}

// newJob returns a job for the broker, with a token of its own.
func (r *repetition) newJob(load *spec.Load) engine.Job {
	return engine.Job{Load: load, Endpoints: r.endpoints, Token: newToken(), Probe: r.probeKind}
}

func newToken() string { return strings.ToLower(rand.Text()[:tokenLength]) }

// beginWave prepares a wave of clients, and notes its job for the clean-up.
func (r *repetition) beginWave(ctx context.Context, load *spec.Load) (engine.Wave, error) {
	if len(r.jobs) > 0 {
		r.endNamedSessions(ctx, load)
	}
	job := r.newJob(load)
	wave, err := r.Engine.Begin(ctx, job)
	if err == nil {
		r.jobs = append(r.jobs, job)
	}
	return wave, err
}
