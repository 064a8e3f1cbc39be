package main

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// .ci/compatibility copies this file into the last release, so it may use nothing of this package except rootCommand.

// defaultInHelp finds the default of a flag that leaves its default to the scenario, and so has none of its own.
// It does not match "(default: ...)", which describes a default in words.
var defaultInHelp = regexp.MustCompile(`\(default ([^;)]+)`)

// describeCommand returns one line for each fact about a command and its subcommands that a script can depend on.
// An addition to the command line only adds lines, and an incompatible change removes one.
func describeCommand(cmd *cobra.Command) []string {
	cmd.InitDefaultHelpFlag()
	cmd.InitDefaultVersionFlag()
	lines := []string{cmd.CommandPath() + ": is a command"}
	for _, alias := range cmd.Aliases {
		lines = append(lines, cmd.CommandPath()+": has the alias "+alias)
	}
	describeFlag := func(f *pflag.Flag) {
		defaultValue := f.DefValue
		if m := defaultInHelp.FindStringSubmatch(f.Usage); m != nil && defaultValue == "" {
			defaultValue = m[1]
		}
		facts := []string{"has the type " + f.Value.Type(), fmt.Sprintf("has the default %q", defaultValue), "needs a value"}
		if f.NoOptDefVal != "" {
			facts[2] = fmt.Sprintf("means %q without a value", f.NoOptDefVal)
		}
		if f.Shorthand != "" {
			facts = append(facts, "has the shorthand -"+f.Shorthand)
		}
		for _, fact := range facts {
			lines = append(lines, fmt.Sprintf("%s --%s: %s", cmd.CommandPath(), f.Name, fact))
		}
	}
	cmd.LocalFlags().VisitAll(describeFlag)
	cmd.InheritedFlags().VisitAll(describeFlag)
	for _, sub := range cmd.Commands() {
		lines = append(lines, describeCommand(sub)...)
	}
	return lines
}

// TestDescribeTheCommandLine also writes the description to the file that MQLAB_DESCRIPTION names, for .ci/compatibility.
func TestDescribeTheCommandLine(t *testing.T) {
	lines := describeCommand(rootCommand())
	for _, want := range []string{"mqlab run: is a command", "mqlab run --help: has the shorthand -h"} {
		if !slices.Contains(lines, want) {
			t.Errorf("the description lacks %q", want)
		}
	}
	if path := os.Getenv("MQLAB_DESCRIPTION"); path != "" {
		if err := os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}
