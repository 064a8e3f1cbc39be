package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"mqlab/analysis"
)

func reportCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:   "report DIR...",
		Short: "Rebuild the summary and charts of result folders",
		Long: `Rebuild the summary and charts of result folders from their raw records. Several
folders also get an overview, by default in a folder named overview beside them.`,
		Example: `  mqlab report results/bench-100/first
  mqlab report results/bench-0/* results/bench-100/* --out results/overview
  mqlab report results/bench-100/first --format bencher`,
		Args: func(_ *cobra.Command, dirs []string) error {
			if len(dirs) == 0 {
				return errors.New("name a result folder: mqlab report DIR")
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "write the report, or the overview of several, to `DIR`")
	format := formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, dirs []string) error {
		return format.print(cmd, func() ([]string, error) { return dirs, report(cmd.Context(), cmd, out, dirs) })
	}
	return cmd
}

// report rebuilds the reports on dirs and prints the short form. An empty out selects the default folder.
func report(ctx context.Context, cmd *cobra.Command, out string, dirs []string) error {
	return analysisExit(analysis.Report(ctx, cmd.OutOrStdout(), out, dirs...))
}

func analysisExit(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.Canceled):
		return errInterrupted
	case errors.Is(err, analysis.ErrFinding):
		return exitError{exitFinding, err}
	case errors.Is(err, analysis.ErrBadInput):
		return exitError{exitBadInput, err}
	default:
		return exitError{exitFailed, err}
	}
}
