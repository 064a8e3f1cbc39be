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
	cmd := &cobra.Command{
		Use:   "compare BASE HEAD | DIR",
		Short: "Say whether one result is better than, worse than or the same as another",
		Long: `Give each metric's change from the result folder BASE to HEAD, with its interval
and a verdict: better, worse, same or inconclusive. Folders from one interleaved
experiment are paired by round. DIR is the folder of an experiment with two
brokers; the base is the one labelled base, or else the first. The loads of a
sweep or a study are compared one by one.

The gated metrics decide the exit code: 1 if one is worse, 3 if no verdict could
be reached, else 0. They are broker CPU, peak memory, delivery rate, median and
p99 latency, and any new loss.`,
		Example: `  mqlab run bench-1000 --broker mosquitto --broker nats --out results/two
  mqlab compare results/two
  mqlab compare old new --min-effect latency_p99_ms=20% --format markdown`,
		Args: func(_ *cobra.Command, dirs []string) error {
			if len(dirs) != 1 && len(dirs) != 2 {
				return errors.New("name two result folders, or that of an experiment with two brokers: mqlab compare BASE HEAD")
			}
			return nil
		},
	}
	verdictOptions := verdictFlags(cmd)
	out := cmd.Flags().String("out", "", "also save every format, the charts and report.html in `DIR`")
	cmd.RunE = func(cmd *cobra.Command, dirs []string) error {
		options, err := verdictOptions()
		if err != nil {
			return err
		}
		if options.Out = *out; len(dirs) == 1 {
			return analysisExit(analysis.CompareBrokers(cmd.Context(), cmd.OutOrStdout(), dirs[0], options))
		}
		return analysisExit(analysis.Compare(cmd.Context(), cmd.OutOrStdout(), dirs[0], dirs[1], options))
	}
	return cmd
}

// verdictFlags gives cmd the flags that say how to judge and print a comparison.
func verdictFlags(cmd *cobra.Command) (parsed func() (analysis.CompareOptions, error)) {
	var options analysis.CompareOptions
	var effects []string
	flags := cmd.Flags()
	flags.StringVar(&options.Format, "format", "text", "print as `FORMAT`: text, json, markdown, junit, or go (for benchstat -col /side)")
	flags.StringSliceVar(&options.Gate, "gate", nil, "gate on these `METRICS` in place of the usual ones")
	flags.StringArrayVar(&effects, "min-effect", nil, "the least change that matters, as `[METRIC=]PERCENT%`; repeatable (default 5%)")
	flags.BoolVar(&options.Strict, "strict", false, "exit 3 when a gated metric is inconclusive")
	return func() (_ analysis.CompareOptions, err error) {
		options.MinEffect, err = parseEffects(effects)
		return options, err
	}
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
