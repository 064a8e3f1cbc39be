package loadgen

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/live"
	"mqlab/loadgen/internal/sample"
	"mqlab/loadgen/internal/swarm"
	"mqlab/loadgen/internal/target"
	"mqlab/loadgen/internal/workload"
	"mqlab/record"
)

// experiment is what all the repetitions of one command share.
type experiment struct {
	setup   workload.Setup
	options Options
	id      string
	started time.Time
	machine record.Machine
	engine  generator.Engine
	// swarm is the engine where that is one, and live is nil unless metrics are served.
	swarm    *swarm.Swarm
	live     *live.Server
	arms     []*arm
	folder   *folder
	parts    []*part
	progress *tracker
	// capacity and failure go into the index.
	capacity *record.Capacity
	failure  string
	// undo releases what opening took, last first.
	undo []func() error
}

// arm is one of the brokers.
type arm struct {
	options target.Options
	target  target.Target
}

func check(study *workload.Study) error {
	setup := study.Setup()
	for _, options := range targetOptions(setup, study.Cases()) {
		if err := target.Check(options); err != nil {
			return inputError{err}
		}
	}
	// Any URL will do for reading the certificates and source addresses.
	if _, err := driver.NewEndpoint(&url.URL{Scheme: "mqtts", Host: "localhost"}, ownSetup(setup)); err != nil {
		return inputError{err}
	}
	return nil
}

func targetOptions(setup workload.Setup, cases []workload.Case) []target.Options {
	var clients int
	for _, c := range cases {
		clients = max(clients, c.Load.Clients(workload.Publisher)+c.Load.Clients(workload.Subscriber))
	}
	options := make([]target.Options, len(setup.Brokers))
	for i, broker := range setup.Brokers {
		options[i] = target.Options{Broker: broker, Setup: setup, AMQP: cases[0].Load.Protocol == workload.AMQP, Clients: clients}
	}
	return options
}

// openExperiment claims the result folder and readies the brokers for the largest of the cases.
func openExperiment(ctx context.Context, study *workload.Study, cases []workload.Case, options Options) (*experiment, error) {
	if err := check(study); err != nil {
		return nil, err
	}
	if options.Notice == nil {
		options.Notice = func(string) {}
	}
	if options.Executable == "" {
		options.Executable, _ = exec.LookPath("mqlab") // only the bundled broker needs it, and says so
	}
	e := &experiment{
		setup: study.Setup(), options: options, id: newToken(16), started: time.Now(),
		machine: sample.Machine(), progress: &tracker{report: options.Progress},
	}
	if err := e.open(ctx, cases); err != nil {
		_, err = e.close(err)
		return nil, err
	}
	return e, nil
}

func (e *experiment) open(ctx context.Context, cases []workload.Case) (err error) {
	if e.folder, err = claimFolder(e.setup.Out, e.setup.Name, e.started); err != nil {
		return inputError{err}
	}
	if e.setup.Metrics != "" {
		if e.live, err = live.Listen(e.setup.Metrics); err != nil {
			return inputError{err}
		}
		e.undo = append(e.undo, e.live.Close)
		e.options.Notice("Live metrics are at " + e.live.URL())
	}
	all := targetOptions(e.setup, cases)
	if err := e.openEngine(ctx, all); err != nil {
		return err
	}
	for _, c := range cases {
		if err := e.engine.Check(&c.Load); err != nil {
			return err
		}
	}

	brokerCores, generatorCores, err := target.SplitCores(e.setup.BrokerCores)
	if err != nil {
		return inputError{err}
	}
	for _, options := range all {
		options.Executable, options.Notice, options.Swarm = e.options.Executable, e.options.Notice, e.swarm
		if target.Local(options) {
			options.Cores = brokerCores
		}
		t, err := target.Open(ctx, options)
		if err != nil {
			return err
		}
		e.arms, e.undo = append(e.arms, &arm{options, t}), append(e.undo, t.Close)
	}
	if len(generatorCores) > 0 && slices.ContainsFunc(all, target.Local) {
		restore, err := target.PinSelf(generatorCores)
		if err != nil {
			return fmt.Errorf("holding the generator to its cores: %w", err)
		}
		e.machine.GeneratorCores = generatorCores
		e.undo = append(e.undo, func() error { restore(); return nil })
	}
	return nil
}

// close ends the experiment. It notes the failure, if any, and returns the folder if that holds anything.
func (e *experiment) close(failure error) (dir string, err error) {
	errs := []error{failure}
	for _, undo := range slices.Backward(e.undo) {
		errs = append(errs, undo())
	}
	if e.folder == nil {
		return "", errors.Join(errs...)
	}
	if !slices.ContainsFunc(e.parts, func(p *part) bool { return p.finished > 0 }) {
		e.folder.abandon()
		return "", errors.Join(errs...)
	}
	if failure != nil {
		e.noteFailure(failure)
	}
	e.folder.release()
	return e.folder.dir, errors.Join(errs...)
}

// noteFailure saves the cause where it can. It may be a full disk; the repetitions and parts that are missing show the gap even so.
func (e *experiment) noteFailure(failure error) {
	if e.failure = failure.Error(); errors.Is(failure, context.Canceled) {
		e.failure = "interrupted"
	}
	for _, p := range e.parts {
		if p.finished > 0 && p.finished < p.record.Scenario.Repeat {
			p.record.Failure = e.failure
			_ = p.record.Write(p.dir, p.load.YAML)
		}
	}
	if e.parts[0].name != "" {
		_ = e.writeIndex()
	}
}

// repeat runs one repetition of a part and saves it. One that breaks is not saved.
func (e *experiment) repeat(ctx context.Context, p *part, round int) (record.Repetition, error) {
	e.progress.begin(p)
	e.live.Begin(live.Subject{Scenario: e.setup.Name, Case: p.load.Name, Broker: p.arm.options.Broker.Label, Round: round})
	r := &repetition{experiment: e, arm: p.arm, load: &p.load.Load}
	rep, broker, err := r.run(ctx)
	if err != nil && len(r.jobs) == 0 {
		err = unloadedError{err}
	}
	if err != nil {
		return rep, fmt.Errorf("%s, repetition %d: %w", p.subject, round, err)
	}
	rep.Round = round
	if err := e.save(p, rep, broker); err != nil {
		return rep, err
	}
	e.progress.finish()
	e.live.Finish()
	return rep, nil
}

// unloadedError is a repetition's failure from before its first client.
type unloadedError struct{ error }

func (e unloadedError) Unwrap() error { return e.error }

// newToken returns random letters and digits.
func newToken(length int) string { return strings.ToLower(rand.Text()[:length]) }
