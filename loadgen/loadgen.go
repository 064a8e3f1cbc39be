// Package loadgen runs experiments. For each repetition it starts a fresh broker, loads it, watches it,
// and saves what it saw in a result folder, from which package analysis makes the report.
//
// The broker under test is always another process. While an experiment runs, the calling process
// is pinned to the cores that the broker does not have, and its CPU time counts as the generator's.
package loadgen

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/run"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/scenario"
	"mqlab/record"
)

// ErrInput marks an error that the scenario or the options caused, before anything ran.
var ErrInput = errors.New("bad input")

// inputError is an ErrInput that keeps its own message.
type inputError struct{ error }

func (e inputError) Is(target error) bool { return target == ErrInput }
func (e inputError) Unwrap() error        { return e.error }

// Options says how to run a scenario. The zero value runs it silently.
type Options struct {
	// Executable is the mqlab program, which holds the bundled broker. The default is the one on the PATH.
	Executable string
	// Command is saved as the way to reproduce the experiment, less any password in it.
	Command []string
	// Notice is told, in a line, of each choice that was made for the user.
	Notice func(string)
	// Progress is called as each phase begins and at each sample. It must be quick.
	Progress func(Progress)
	// Profile adds rounds in which perf samples the brokers' call stacks. They are left out of all statistics.
	Profile bool
}

// Progress is how far an experiment has come.
type Progress struct {
	// Done counts finished repetitions, of all brokers and loads. Total is zero where it is not known.
	Done, Total int
	// Subject names the load and the broker of the running repetition, and Phase its phase.
	Subject, Phase string
	// Left is an estimate, and zero where there is none. In a gate that runs until it has a verdict, it is what remains of the budget.
	Left time.Duration
	// Round is the running round of such a gate, and otherwise zero.
	Round int
}

// Check reports, without starting anything, whether the scenario's brokers, files and options make sense.
func Check(s *scenario.Scenario) error {
	if err := (*config.Scenario)(s).Check(); err != nil {
		return inputError{err}
	}
	return nil
}

// Warnings returns, in a line each, what in the scenario is probably not meant as it will run.
func Warnings(s *scenario.Scenario) []string {
	return scenarioWarnings((*config.Scenario)(s).Cases())
}

func scenarioWarnings(cases []spec.Case) (lines []string) {
	for _, c := range cases {
		for _, w := range c.Warnings {
			if !slices.Contains(lines, w.Message) {
				lines = append(lines, w.Message)
			}
		}
	}
	return lines
}

// Run runs the scenario and returns its result folder. A broker or a load that fails is left out of the later rounds,
// and the others run to their end. Where anything fails or ctx ends, Run returns the folder with the error,
// if that holds a sample or the failure of a broker that it started. Nothing that it started outlives it.
func Run(ctx context.Context, s *scenario.Scenario, options Options) (dir string, err error) {
	resolved := (*config.Scenario)(s)
	e, err := openExperiment(ctx, resolved, options, nil)
	if err != nil {
		return "", err
	}
	defer func() { dir, err = e.close(err) }()

	cases := resolved.Cases()
	parts := e.addParts(cases)
	e.checkProfiling(ctx)
	if err = e.runAll(ctx, interleave(parts, e.setup.Repeat, cases[0].Load.Seed)); anyEndsExperiment(err) {
		return "", err
	}
	return "", errors.Join(err, e.profile(ctx, parts))
}

// maxStartFailures is how often in a row a broker may fail to start before its other loads are abandoned too.
const maxStartFailures = 2

// runAll runs the repetitions in order, less those of the parts that have failed.
func (e *experiment) runAll(ctx context.Context, queue []queued) error {
	e.progress.plan(queue)
	var failures []error
	// reported holds the brokers whose reason for being abandoned is among the failures.
	reported := map[*brokerUnderTest]bool{}
	for len(queue) > 0 {
		p, b := queue[0].part, queue[0].part.broker
		_, err := e.repeat(ctx, p, queue[0].round)
		if queue = queue[1:]; err == nil {
			b.startFailures = 0
			continue
		}
		if endsExperiment(err) {
			return errors.Join(append(failures, err)...)
		}
		queue = slices.DeleteFunc(queue, func(t queued) bool { return t.part == p })
		e.progress.plan(queue)
		if b.abandoned != nil {
			if !reported[b] {
				failures, reported[b] = append(failures, err), true
			}
			continue
		}
		if failures = append(failures, err); len(queue) > 0 {
			e.options.Notice(firstLine(err) + "; it is left out of the later rounds")
		}
		if cause := run.CauseOf(err); cause != record.BrokerNotStarted {
			b.startFailures = 0
		} else if b.startFailures++; b.startFailures == maxStartFailures {
			b.abandoned, reported[b] = run.WithCause(cause, fmt.Errorf("the broker was not started again after it had failed to start %d times in a row (%s)", maxStartFailures, firstLine(err))), true
		}
	}
	return errors.Join(failures...)
}

// queued is a repetition that is waiting to run.
type queued struct {
	part  *part
	round int
}

// interleave orders the repetitions so that a machine's drift affects all alike. Each round runs every load,
// and each load on every broker back to back, both in seeded random order.
func interleave(parts [][]*part, rounds int, seed int64) []queued {
	random := newRandom(seed)
	var queue []queued
	for round := 1; round <= rounds; round++ {
		queue = append(queue, shuffleRound(parts, round, random)...)
	}
	return queue
}

func newRandom(seed int64) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

func shuffleRound(parts [][]*part, round int, random *rand.Rand) (queue []queued) {
	for _, load := range random.Perm(len(parts)) {
		for _, broker := range random.Perm(len(parts[load])) {
			queue = append(queue, queued{parts[load][broker], round})
		}
	}
	return queue
}
