package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"mqlab/analysis"
	"mqlab/internal/quantity"
)

func compareCommand() *cobra.Command {
	var options analysis.CompareOptions
	var effects []string
	cmd := &cobra.Command{
		Use:   "compare BASE HEAD",
		Short: "Say whether one result is better than, worse than or the same as another",
		Long: `Give each metric's change from the result folder BASE to HEAD, with its interval and a verdict:
better, worse, same or inconclusive. Folders from one interleaved experiment are paired by round.

The gated metrics decide the exit code: 1 if one is worse, 3 if no verdict could be reached, else 0.
They are broker CPU, peak memory, delivery rate, median and p99 latency, and any new loss.`,
		Example: `  mqlab run gate --broker base=git:main --broker head=process --out results/pr
  mqlab compare results/pr/base results/pr/head
  mqlab compare old new --min-effect latency_p99_ms=20% --format markdown`,
		Args: func(_ *cobra.Command, dirs []string) error {
			if len(dirs) != 2 {
				return errors.New("name two result folders: mqlab compare BASE HEAD")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, dirs []string) (err error) {
			if options.MinEffect, err = parseEffects(effects); err != nil {
				return err
			}
			return analysisExit(analysis.Compare(cmd.Context(), cmd.OutOrStdout(), dirs[0], dirs[1], options))
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&options.Format, "format", "text", "print as `FORMAT`: text, json, markdown, junit, or go (for benchstat -col /side)")
	flags.StringVar(&options.Out, "out", "", "also save every format, the charts and report.html in `DIR`")
	flags.StringSliceVar(&options.Gate, "gate", nil, "gate on these `METRICS` in place of the usual ones")
	flags.StringArrayVar(&effects, "min-effect", nil, "the least change that matters, as `[METRIC=]PERCENT%`; repeatable (default 5%)")
	flags.BoolVar(&options.Strict, "strict", false, "exit 3 when a gated metric is inconclusive")
	return cmd
}

func parseEffects(flags []string) (map[string]float64, error) {
	effects := map[string]float64{}
	for _, flag := range flags {
		name, value, named := strings.Cut(flag, "=")
		if !named {
			name, value = "", flag
		}
		number, marked := strings.CutSuffix(strings.TrimSpace(value), "%")
		percent, err := quantity.Percent(number + "%")
		// The % sign is optional, except below 1: a bare 0.05 might mean 5% or 0.05%.
		if err != nil || percent > 1e4 || !marked && percent > 0 && percent < 1 {
			return nil, fmt.Errorf("--min-effect %q: write a percentage, such as 5%% or latency_p99_ms=20%%", flag)
		}
		effects[strings.TrimSpace(name)] = percent / 100
	}
	return effects, nil
}
