package analysis

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/page"
	"mqlab/internal/atomicfile"
)

const reportFile = "report.html"

func sameFile(a, b string) bool {
	x, errA := os.Stat(a)
	y, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(x, y)
}

// hasFile reports whether dir has a non-empty file of that name. Empty files do not count, because a shell creates one for "> FILE".
func hasFile(dir, name string) bool {
	info, err := os.Stat(filepath.Join(dir, name))
	return err == nil && info.Size() > 0
}

func hasRecords(dir string) bool {
	return hasFile(dir, "experiment.json") || hasFile(dir, "index.json")
}

// earlierReport returns the charts of the report in dir, and reports false where mqlab wrote none there.
func earlierReport(dir string) (charts []string, ok bool) {
	html, _ := os.ReadFile(filepath.Join(dir, reportFile)) // there may be none
	return page.Recognise(html)
}

// checkOutput refuses an output path that is a file, or that is a result folder whose own report would be overwritten.
func checkOutput(dir string) error {
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return badInput(fmt.Errorf("%s is a file; name a folder with --out", dir))
	}
	if hasRecords(dir) {
		return badInput(fmt.Errorf("%s is a result folder with a report of its own; name another with --out", dir))
	}
	return nil
}

// files is the contents of a report, by file name.
type files map[string][]byte

// save writes a report to dir, replacing an earlier report of the same kind. Outside a result folder, it overwrites nothing else.
func (f files) save(dir string) error {
	charts, replaces := earlierReport(dir)
	for _, kind := range []string{"summary.json", "comparison.json"} {
		replaces = replaces && (f[kind] != nil || !hasFile(dir, kind))
	}
	// report.html is written first, because it identifies the folder as a report even if the other writes are interrupted.
	names := append([]string{reportFile}, slices.DeleteFunc(slices.Sorted(maps.Keys(f)), func(name string) bool { return name == reportFile })...)
	if i := slices.IndexFunc(names, func(name string) bool { return hasFile(dir, name) }); i >= 0 && !replaces && !hasRecords(dir) {
		return wouldOverwrite(dir, names[i])
	}
	for _, name := range charts {
		if replaces && f[name] == nil {
			_ = os.Remove(filepath.Join(dir, name)) // the old chart would show results that are not in this report
		}
	}
	return f.write(dir, names)
}

func (f files) write(dir string, names []string) error {
	for _, name := range names {
		if err := atomicfile.Write(filepath.Join(dir, name), f[name]); err != nil {
			return fmt.Errorf("saving the report in %s: %w", dir, err)
		}
	}
	return nil
}

func wouldOverwrite(dir, name string) error {
	return badInput(fmt.Errorf("%s is not part of an earlier report of this kind, and would be overwritten; name another folder with --out", filepath.Join(dir, name)))
}

// saveWithHistory calls saveReport, which writes a report in dir, and adds the files of h to that report.
func saveWithHistory(dir string, h history, saveReport func() (page.Page, error)) (page.Page, error) {
	all, err := h.files()
	if err != nil {
		return page.Page{}, err
	}
	_, replaces := earlierReport(dir)
	for _, f := range historyFormats {
		if hasFile(dir, f.file()) && !replaces && !hasRecords(dir) {
			return page.Page{}, wouldOverwrite(dir, f.file())
		}
	}
	p, err := saveReport()
	if err != nil {
		return p, err
	}
	for _, f := range historyFormats {
		if all[f.file()] != nil {
			continue
		}
		// An earlier report's figures would enter a history as if they were this one's.
		if err := os.Remove(filepath.Join(dir, f.file())); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return p, fmt.Errorf("saving the report in %s: %w", dir, err)
		}
	}
	return p, all.write(dir, slices.Sorted(maps.Keys(all)))
}

func leaveOutCharts(p *page.Page) {
	p.Figures, p.MoreFigures, p.Unlisted = nil, nil, nil
	p.Details = append(p.Details, `The charts were left out to end the interrupted run quickly. "mqlab report" on the result folder draws them.`)
}

// draw is a variable so that tests which do not look at charts can skip the drawing.
var draw = chart.Chart.PNG

// savePage draws a page's charts and saves them in dir, with report.html and some further files.
func savePage(dir string, p page.Page, more files) error {
	var drawing errgroup.Group
	drawing.SetLimit(runtime.GOMAXPROCS(0))
	figures := slices.Concat(p.Figures, p.MoreFigures, p.Unlisted)
	for i := range figures {
		drawing.Go(func() (err error) {
			figures[i].PNG, err = draw(figures[i].Chart)
			return err
		})
	}
	if err := drawing.Wait(); err != nil {
		return fmt.Errorf("drawing the charts: %w", err)
	}
	p.Figures, p.MoreFigures = figures[:len(p.Figures)], figures[len(p.Figures):][:len(p.MoreFigures)]
	html, err := p.HTML()
	if err != nil {
		return err
	}
	more[reportFile] = html
	for _, f := range figures {
		more[f.File] = f.PNG
	}
	return more.save(dir)
}
