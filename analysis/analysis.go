// Package analysis turns result folders into reports and verdicts.
// It reads nothing but the raw records, so it can rebuild any report at any time.
package analysis

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/atomicfile"
	"mqlab/record"
)

// The kinds of error that callers tell apart with errors.Is. Any other means that no answer could be reached or saved.
var (
	// ErrFinding is a failed threshold or a regression. The report was written all the same.
	ErrFinding = errors.New("a threshold failed or a regression was found")
	// ErrBadInput is a folder or an option that cannot be used.
	ErrBadInput = errors.New("bad input")
)

// kindError is an error of a kind, with its own message.
type kindError struct{ kind, err error }

func (e kindError) Error() string   { return page.Line(e.err.Error()) }
func (e kindError) Unwrap() []error { return []error{e.kind, e.err} }

func badInput(err error) error { return kindError{ErrBadInput, err} }

// folder is what a user names: one result, or an index and its parts.
type folder struct {
	dir   string
	index *record.Index
	parts []*summary.Summary
}

func readFolder(dir string) (folder, error) {
	results, index, err := record.Read(dir)
	if err != nil {
		return folder{}, badInput(err)
	}
	f := folder{dir: dir, index: index}
	for _, result := range results {
		s, err := summary.New(result)
		if err != nil {
			return folder{}, badInput(err)
		}
		f.parts = append(f.parts, s)
	}
	return f, nil
}

func sameFile(a, b string) bool {
	x, errA := os.Stat(a)
	y, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(x, y)
}

// checkOutput refuses a folder whose own report would be overwritten by another's.
func checkOutput(dir string) error {
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return badInput(fmt.Errorf("%s is a file; name a folder with --out", dir))
	}
	for _, name := range []string{"experiment.json", "index.json"} {
		if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
			return badInput(fmt.Errorf("%s is a result folder with a report of its own; name another with --out", dir))
		}
	}
	return nil
}

// files is the contents of a report, by file name.
type files map[string][]byte

func (f files) save(dir string) error {
	for name, data := range f {
		if err := atomicfile.Write(filepath.Join(dir, name), data); err != nil {
			return fmt.Errorf("saving the report in %s: %w", dir, err)
		}
	}
	return nil
}

// draw is a variable so that tests of other things can skip it.
var draw = chart.Chart.PNG

// savePage draws a page's charts and saves them in dir, with report.html and some further files.
func savePage(dir string, p page.Page, more files) error {
	var drawing errgroup.Group
	drawing.SetLimit(runtime.GOMAXPROCS(0))
	for i := range p.Figures {
		drawing.Go(func() (err error) {
			p.Figures[i].PNG, err = draw(p.Figures[i].Chart)
			return err
		})
	}
	if err := drawing.Wait(); err != nil {
		return fmt.Errorf("drawing the charts: %w", err)
	}
	html, err := p.HTML()
	if err != nil {
		return err
	}
	more["report.html"] = html
	for _, f := range p.Figures {
		more[f.File] = f.PNG
	}
	removeStaleCharts(dir, more)
	return more.save(dir)
}

var chartLink = regexp.MustCompile(`(?m)^!\[.*\]\(([a-z0-9_-]+\.png)\)$`)

// removeStaleCharts removes the charts of an earlier report in dir that the new one lacks: they would show other results.
func removeStaleCharts(dir string, fresh files) {
	earlier, _ := os.ReadFile(filepath.Join(dir, "summary.md")) // there may be none
	if fresh["summary.md"] == nil || !slices.Contains(chartLinks(earlier), "cpu.png") {
		return
	}
	for _, name := range chartLinks(earlier) {
		if fresh[name] == nil {
			_ = os.Remove(filepath.Join(dir, name))
		}
	}
}

func chartLinks(markdown []byte) (names []string) {
	for _, link := range chartLink.FindAllSubmatch(markdown, -1) {
		names = append(names, string(link[1]))
	}
	return names
}

type document interface {
	*summary.Summary | *overview | *verdict.Comparison
}

func encode[D document](doc D) ([]byte, error) {
	data, err := json.MarshalIndent(doc, "", "  ")
	return append(data, '\n'), err
}

func messages(warnings []record.Warning) []string {
	texts := make([]string, len(warnings))
	for i, w := range warnings {
		texts[i] = w.Message
	}
	return texts
}
