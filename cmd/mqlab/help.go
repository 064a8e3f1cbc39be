package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"mqlab/internal/subject"
)

const (
	helpWidth = 80
	// maxHelpColumn is the furthest that descriptions are indented. A longer name has its description on the next line.
	maxHelpColumn = 31
)

// helpRow is a flag or a command, and what it does.
type helpRow struct{ name, text string }

// printUsage prints the part of a command's help that follows its description. The command's own flags come first, and then the
// scenario's by subject.
func printUsage(cmd *cobra.Command) error {
	var out strings.Builder
	usage := cmd.UseLine()
	if cmd.HasAvailableSubCommands() {
		usage = cmd.CommandPath() + " COMMAND"
	}
	fmt.Fprintf(&out, "Usage:\n  %s\n", usage)
	if cmd.HasExample() {
		fmt.Fprintf(&out, "\nExamples:\n%s\n", cmd.Example)
	}
	var commands, own []helpRow
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() || sub.Name() == "help" {
			commands = append(commands, helpRow{sub.Name(), sub.Short})
		}
	}
	keys := map[string]helpRow{}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		switch _, isKey := f.Value.(keyFlag); {
		case f.Hidden:
		case isKey:
			keys[f.Name] = flagRow(f)
		default:
			own = append(own, flagRow(f))
		}
	})
	printSection(&out, "Commands", commands, textColumn(commands))
	column := textColumn(own)
	if len(keys) > 0 {
		column = maxHelpColumn
	}
	printSection(&out, "Flags", own, column)
	for _, s := range subject.All {
		var rows []helpRow
		for _, name := range s.Keys {
			if row, ok := keys[name]; ok {
				rows = append(rows, row)
			}
		}
		printSection(&out, s.Title, rows, column)
	}
	if len(commands) > 0 {
		fmt.Fprintf(&out, "\n\"%s COMMAND --help\" describes a command.\n", cmd.CommandPath())
	}
	_, err := io.WriteString(cmd.OutOrStderr(), out.String())
	return err
}

// flagRow lets pflag spell a flag's placeholder and its default. It puts three spaces after the longest name in a set.
func flagRow(f *pflag.Flag) helpRow {
	alone := pflag.NewFlagSet("", pflag.ContinueOnError)
	alone.AddFlag(f)
	name, text, _ := strings.Cut(strings.TrimSpace(alone.FlagUsages()), "   ")
	return helpRow{name, text}
}

// textColumn returns the indentation that leaves two spaces on each side of the names.
func textColumn(rows []helpRow) (column int) {
	for _, row := range rows {
		column = max(column, len(row.name)+4)
	}
	return min(column, maxHelpColumn)
}

// words splits a description where a line may end. A default stays on one line with its first word.
func words(text string) (all []string) {
	for word := range strings.FieldsSeq(text) {
		if last := len(all) - 1; last >= 0 && strings.TrimSuffix(all[last], ":") == "(default" {
			all[last] += " " + word
		} else {
			all = append(all, word)
		}
	}
	return all
}

func printSection(out *strings.Builder, title string, rows []helpRow, column int) {
	if len(rows) > 0 {
		fmt.Fprintf(out, "\n%s:\n", title)
	}
	for _, row := range rows {
		line := "  " + row.name + " "
		for i, word := range words(row.text) {
			if i == 0 && len(line) >= column || len(line)+1+len(word) > helpWidth {
				fmt.Fprintln(out, strings.TrimRight(line, " "))
				line = ""
			}
			line = fmt.Sprintf("%-*s %s", column-1, line, word)
		}
		fmt.Fprintln(out, line)
	}
}
