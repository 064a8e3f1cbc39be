package main

import (
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"mqlab/loadgen/scenario"
)

func scenariosCommand() *cobra.Command {
	var schema bool
	cmd := &cobra.Command{
		Use:   "scenarios",
		Short: "List the built-in scenarios",
		Example: `  mqlab scenarios
  mqlab run fan-out --dry-run > mine.yaml     # start your own from one
  mqlab scenarios --schema > scenario.schema.json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if schema {
				_, err := cmd.OutOrStdout().Write(scenario.Schema())
				return err
			}
			table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			for _, name := range scenario.Builtins() {
				s, err := scenario.Load(name)
				if err != nil {
					return err
				}
				fmt.Fprintf(table, "%s\t%s\n", name, s.Description())
			}
			return table.Flush()
		},
	}
	cmd.Flags().BoolVar(&schema, "schema", false, "print the JSON Schema of a scenario file, for editors")
	return cmd
}
