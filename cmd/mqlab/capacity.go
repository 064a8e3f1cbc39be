package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"mqlab/internal/quantity"
	"mqlab/loadgen"
)

func capacityCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "capacity SCENARIO",
		Short: "Find the highest rate or number of clients that meets the thresholds",
		Long: `Find the highest rate, or number of clients, at which a scenario meets its
thresholds.

The search starts from the scenario's own load, raises it until a trial fails,
bisects, repeats the loads on both sides of the answer, and confirms it with a
longer trial. If the generator is the bottleneck, the answer is "at least". The
default threshold is latency_p99_ms<100. No message may be lost and no
connection fail, unless a threshold allows it. Whatever the thresholds, a load
passes only if the deliveries keep up with it.

Exit codes: 0 done, 1 no load met the thresholds, 2 bad input, 3 the search
failed, 130 interrupted.`,
		Example: `  mqlab capacity bench-100 --driver native --threshold 'latency_p99_ms<20'
  mqlab capacity mine.yaml --vary clients --max 15000 --broker mosquitto`,
	}
	var search loadgen.Search
	cmd.Flags().StringVar(&search.Vary, "vary", "rate", "what to vary: `rate|clients`")
	cmd.Flags().Float64Var(&search.Max, "max", 0, "try no load above `N`")
	precision := cmd.Flags().String("precision", "5%", "stop when a load that fails is within this `PERCENT` of one that passes")
	longTrial := cmd.Flags().String("long-trial", "", "confirm the answer with one trial of this `DURATION`; 0 for none (default: 15 times --duration up to 30s, and at least twice it)")
	load := scenarioArgument(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		percent, err := quantity.Percent(*precision)
		if err != nil || percent == 0 { // The search would replace zero with its default.
			return errors.New("--precision: write a percentage, such as 5%")
		}
		search.Precision = percent / 100
		if cmd.Flags().Changed("long-trial") {
			seconds, err := quantity.Seconds(*longTrial)
			if err != nil {
				return fmt.Errorf("--long-trial: %w", err)
			}
			search.LongTrial = cmp.Or(quantity.Duration(seconds), time.Nanosecond) // Zero would select the default.
		}
		s, err := load(args[0])
		if err != nil {
			return err
		}
		return runExperiment(cmd, func(ctx context.Context, options loadgen.Options) (string, error) {
			return loadgen.Capacity(ctx, s, search, options)
		})
	}
	return cmd
}
