package loadgen

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mqlab/internal/metric"
	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/run"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// The labels of a gate's two brokers, in their order.
const (
	baseLabel = "base"
	headLabel = "head"
)

// scenario gives s the gate's two brokers, and leaves out the phases without load unless a flag asks for them.
func (g Gate) scenario(s *config.Scenario) (_ *config.Scenario, err error) {
	switch {
	case strings.TrimSpace(g.RunCommand) == "":
		return nil, errors.New("--run: give the command that starts the broker in the built tree, as in --run './broker --port {port}'")
	case strings.Contains(g.RunCommand, "${port}"):
		return nil, errors.New("--run: write {port} without the $")
	case s.Overrides("broker"):
		return nil, errors.New("--broker: a gate starts its two brokers with --run; to compare others, use mqlab run and mqlab compare")
	case s.Setup().Distributed():
		return nil, errors.New("--engine: a gate runs its brokers and clients on this machine")
	}
	command := strings.TrimPrefix(g.RunCommand, "exec:")
	for _, label := range []string{baseLabel, headLabel} {
		if s, err = s.With("broker", label+"=exec:"+command); err != nil {
			return nil, err
		}
	}
	// Memory is compared from wave to wave after the cool-down.
	if !slices.ContainsFunc(s.Cases(), func(c spec.Case) bool { return c.Load.Waves > 1 }) {
		s = withLength(withLength(s, "baseline", 0), "cooldown", 0)
	}
	if err := s.Check(); err != nil {
		return nil, errors.New(strings.NewReplacer("--broker: the command of exec:", "--run: the command", "'exec:", "'").Replace(err.Error()))
	}
	return s, nil
}

// withLength returns s with another length of a phase. It returns s itself if a flag set that key, or the scenario sweeps it.
func withLength(s *config.Scenario, key string, length time.Duration) *config.Scenario {
	if s.Overrides(key) {
		return s
	}
	changed, err := s.With(key, quantity.FormatSeconds(length.Seconds()))
	if err != nil || len(changed.Cases()) != len(s.Cases()) {
		return s
	}
	return changed
}

// A machine's speed changes from one second to the next. The shorter a round is, the more likely both sides are to run at the same speed.
const (
	shortestWarmup   = 30 * time.Millisecond
	shortestDuration = 50 * time.Millisecond
	lengthStep       = 10 * time.Millisecond
	pilotDuration    = 400 * time.Millisecond
	// slowOverhead is the time without load beyond which the user is told where it goes.
	slowOverhead = 500 * time.Millisecond
	// fewestDeliveries is how many a repetition at a fixed rate needs for its percentiles.
	fewestDeliveries = 1000
)

// pilot is what an unrecorded repetition of the base showed.
type pilot struct {
	// fill is how long the first messages of a closed loop took to get through, while all windows were filled at once.
	fill time.Duration
	// overhead is the time without load, from the broker's start to its end.
	overhead time.Duration
	// connecting and disconnecting are parts of it.
	connecting, disconnecting time.Duration
	// enough is the time that fewestDeliveries take.
	enough time.Duration
}

// chooseLengths fits the warm-up, and if it may the duration, to the base. The warm-up then covers the start-up transient, and the
// repetitions are as short as they can be while most of their time goes to the load.
func (e *experiment) chooseLengths(ctx context.Context) error {
	g := e.gate
	cases := g.resolved.Cases()
	if slices.ContainsFunc(cases, func(c spec.Case) bool { return !publishesThroughout(&c.Load) }) {
		return nil
	}
	short, err := g.resolved.With("warmup", "0s")
	if err == nil {
		short, err = short.With("duration", quantity.FormatSeconds(min(cases[0].Load.Duration, pilotDuration).Seconds()))
	}
	if err != nil {
		short = g.resolved
	}
	var slowest pilot
	for _, c := range short.Cases() {
		p, err := e.runPilot(ctx, &c.Load)
		if err != nil {
			return ctx.Err() // the first round meets any other failure again, and records it
		}
		if p.fill, p.enough = max(slowest.fill, p.fill), max(slowest.enough, p.enough); p.overhead >= slowest.overhead {
			slowest = p
		}
		slowest.fill, slowest.enough = p.fill, p.enough
	}

	load := &cases[0].Load
	warmup, duration := slowest.lengths(load.Duration, g.sequential && !g.resolved.Overrides("duration") && (g.ChooseDuration || !g.resolved.Sets("duration")))
	if !slices.ContainsFunc(cases, func(c spec.Case) bool { return c.Load.Warmup >= warmup }) {
		g.resolved = withLength(g.resolved, "warmup", warmup)
	}
	if duration != load.Duration {
		g.resolved = withLength(g.resolved, "duration", duration)
	}
	load = &g.resolved.Cases()[0].Load
	e.options.Notice(fmt.Sprintf("Each repetition warms up for %v, and is then measured for %v.", load.Warmup, load.Duration))
	if p := slowest; p.overhead > slowOverhead {
		e.options.Notice(fmt.Sprintf("It also spends %v without load: %v on connecting, %v on disconnecting, and the rest on starting and stopping the broker.",
			p.overhead.Round(lengthStep), p.connecting.Round(lengthStep), p.disconnecting.Round(lengthStep)))
	}
	return nil
}

// publishesThroughout reports whether the load is the same at all times, so that the lengths of its phases do not change what it is.
func publishesThroughout(load *spec.Load) bool {
	return load.Duration > 0 && len(load.Faults) == 0 && load.Clients(spec.Publisher) > 0 && !load.Has(func(g *spec.Group) bool {
		segments := g.Rate.Segments
		return g.Messages > 0 || g.Transient || g.Leaves() || len(segments) > 1 || len(segments) == 1 && segments[0].From != segments[0].To
	})
}

// lengths returns the warm-up and the duration, which is the scenario's own unless choose is set.
func (p pilot) lengths(own time.Duration, choose bool) (warmup, duration time.Duration) {
	roundUp := func(d time.Duration) time.Duration { return (d + lengthStep - 1).Truncate(lengthStep) }
	if duration = own; choose {
		duration = roundUp(max(shortestDuration, p.overhead, p.fill, min(p.enough, own)))
	}
	return roundUp(max(shortestWarmup, p.fill, duration/10)), duration
}

func (e *experiment) runPilot(ctx context.Context, load *spec.Load) (p pilot, err error) {
	base, began := e.brokers[0], time.Now()
	o, err := run.Repetition(ctx, run.Options{
		Load: load, Setup: e.setup, Engine: e.engine, Unpadded: true, Start: target.Starter(base.target, load), StartTimeout: target.StartTimeout(base.options),
		NeedsDiagnosis: func(record.Counts) bool { return false }, Emit: func(run.Event) error { return nil },
	})
	rep := o.Repetition
	if err = errors.Join(err, o.StopErr); err != nil {
		return p, err
	}
	lengthOf := func(phases ...record.Phase) time.Duration {
		seconds, _ := metric.Elapsed.During(rep, phases...)
		return quantity.Duration(seconds)
	}
	p.connecting, p.disconnecting = lengthOf(record.Connect), lengthOf(record.Disconnect)
	// With a warm-up, the measured repetitions do not wait for the engine as this one did.
	p.overhead = time.Since(began) - lengthOf(record.Baseline, record.Warmup, record.Publish, record.Drain, record.Cooldown) - e.engine.StartDelay()
	if ns, timed := rep.Latency.Quantile(0.99); timed && load.Has(func(g *spec.Group) bool { return g.Rate.Max }) {
		p.fill = time.Duration(ns)
	}
	p.enough = load.Duration * fewestDeliveries / time.Duration(max(rep.Counts.Delivered, 1))
	return p, nil
}
