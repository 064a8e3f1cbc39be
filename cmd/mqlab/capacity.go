package main

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"mqlab/loadgen"
)

func capacityCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "capacity SCENARIO",
		Short: "Find the highest rate or number of clients that meets the thresholds",
		Long: `Find the highest rate, or number of clients, at which a scenario meets its thresholds.

The search starts from the scenario's own load, raises it until a trial fails, narrows in,
and repeats the loads on both sides of the answer. Where the generator gives out first, the
answer is "at least". The default threshold is latency_p99_ms<100. No message may be lost
and no connection fail, unless a threshold allows it.

Exit codes: 0 done, 1 no load met the thresholds, 2 bad input, 3 the search failed, 130 interrupted.`,
		Example: `  mqlab capacity bench-100 --driver native --threshold 'latency_p99_ms<20'
  mqlab capacity mine.yaml --vary clients --max 15000 --broker mosquitto`,
	}
	var search loadgen.Search
	cmd.Flags().StringVar(&search.Vary, "vary", "rate", "what to vary: `rate|clients`")
	cmd.Flags().Float64Var(&search.Max, "max", 0, "try no load above `N`")
	precision := cmd.Flags().String("precision", "5%", "stop when a load that fails is within this `PERCENT` of one that passes")
	load := scenarioArgument(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		percent, err := strconv.ParseFloat(strings.TrimSuffix(*precision, "%"), 64)
		if err != nil || percent == 0 || !strings.HasSuffix(*precision, "%") {
			return errors.New("--precision: write a percentage, such as 5%")
		}
		search.Precision = percent / 100
		s, err := load(args[0])
		if err != nil {
			return err
		}
		return experiment(cmd, func(ctx context.Context, options loadgen.Options) (string, error) {
			return loadgen.Capacity(ctx, s, search, options)
		})
	}
	return cmd
}
