package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"mqlab/analysis"
	"mqlab/internal/git"
	"mqlab/internal/quantity"
	"mqlab/loadgen"
	"mqlab/loadgen/scenario"
	"mqlab/record"
)

// gateFlags holds the values of the gate's flags.
type gateFlags struct {
	gate                                       loadgen.Gate
	budget, settings                           string
	profile, bisect, allowInconclusive, dryRun bool
	verdict                                    func() (analysis.CompareOptions, error)
	overrides                                  func() []scenario.Override
}

func gateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "gate [SCENARIO]",
		Short: "Build two revisions of a broker's repository, and fail if the newer is worse",
		Long: `Export and build two revisions of the broker in this git repository, and run
them in turns until it is known whether the head is worse than the base. The
working tree is not changed, and builds are cached. A pass means that a
regression of the least effect was ruled out for CPU, rate and memory, and that
nothing new was lost.

Flags can be kept as keys in ` + settingsFile + ` at the top of the repository, with
the key scenario. The default scenario is the built-in one named gate.

Exit codes: 0 passed, 1 worse, 2 bad input, 3 no verdict or a side failed,
130 interrupted. With --bisect, 125 takes the place of 3, and 128 that of 2.`,
		Example: `  mqlab gate --build make --run './broker --port {port}'
  mqlab gate --base v1.4.0 --min-effect 2% --profile
  git bisect run mqlab gate --base v1.4.0 --bisect`,
	}
	var f gateFlags
	flags := cmd.Flags()
	flags.StringVar(&f.gate.Base, "base", "", "the `REV` to compare with (default: the merge base with the default branch)")
	flags.StringVar(&f.gate.Head, "head", "", "the `REV` to judge (default: the working tree)")
	flags.StringVar(&f.gate.BuildCommand, "build", "", "the shell `COMMAND` that builds the broker, at the top of an exported tree")
	flags.StringVar(&f.gate.RunCommand, "run", "", "the shell `COMMAND` that starts the broker there, with {port} for its port")
	flags.StringVar(&f.budget, "budget", "", "the most `TIME` to spend on rounds (default 5m, or no limit with --repeat)")
	flags.BoolVar(&f.profile, "profile", false, "name the functions whose CPU time changed, from extra rounds under perf")
	flags.BoolVar(&f.bisect, "bisect", false, `judge the commit that is checked out, with exit codes for "git bisect run"`)
	flags.BoolVar(&f.allowInconclusive, "allow-inconclusive", false, "exit 0 if a regression was neither shown nor ruled out")
	flags.BoolVar(&f.gate.Rebuild, "rebuild", false, "build again what is in the cache")
	flags.StringVar(&f.settings, "settings", "", "read the settings from this `FILE` (default: "+settingsFile+" at the top of the repository)")
	flags.BoolVar(&f.dryRun, "dry-run", false, "name the revisions and print the resolved scenario, and build and run nothing")
	f.verdict, f.overrides = verdictFlags(cmd), scenarioFlags(cmd)
	flags.Lookup("repeat").Usage = "run exactly this many rounds, and judge them once (default: until there is a verdict)"
	for _, unused := range []string{"broker", "pid", "container", "engine", "workers", "image"} {
		flags.Lookup(unused).Hidden = true
	}
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		if slices.Contains(os.Args, "--bisect") || slices.Contains(os.Args, "--bisect=true") { // parsing may have stopped before it
			return bisectExit(err)
		}
		return err
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if f.bisect {
			return bisectExit(f.run(cmd, args))
		}
		return f.run(cmd, args)
	}
	return cmd
}

// bisectExit skips a commit that cannot be judged, and ends the search if no commit could be.
func bisectExit(err error) error {
	switch code := exitCode(context.Background(), err); {
	case code == exitBadInput, errors.Is(err, loadgen.ErrBase):
		return exitError{exitEndBisect, err}
	case code == exitFailed:
		return exitError{exitSkipCommit, err}
	}
	return err
}

func (f *gateFlags) run(cmd *cobra.Command, args []string) error {
	if len(args) > 1 {
		return errors.New("gate takes at most one scenario; put quotes around the commands of --build and --run")
	}
	if f.bisect && f.gate.Base == "" {
		return errors.New("--bisect: name the good commit with --base")
	}
	repository, err := git.Open(cmd.Context(), ".")
	if err != nil {
		return err
	}
	settings, err := f.readSettings(cmd, repository)
	if err != nil {
		return err
	}
	defer settings.close()
	s, verdict, err := f.resolve(cmd, repository, cmp.Or(append(args, settings.scenario, gateScenario)...))
	if err != nil {
		return settings.locate(err)
	}
	if !f.dryRun {
		return settings.locate(f.measure(cmd, s, verdict))
	}
	if s, err = f.gate.Check(cmd.Context(), s, loadgen.Options{Notice: newDisplay(cmd.ErrOrStderr()).notice}); err != nil {
		return settings.locate(err)
	}
	return printScenario(cmd, s)
}

// resolve completes f.gate from the flags, and returns the scenario and the options of the verdict.
func (f *gateFlags) resolve(cmd *cobra.Command, repository *git.Repository, name string) (_ *scenario.Scenario, verdict analysis.CompareOptions, err error) {
	if verdict, err = f.verdict(); err != nil {
		return nil, verdict, err
	}
	if err := verdict.Check(); err != nil {
		return nil, verdict, err
	}
	if f.budget != "" {
		seconds, err := quantity.Seconds(f.budget)
		if err != nil || seconds < 1 || seconds > 24*3600 {
			return nil, verdict, fmt.Errorf("--budget: %.40q is not a time from 1s to 24h, such as 90s or 5m", f.budget)
		}
		f.gate.Budget = quantity.Duration(seconds)
	}
	f.gate.ChooseDuration = name == gateScenario
	f.gate.Settled = func(results []record.Result) bool { return analysis.Settled(results, verdict) }
	overrides := f.overrides()
	if name == gateScenario {
		name, overrides = defaultLoad(overrides)
	}
	verdict.AllowInconclusive = f.allowInconclusive && !f.bisect
	if f.bisect {
		// A bisect does not update submodules, so the working tree is not the commit.
		f.gate.Head = cmp.Or(f.gate.Head, "HEAD")
		head, err := repository.Commit(cmd.Context(), f.gate.Head)
		if err != nil {
			return nil, verdict, err
		}
		for i, o := range overrides {
			if o.Key == "out" { // each step runs the same command, and needs a folder of its own
				overrides[i].Value = filepath.Join(o.Value, head.String())
			}
		}
	}
	s, err := scenario.Load(name, overrides...)
	return s, verdict, err
}

// measure runs the gate. Whatever became of the builds and the rounds, it writes the verdict if there is a result folder.
func (f *gateFlags) measure(cmd *cobra.Command, s *scenario.Scenario, verdict analysis.CompareOptions) error {
	dir, err := withProgress(cmd, func(ctx context.Context, options loadgen.Options) (string, error) {
		options.Profile = f.profile
		return f.gate.Run(ctx, s, options)
	})
	interrupted := cmd.Context().Err() != nil
	switch {
	case errors.Is(err, loadgen.ErrInput):
		return err
	case dir == "" && interrupted:
		return errInterrupted
	case dir == "":
		return exitError{exitFailed, err}
	}
	reporting, stop := reportingContext(cmd)
	defer stop()
	// The verdict below covers these reports' findings and failures.
	if interrupted {
		_ = analysis.QuickReport(reporting, io.Discard, dir)
	} else {
		_ = analysis.Report(reporting, io.Discard, "", dir)
	}
	outcome := analysisExit(analysis.Gate(reporting, cmd.OutOrStdout(), dir, verdict))
	switch {
	case interrupted:
		return errInterrupted
	case err == nil:
		return outcome
	case outcome == nil, errors.Is(outcome, analysis.ErrFinding):
		newDisplay(cmd.ErrOrStderr()).notice(err.Error())
		return outcome
	}
	return exitError{exitFailed, err}
}
