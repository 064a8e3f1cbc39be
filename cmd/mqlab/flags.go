package main

import (
	"github.com/spf13/cobra"

	"mqlab/loadgen/scenario"
)

// scenarioFlags gives cmd a flag for each of a scenario's keys. The returned function lists those that were used, in order.
func scenarioFlags(cmd *cobra.Command) (overrides func() []scenario.Override) {
	var used []scenario.Override
	cmd.Flags().SortFlags = false
	for _, key := range scenario.Keys() {
		help := key.Help
		if key.List {
			help += "; repeatable"
		}
		flag := cmd.Flags().VarPF(keyFlag{key, &used}, key.Name, "", help)
		if key.Placeholder == "" {
			flag.NoOptDefVal = "true"
		}
	}
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.FixedCompletions(scenario.Builtins(), cobra.ShellCompDirectiveDefault)
	}
	return func() []scenario.Override { return used }
}

// keyFlag records its text without parsing it. The scenario validates the text, and its errors never quote a password.
type keyFlag struct {
	key  scenario.Key
	used *[]scenario.Override
}

func (f keyFlag) Set(value string) error {
	*f.used = append(*f.used, scenario.Override{Key: f.key.Name, Value: value})
	return nil
}

func (f keyFlag) String() string { return "" }

func (f keyFlag) Type() string {
	if f.key.Placeholder == "" {
		return "bool"
	}
	return f.key.Placeholder
}
