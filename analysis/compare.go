package analysis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
)

// CompareOptions adjust Compare. The zero value gates on the usual metrics and prints text.
type CompareOptions struct {
	// Format is what to write: text, json, markdown, junit or go (Go's benchmark format).
	Format string
	// Out is a folder in which to save every format, and report.html.
	Out string
	// Gate names the metrics that decide the outcome, in place of the usual ones.
	Gate []string
	// MinEffect is the smallest change that matters (0.05 is 5%) by metric name; the key "" is for all others.
	MinEffect map[string]float64
	// Strict makes an inconclusive gated metric an error.
	Strict bool
}

// comparison is a verdict together with the two results that were compared.
type comparison struct {
	*verdict.Comparison
	base, head *summary.Summary
	options    CompareOptions
}

var formats = []struct {
	name, file string
	encode     func(comparison) ([]byte, error)
}{
	{"text", "", func(c comparison) ([]byte, error) { return []byte(c.page().Text()), nil }},
	{"json", "comparison.json", func(c comparison) ([]byte, error) { return encode(c.Comparison) }},
	{"markdown", "comparison.md", comparison.markdown},
	{"junit", "junit.xml", comparison.junit},
	{"go", "benchmarks.txt", comparison.benchmarks},
}

// Compare judges the result folder head against base, metric by metric, and writes the verdicts to w.
// The error is an ErrFinding where a gated metric is worse. Where no verdict can be reached, the output and the error say why.
func Compare(ctx context.Context, w io.Writer, base, head string, options CompareOptions) error {
	var show func(comparison) ([]byte, error)
	var known []string
	for _, f := range formats {
		if known = append(known, f.name); f.name == cmp.Or(options.Format, "text") {
			show = f.encode
		}
	}
	if show == nil {
		return badInput(fmt.Errorf("--format %q is not one of %s", options.Format, strings.Join(known, ", ")))
	}
	c, err := compare(base, head, options)
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return err
	}
	data, err := show(c)
	if err != nil {
		return err
	}
	if options.Out != "" {
		if err := c.save(options.Out); err != nil {
			return err
		}
		if cmp.Or(options.Format, "text") == "text" {
			data = fmt.Appendf(data, "\nReport: %s\n", page.Line(filepath.Join(options.Out, reportFile)))
		}
	}
	if _, err := w.Write(data); err != nil {
		return err
	}
	return cmp.Or(ctx.Err(), c.outcome())
}

func compare(base, head string, options CompareOptions) (c comparison, err error) {
	rules := verdict.Rules{Gate: options.Gate, MinEffect: options.MinEffect}
	if err := rules.Check(); err != nil {
		return c, badInput(err)
	}
	if options.Out != "" {
		if err := checkOutput(options.Out); err != nil {
			return c, err
		}
	}
	if c.base, err = readSide(base); err != nil {
		return c, err
	}
	if c.head, err = readSide(head); err != nil {
		return c, err
	}
	c.Comparison, c.options = verdict.Compare(c.base, c.head, rules), options
	c.Finding = c.finding()
	return c, nil
}

func readSide(dir string) (*summary.Summary, error) {
	f, err := readFolder(dir)
	if err != nil {
		return nil, err
	}
	if len(f.parts) != 1 {
		return nil, badInput(fmt.Errorf("%s holds %s; name one of the folders in it: %s", dir, summary.Counted(len(f.parts), "result"), summary.ShortList(f.names)))
	}
	return f.parts[0], nil
}

func (c comparison) save(dir string) error {
	all := files{}
	for _, f := range formats {
		if f.file == "" {
			continue
		}
		data, err := f.encode(c)
		if err != nil {
			return err
		}
		all[f.file] = data
	}
	return savePage(dir, c.page(), all)
}

func (c comparison) outcome() error {
	switch {
	case c.Verdict == verdict.None:
		return errors.New("no verdict: " + page.Line(strings.Join(c.Reasons, " ")))
	case c.Verdict == verdict.Worse:
		message := "regression in " + names(c.Gated(verdict.Worse))
		if c.head.Failed() {
			message = "the head failed (" + c.head.Ending.Reason + "), and the repetitions before that show a " + message
		}
		return kindError{ErrFinding, errors.New(message)}
	case c.Verdict == verdict.Inconclusive && c.options.Strict:
		return errors.New("no verdict on " + names(c.Gated(verdict.Inconclusive)) + ", which --strict requires")
	}
	return nil
}

func names(rows []verdict.Row) string {
	list := make([]string, len(rows))
	for i, row := range rows {
		list[i] = row.Name
	}
	return strings.Join(list, ", ")
}
