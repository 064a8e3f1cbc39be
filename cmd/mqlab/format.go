package main

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"mqlab/analysis"
)

// reportFormat is the --format flag of run and report. An unknown value is refused while the flags are parsed.
type reportFormat string

const textFormat reportFormat = "text"

func reportFormats() []string {
	return append([]string{string(textFormat)}, analysis.HistoryFormats()...)
}

func formatFlag(cmd *cobra.Command) *reportFormat {
	format := new(textFormat)
	cmd.Flags().Var(format, "format", "print as `FORMAT`: text, or JSON for a history across commits: "+strings.Join(analysis.HistoryFormats(), ", "))
	return format
}

func (f *reportFormat) String() string { return string(*f) }
func (f *reportFormat) Type() string   { return "string" }

func (f *reportFormat) Set(name string) error {
	if !slices.Contains(reportFormats(), name) {
		return errors.New("choose one of " + strings.Join(reportFormats(), ", "))
	}
	*f = reportFormat(name)
	return nil
}

// print calls report, which prints the text report on some result folders and returns them. For any other format, that text goes to
// standard error, and standard output gets the JSON. A failed threshold does not withhold it, since the measurements are complete.
func (f *reportFormat) print(cmd *cobra.Command, report func() (dirs []string, err error)) error {
	if *f == textFormat {
		_, err := report()
		return err
	}
	stdout := cmd.OutOrStdout()
	cmd.SetOut(cmd.ErrOrStderr())
	defer cmd.SetOut(stdout)
	dirs, err := report()
	if err != nil && exitCode(cmd.Context(), err) != exitFinding {
		return err
	}
	return errors.Join(analysisExit(analysis.History(cmd.Context(), stdout, string(*f), dirs...)), err)
}
