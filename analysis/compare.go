package analysis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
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
	// AllowInconclusive makes it no error that a gate has neither shown a regression nor ruled one out.
	AllowInconclusive bool
}

// Check refuses an unknown format or metric, and an Out that cannot be used. Its error is an ErrBadInput.
func (o CompareOptions) Check() error {
	if _, err := o.encoder(); err != nil {
		return err
	}
	if err := o.rules().Check(); err != nil {
		return badInput(err)
	}
	if o.Out == "" {
		return nil
	}
	return checkOutput(o.Out)
}

func (o CompareOptions) rules() verdict.Rules {
	return verdict.Rules{Gate: o.Gate, MinEffect: o.MinEffect, Strict: o.Strict}
}

func (o CompareOptions) encoder() (func(comparison) ([]byte, error), error) {
	var known []string
	for _, f := range formats {
		if known = append(known, f.name); f.name == cmp.Or(o.Format, "text") {
			return f.encode, nil
		}
	}
	return nil, badInput(fmt.Errorf("--format %q is not one of %s", o.Format, strings.Join(known, ", ")))
}

// comparison is a verdict together with the results that were compared.
type comparison struct {
	*verdict.Comparison
	// pairs has an entry for each load, and at least one.
	pairs []verdict.Pair
	// dirs are the folders that the user named.
	dirs     []string
	options  CompareOptions
	profiles profileChanges
	// requirePass makes it an error that a required metric is not ruled out.
	requirePass bool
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

// Compare judges the result folder head against base, metric by metric, and writes the verdicts to w. If both hold several loads, each is
// compared with the one of its name. The error is an ErrFinding where a gated metric is worse. Where no verdict can be reached, the output
// and the error say why.
func Compare(ctx context.Context, w io.Writer, base, head string, options CompareOptions) error {
	c, err := compare(options, base, head)
	return c.write(ctx, w, err)
}

// CompareBrokers is Compare for the folder of one experiment with two brokers. The base is the one labelled base, or else the first.
func CompareBrokers(ctx context.Context, w io.Writer, dir string, options CompareOptions) error {
	c, err := compare(options, dir)
	return c.write(ctx, w, err)
}

// write prints and saves the comparison, and returns its outcome. unreadable is the error of the call that made it.
func (c comparison) write(ctx context.Context, w io.Writer, unreadable error) error {
	if err := cmp.Or(ctx.Err(), unreadable); err != nil {
		return err
	}
	options := c.options
	show, err := options.encoder()
	if err != nil {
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

func compare(options CompareOptions, dirs ...string) (c comparison, err error) {
	if err := options.Check(); err != nil {
		return c, err
	}
	if c.pairs, err = readPairs(dirs); err != nil {
		return c, err
	}
	c.Comparison, c.dirs, c.options = verdict.CompareCases(c.pairs, options.rules()), dirs, options
	// Without bounds no slowdown could have been shown, so that is never allowed.
	c.requirePass = c.sequential() && (!options.AllowInconclusive || c.Gate.Rounds < verdict.MinRounds(c.Confidence))
	c.profiles = c.compareProfiles()
	c.Finding = c.finding()
	return c, nil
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
	maps.Copy(all, c.profiles.files)
	p := c.page()
	p.Links = c.links(dir)
	if err := savePage(dir, p, all); err != nil {
		return err
	}
	removeEarlierProfiles(dir, all)
	return nil
}

func (c comparison) outcome() error {
	switch failed := c.failedThresholds(); {
	case failed != nil && c.Verdict != verdict.Worse:
		return failed
	case c.Verdict == verdict.None:
		return errors.New("no verdict: " + page.Line(strings.Join(c.Reasons, " ")))
	case c.Verdict == verdict.Worse:
		message := "regression in " + names(c.Gated(verdict.Worse))
		if i := slices.IndexFunc(c.pairs, func(p verdict.Pair) bool { return p.Head.Failed() }); i >= 0 {
			message = "the head failed (" + c.pairs[i].Head.Ending.Reason + "), and the repetitions before that show a " + message
		}
		return kindError{ErrFinding, errors.New(message)}
	case c.Verdict == verdict.Inconclusive && c.requirePass:
		return errors.New("no verdict: a regression was not ruled out for " + names(c.unsettled()))
	case c.Verdict == verdict.Inconclusive && c.options.Strict:
		return errors.New("no verdict on " + names(c.unsettled()) + ", which --strict requires")
	}
	return nil
}

// unsettled returns the metrics that make the verdict inconclusive.
func (c comparison) unsettled() []verdict.Row {
	if c.Gate != nil {
		return c.Unsettled()
	}
	return c.Gated(verdict.Inconclusive)
}

func names(rows []verdict.Row) string {
	list := make([]string, len(rows))
	for i, row := range rows {
		list[i] = row.Label()
	}
	return strings.Join(list, ", ")
}
