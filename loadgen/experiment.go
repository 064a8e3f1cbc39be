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

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/diagnose"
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
	// startFailures counts its latest repetitions in a row that never got the broker ready.
	startFailures int
	// givenUp, if set, is why the broker is not started again.
	givenUp error
}

// started reports whether mqlab starts the broker.
func (a *arm) started() bool { return target.Describe(a.options).Kind != record.Remote }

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
	e.machine.ClockStepNs = clock.Step()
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
	if e.folder.earlier != "" {
		e.options.Notice(fmt.Sprintf("%s held an unfinished run, which is now in %s", e.folder.dir, e.folder.earlier))
	}
	for _, line := range scenarioWarnings(cases) {
		e.options.Notice(line)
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
		if ctx.Err() != nil && err != nil {
			return err
		}
		if e.arms = append(e.arms, &arm{options: options, target: t, givenUp: withCause(record.BrokerNotStarted, err)}); err == nil {
			e.undo = append(e.undo, t.Close)
		}
		if err != nil && len(all) > 1 {
			e.options.Notice(fmt.Sprintf("%s cannot be started, and is left out: %s", options.Broker.Label, firstLine(err)))
		}
	}
	return e.holdGenerator(generatorCores)
}

// holdGenerator holds this process to its cores, if every broker on this machine is held to the others.
// Where one cannot be, all share all cores, so that they are measured alike.
func (e *experiment) holdGenerator(cores []int) error {
	local := slices.DeleteFunc(slices.Clone(e.arms), func(a *arm) bool { return a.target == nil || len(a.options.Cores) == 0 })
	if len(local) == 0 {
		return nil
	}
	if slices.ContainsFunc(local, func(a *arm) bool { return len(a.target.Cores()) == 0 }) {
		for _, a := range local {
			a.target.ShareCores()
		}
		return nil
	}
	restore, err := target.PinSelf(cores)
	if err != nil {
		return fmt.Errorf("holding the generator to its cores: %w", err)
	}
	e.machine.GeneratorCores = cores
	e.undo = append(e.undo, func() error { restore(); return nil })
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
	if !e.saveFailures(failure) {
		e.folder.abandon()
		return "", errors.Join(errs...)
	}
	e.folder.release()
	return e.folder.dir, errors.Join(errs...)
}

// repeat runs one repetition of a part and saves it, whole or unfinished.
func (e *experiment) repeat(ctx context.Context, p *part, round int) (record.Repetition, error) {
	// In a search, even one lost message decides a trial.
	needsDiagnosis := func(c record.Counts) bool {
		return !p.diagnosed && (diagnose.Needed(&p.load.Load, c) || e.capacity != nil && c.Lost > 0)
	}
	recorder := &recorder{experiment: e, part: p, round: round}
	o, err := outcome{broker: target.Describe(p.arm.options), ended: time.Now()}, p.arm.givenUp
	if err == nil {
		e.progress.begin(p)
		e.live.Begin(live.Subject{Scenario: e.setup.Name, Case: p.load.Name, Broker: p.arm.options.Broker.Label, Round: round})
		r := &repetition{experiment: e, arm: p.arm, load: &p.load.Load, recorder: recorder, needsDiagnosis: needsDiagnosis}
		if o, err = r.run(ctx); err != nil && len(r.jobs) == 0 {
			err = unloadedError{err}
		}
	}
	if err == nil {
		o.repetition.Round, p.diagnosed = round, p.diagnosed || o.diagnosed
		err = recorder.finish(o)
	}
	if err == nil {
		e.progress.finish()
		e.live.Finish()
		return o.repetition, o.stopErr
	}
	failure := fmt.Errorf("%s, repetition %d: %w", p.subject, round, err)
	if p.finished < round {
		p.record.Failure = failureText(failure)
	}
	switch {
	case recorder.journal == nil && endsExperiment(err): // it had not begun, or is saved whole
	case p.written || p.arm.started():
		recorder.fail(o, err)
	default:
		p.unsaved = func() { recorder.fail(o, err) }
	}
	return o.repetition, errors.Join(failure, o.stopErr)
}

// newToken returns random letters and digits.
func newToken(length int) string { return strings.ToLower(rand.Text()[:length]) }
