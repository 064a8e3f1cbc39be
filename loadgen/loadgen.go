// Package loadgen runs experiments. For each repetition it starts a fresh broker, loads it, watches it,
// and saves what it saw in a result folder, from which package analysis makes the report.
//
// The broker under test is always another process. While an experiment runs, the calling process
// is held to the cores that the broker does not have, and its CPU time counts as the generator's.
package loadgen

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"time"

	"mqlab/loadgen/internal/workload"
	"mqlab/loadgen/scenario"
	"mqlab/record"
)

// ErrInput marks an error that the scenario or the options caused, before anything ran.
var ErrInput = errors.New("bad input")

// inputError is an ErrInput that keeps its own words.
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
}

// Progress is how far an experiment has come.
type Progress struct {
	// Done counts finished repetitions, of all brokers and loads. Total is zero where it is not known.
	Done, Total int
	// Subject names the load and the broker of the running repetition, and Phase its phase.
	Subject, Phase string
	// Left is an estimate, and zero where there is none.
	Left time.Duration
}

// Check reports, without starting anything, whether the scenario's brokers, files and options make sense.
func Check(s *scenario.Scenario) error {
	return check((*workload.Study)(s))
}

// Warnings returns, in a line each, what in the scenario is probably not meant as it will run.
func Warnings(s *scenario.Scenario) []string {
	return scenarioWarnings((*workload.Study)(s).Cases())
}

func scenarioWarnings(cases []workload.Case) (lines []string) {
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
	study := (*workload.Study)(s)
	e, err := openExperiment(ctx, study, study.Cases(), options)
	if err != nil {
		return "", err
	}
	defer func() { dir, err = e.close(err) }()

	cases := study.Cases()
	parts := make([][]*part, len(cases))
	for i, c := range cases {
		for _, a := range e.arms {
			name := c.Name
			if len(e.arms) > 1 {
				name = path.Join(a.options.Broker.Label, c.Name)
			}
			parts[i] = append(parts[i], e.addPart(name, c, a))
		}
	}
	return "", e.runTurns(ctx, interleave(parts, e.setup.Repeat, cases[0].Load.Seed))
}

// maxStartFailures is how often in a row a broker may fail to start before its other loads are given up too.
const maxStartFailures = 2

// runTurns runs the repetitions in order, less those of the parts that have failed.
func (e *experiment) runTurns(ctx context.Context, turns []turn) error {
	e.progress.plan(turns)
	var failures []error
	// reported holds the brokers whose reason to be given up is among the failures.
	reported := map[*arm]bool{}
	for len(turns) > 0 {
		p, a := turns[0].part, turns[0].part.arm
		_, err := e.repeat(ctx, p, turns[0].round)
		if turns = turns[1:]; err == nil {
			a.startFailures = 0
			continue
		}
		if endsExperiment(err) {
			return errors.Join(append(failures, err)...)
		}
		turns = slices.DeleteFunc(turns, func(t turn) bool { return t.part == p })
		e.progress.plan(turns)
		if a.givenUp != nil {
			if !reported[a] {
				failures, reported[a] = append(failures, err), true
			}
			continue
		}
		if failures = append(failures, err); len(turns) > 0 {
			e.options.Notice(firstLine(err) + "; it is left out of the later rounds")
		}
		if cause := causeOf(err); cause != record.BrokerNotStarted {
			a.startFailures = 0
		} else if a.startFailures++; a.startFailures == maxStartFailures {
			a.givenUp, reported[a] = withCause(cause, fmt.Errorf("the broker was not started again after it had failed to start %d times in a row (%s)", maxStartFailures, firstLine(err))), true
		}
	}
	return errors.Join(failures...)
}

// turn is one repetition's place in the experiment.
type turn struct {
	part  *part
	round int
}

// interleave orders the repetitions so that a machine's drift falls on all alike. Each round runs every load,
// and each load on every broker back to back, both in seeded random order.
func interleave(parts [][]*part, rounds int, seed int64) []turn {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	var turns []turn
	for round := 1; round <= rounds; round++ {
		for _, load := range random.Perm(len(parts)) {
			for _, broker := range random.Perm(len(parts[load])) {
				turns = append(turns, turn{parts[load][broker], round})
			}
		}
	}
	return turns
}
