package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"

	"github.com/spf13/cobra"

	"mqlab/analysis"
	"mqlab/loadgen"
	"mqlab/loadgen/scenario"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run SCENARIO",
		Short: "Run a built-in scenario or a YAML file, and write a result folder with its report",
		Long: `Run a built-in scenario or a YAML file, and write a result folder with its
report.

Each repetition starts a fresh broker, loads it and samples it. Flags override
the scenario, whose keys are spelled the same. "mqlab scenarios" lists the
built-ins, and docs/keys.md describes every key.

Exit codes: 0 done, 1 a threshold failed, 2 bad input, 3 the run failed,
130 interrupted.`,
		Example: `  # Get a first chart quickly, from the bundled broker.
  mqlab run bench-100 --repeat 3 --duration 1s

  # Compare brokers that are installed on this machine.
  mqlab run bench-1000 --broker mqlab --broker mosquitto --broker nats --qos 1

  # Test a broker that already runs, and fail if it is too slow.
  mqlab run bench-100 --broker mqtt://localhost:1883 --pid 4242 \
    --threshold 'latency_p99_ms<50'

  # See what a broker loses when it is killed.
  mqlab run durability --case kill --broker mosquitto

  # Start a scenario of your own from a built-in one.
  mqlab run bench-100 --dry-run > mine.yaml`,
	}
	load := scenarioArgument(cmd)
	dryRun := cmd.Flags().Bool("dry-run", false, "print the resolved scenario as a scenario file, and run nothing")
	profile := cmd.Flags().Bool("profile", false, "name the broker's most costly functions, from extra rounds under perf")
	format := formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := load(args[0])
		if err != nil {
			return err
		}
		if *dryRun {
			if err := loadgen.Check(s); err != nil {
				return err
			}
			return printScenario(cmd, s)
		}
		return format.print(cmd, func() (dirs []string, err error) {
			err = runExperiment(cmd, func(ctx context.Context, options loadgen.Options) (string, error) {
				options.Profile = *profile
				dir, err := loadgen.Run(ctx, s, options)
				dirs = []string{dir}
				return dir, err
			})
			return dirs, err
		})
	}
	return cmd
}

// printScenario prints a scenario as a file, and its warnings as notes.
func printScenario(cmd *cobra.Command, s *scenario.Scenario) error {
	for _, line := range loadgen.Warnings(s) {
		newDisplay(cmd.ErrOrStderr()).notice(line)
	}
	_, err := cmd.OutOrStdout().Write(s.YAML())
	return err
}

// scenarioArgument gives a command one scenario as its argument and the flags that override it.
func scenarioArgument(cmd *cobra.Command) (load func(nameOrPath string) (*scenario.Scenario, error)) {
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return errors.New(cmd.Name() + ` takes one scenario: a YAML file, or a name from "mqlab scenarios"`)
		}
		return nil
	}
	overrides := scenarioFlags(cmd)
	return func(nameOrPath string) (*scenario.Scenario, error) { return scenario.Load(nameOrPath, overrides()...) }
}

// withProgress calls run and shows its progress.
func withProgress(cmd *cobra.Command, run func(context.Context, loadgen.Options) (dir string, err error)) (dir string, err error) {
	executable, err := os.Executable()
	if err != nil {
		return "", err
	}
	display := newDisplay(cmd.ErrOrStderr())
	defer display.close()
	return run(cmd.Context(), loadgen.Options{
		Executable: executable, Command: append([]string{"mqlab"}, os.Args[1:]...), Notice: display.notice, Progress: display.progress,
	})
}

// reportingContext lets an interrupted run have its report too. A second interrupt ends the context.
func reportingContext(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(context.WithoutCancel(cmd.Context()), os.Interrupt)
}

// runExperiment calls run and shows its progress. It reports on the repetitions that finished, even if the experiment then failed.
func runExperiment(cmd *cobra.Command, run func(context.Context, loadgen.Options) (dir string, err error)) error {
	dir, err := withProgress(cmd, run)
	var reportErr error
	if dir != "" {
		reporting, stop := reportingContext(cmd)
		defer stop()
		if cmd.Context().Err() != nil {
			reportErr = analysisExit(analysis.QuickReport(reporting, cmd.OutOrStdout(), dir))
		} else {
			reportErr = report(reporting, cmd, "", []string{dir})
		}
		if reporting.Err() != nil && reportErr != nil {
			return fmt.Errorf(`%w; the records are saved, and "mqlab report %s" finishes their report`, errInterrupted, dir)
		}
	}
	var finding exitError
	switch {
	case errors.Is(err, loadgen.ErrInput):
		return err
	case cmd.Context().Err() != nil && err != nil:
		return errInterrupted
	case err == nil && (reportErr == nil || errors.As(reportErr, &finding) && finding.code == exitFinding):
		return reportErr
	}
	return exitError{exitFailed, errors.Join(err, reportErr)}
}
