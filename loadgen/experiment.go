package loadgen

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"time"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/host/pagecache"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/live"
	"mqlab/loadgen/internal/run"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// experiment is what all the repetitions of one command share.
type experiment struct {
	setup   spec.Setup
	options Options
	id      string
	started time.Time
	machine record.Machine
	engine  engine.Engine
	// readHost is nil where the run is on several machines.
	readHost func() *record.Host
	// targetOptions holds the options that all brokers have in common.
	targetOptions target.Options
	// live is nil unless metrics are served.
	live     *live.Server
	brokers  []*brokerUnderTest
	folder   *folder
	parts    []*part
	progress *progressTracker
	// capacity and failure go into the index.
	capacity *record.Capacity
	failure  string
	// gate is nil unless the experiment is a gate's.
	gate *gateRun
	// undo holds the functions that release what open acquired. They are called in reverse order.
	undo []func() error
}

// brokerUnderTest is one of the brokers that an experiment measures.
type brokerUnderTest struct {
	options target.Options
	target  target.Target
	// startFailures counts its latest repetitions in a row that never got the broker ready.
	startFailures int
	// abandoned, if set, is why the broker is not started again.
	abandoned error
	// code is what its processes have mapped from a gate's built tree. It is nil until the broker has been started.
	code pagecache.Files
	// buildLog is the output of its build, if that failed.
	buildLog string
}

// openExperiment claims the result folder and readies the brokers for the largest of the scenario's cases. gate may be nil.
func openExperiment(ctx context.Context, resolved *config.Scenario, options Options, gate *gateRun) (*experiment, error) {
	if err := resolved.Check(); err != nil {
		return nil, inputError{err}
	}
	if options.Notice == nil {
		options.Notice = func(string) {}
	}
	if options.Executable == "" {
		options.Executable, _ = exec.LookPath("mqlab") // only the bundled broker needs it, and reports its absence
	}
	e := &experiment{
		setup: resolved.Setup(), options: options, id: strings.ToLower(rand.Text()[:16]), started: time.Now(),
		machine: sample.Machine(), progress: &progressTracker{report: options.Progress}, gate: gate,
	}
	e.machine.ClockStepNs = clock.Step()
	if err := e.open(ctx, resolved.Cases()); err != nil {
		_, err = e.close(err)
		return nil, err
	}
	return e, nil
}

func (e *experiment) open(ctx context.Context, cases []spec.Case) (err error) {
	if e.folder, err = claimFolder(e.setup.Out, e.setup.Name, e.started); err != nil {
		return inputError{err}
	}
	if e.folder.earlier != "" {
		e.options.Notice(fmt.Sprintf("%s held an unfinished run, which is now in %s", e.folder.dir, e.folder.earlier))
	}
	for _, line := range slices.Concat(e.setup.Warnings, scenarioWarnings(cases)) {
		e.options.Notice(line)
	}
	if e.setup.Metrics != "" {
		if e.live, err = live.Listen(e.setup.Metrics); err != nil {
			return inputError{err}
		}
		e.undo = append(e.undo, e.live.Close)
		e.options.Notice("Live metrics are at " + e.live.URL())
	}
	if e.setup.UsesTLS() { // all brokers get the same certificate, so that their handshakes are alike
		if e.setup.Throwaway, err = target.NewThrowaway(); err != nil {
			return fmt.Errorf("making the brokers' certificate: %w", err)
		}
	}
	e.targetOptions = target.Options{AMQP: cases[0].Load.Protocol == spec.AMQP, Executable: e.options.Executable, Notice: e.options.Notice}
	if err := e.openEngine(ctx, cases); err != nil {
		return err
	}
	for _, c := range cases {
		if err := e.engine.Check(&c.Load); err != nil {
			return err
		}
		e.targetOptions.Clients = max(e.targetOptions.Clients, c.Load.TotalClients())
	}
	return e.openBrokers(ctx)
}

// openBrokers opens each target. One that cannot be opened is abandoned, and the others still run.
func (e *experiment) openBrokers(ctx context.Context) error {
	brokerCores, generatorCores, err := target.SplitCores(e.setup.BrokerCores)
	if err != nil {
		return inputError{err}
	}
	for _, broker := range e.setup.Brokers {
		options := e.targetOptions
		if options.Broker, options.Setup = broker, e.setup.For(broker); target.Local(options) {
			options.Cores = brokerCores
		}
		e.brokers = append(e.brokers, &brokerUnderTest{options: options})
	}
	if e.gate != nil {
		if built := e.buildSides(ctx); !built {
			return ctx.Err()
		}
	}
	for _, b := range e.brokers {
		b.target, err = target.Open(ctx, b.options)
		if ctx.Err() != nil && err != nil {
			return err
		}
		if b.abandoned = run.WithCause(record.BrokerNotStarted, err); err == nil {
			e.undo = append(e.undo, b.target.Close)
		} else if len(e.brokers) > 1 {
			e.options.Notice(fmt.Sprintf("%s cannot be started, and is left out: %s", b.options.Broker.Name(), firstLine(err)))
		}
	}
	return e.pinGenerator(generatorCores)
}

// pinGenerator pins this process to its cores, if every broker on this machine is pinned to the others.
// Where one cannot be, all share all cores, so that they are measured alike.
func (e *experiment) pinGenerator(cores []int) error {
	local := slices.DeleteFunc(slices.Clone(e.brokers), func(b *brokerUnderTest) bool { return b.target == nil || len(b.options.Cores) == 0 })
	if len(local) == 0 {
		return nil
	}
	if slices.ContainsFunc(local, func(b *brokerUnderTest) bool { return len(b.target.Cores()) == 0 }) {
		for _, b := range local {
			b.target.ShareCores()
		}
		return nil
	}
	restore, err := target.PinSelf(cores)
	if err != nil {
		return fmt.Errorf("pinning the generator to its cores: %w", err)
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
