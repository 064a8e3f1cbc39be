package analysis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
)

const overviewFolder = "overview"

// Report rebuilds the summaries and charts of result folders, and writes a short form to w.
//
// The report on a single folder is written to out, or to that folder if out is empty. With several folders, each report is written to its
// own folder, and an overview is written to out, or to a folder named overview beside them. The error is an ErrFinding if a recorded
// threshold failed. If ctx is cancelled, Report stops before the next folder.
func Report(ctx context.Context, w io.Writer, out string, dirs ...string) error {
	return report(ctx, w, out, dirs, false)
}

// maxQuickParts is the number of parts whose charts take about a second to draw.
const maxQuickParts = 2

// QuickReport is Report on one folder, in place, for a user who has interrupted its experiment and is waiting.
// If the experiment has many parts, it draws only the charts of the part that was running; the pages say how to get the rest.
func QuickReport(ctx context.Context, w io.Writer, dir string) error {
	return report(ctx, w, "", []string{dir}, true)
}

func report(ctx context.Context, w io.Writer, out string, dirs []string, quick bool) error {
	folders, err := readFolders(ctx, dirs)
	if err != nil {
		return err
	}
	dirs = nil
	for i, f := range folders {
		dirs, folders[i].fewCharts = append(dirs, f.dir), quick && len(f.parts) > maxQuickParts
	}
	if len(folders) > 1 && out == "" {
		out = inCommonParent(dirs, overviewFolder)
	}
	out = cmp.Or(out, dirs[0])
	if len(folders) > 1 || !sameFile(out, dirs[0]) {
		places := []string{""}
		if len(folders) == 1 {
			places = append(places, folders[0].names...)
		}
		for _, place := range places {
			if err := checkOutput(filepath.Join(out, place)); err != nil {
				return err
			}
		}
	}
	p, err := saveReports(ctx, folders, out)
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return err
	}
	if _, err := fmt.Fprintf(w, "%s\nCharts and summary: %s\nReport: %s\n", p.Text(), page.Line(out), page.Line(filepath.Join(out, reportFile))); err != nil {
		return err
	}
	return outcome(folders)
}

// readFolders reads each of the folders that the user named, once.
func readFolders(ctx context.Context, dirs []string) (folders []folder, err error) {
	if len(dirs) == 0 {
		return nil, badInput(errors.New("name a result folder to report on"))
	}
	// A shell pattern such as results/NAME/* also matches the overview folder from an earlier report, which is skipped here.
	if results := slices.DeleteFunc(slices.Clone(dirs), isOverview); len(results) > 0 {
		dirs = results
	}
	for _, dir := range dirs {
		if slices.ContainsFunc(folders, func(f folder) bool { return sameFile(f.dir, dir) }) {
			continue
		}
		f, err := readFolder(dir)
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return nil, err
		}
		folders = append(folders, f)
	}
	return folders, nil
}

// isOverview reports whether dir is an overview folder that Report created.
func isOverview(dir string) bool {
	if filepath.Base(dir) != overviewFolder || hasRecords(dir) {
		return false
	}
	_, reported := earlierReport(dir)
	return reported
}

// saveReports returns the page that it saved in out.
func saveReports(ctx context.Context, folders []folder, out string) (page.Page, error) {
	if len(folders) == 1 {
		return folders[0].save(ctx, out)
	}
	for _, f := range folders {
		if _, err := f.save(ctx, f.dir); err != nil {
			return page.Page{}, err
		}
	}
	return saveOverview(out, true, folders...)
}

func (f folder) save(ctx context.Context, out string) (page.Page, error) {
	if err := ctx.Err(); err != nil {
		return page.Page{}, err
	}
	if f.index == nil {
		return savePart(f.parts[0], out, true)
	}
	for i, part := range f.parts {
		charts := !f.fewCharts || len(part.Unfinished) > 0 && !part.Failed()
		if _, err := savePart(part, filepath.Join(out, f.names[i]), charts); err != nil || ctx.Err() != nil {
			return page.Page{}, cmp.Or(err, ctx.Err())
		}
	}
	return saveOverview(out, !f.fewCharts, f)
}

func savePart(s *summary.Summary, dir string, charts bool) (page.Page, error) {
	return saveWithHistory(dir, historyOf(folder{parts: []*summary.Summary{s}}), func() (page.Page, error) { return saveResult(s, dir, charts) })
}

func saveOverview(dir string, charts bool, folders ...folder) (page.Page, error) {
	return saveWithHistory(dir, historyOf(folders...), func() (page.Page, error) { return newOverview(folders...).save(dir, charts) })
}

func outcome(folders []folder) error {
	var failed, findings []string
	runs := 0
	for _, f := range folders {
		search := f.index != nil && f.index.Capacity != nil
		if search && f.index.Capacity.Load == nil && slices.ContainsFunc(f.index.Capacity.Trials, brokerFailed) {
			limit, _ := summary.SplitMessage(f.index.Capacity.Limit)
			findings = append(findings, "no load passed: "+limit)
		}
		for _, part := range f.parts {
			if runs += part.Runs; part.Runs == 0 && f.index != nil {
				continue // there was no repetition to check its thresholds against
			}
			for _, t := range part.Thresholds {
				// A capacity search is expected to exceed its thresholds in some trials.
				if !t.Passed && !search && !slices.Contains(failed, t.Threshold) {
					failed = append(failed, t.Threshold)
				}
			}
		}
	}
	if len(failed) > 0 {
		findings = append(findings, "threshold failed: "+strings.Join(failed, ", "))
	}
	switch {
	case runs == 0:
		return errors.New("no repetition finished, so there are no figures to report")
	case len(findings) > 0:
		return kindError{ErrFinding, errors.New(strings.Join(findings, "; "))}
	}
	return nil
}

// inCommonParent returns the path of name in the closest common parent of dirs. If that is the root, it uses the parent of dirs[0].
func inCommonParent(dirs []string, name string) string {
	parent := filepath.Join(dirs[0], "..")
	for _, dir := range dirs[1:] {
		for {
			rel, err := filepath.Rel(absolute(parent), filepath.Dir(absolute(dir)))
			if err != nil || absolute(parent) == absolute(filepath.Join(parent, "..")) {
				return filepath.Join(dirs[0], "..", name)
			}
			if filepath.IsLocal(rel) {
				break
			}
			parent = filepath.Join(parent, "..")
		}
	}
	return filepath.Join(parent, name)
}

// relativeFolder returns the path from one folder to another with forward slashes, or "" if there is none, as between two drives.
func relativeFolder(from, to string) string {
	path, err := filepath.Rel(absolute(from), absolute(to))
	if err != nil {
		return ""
	}
	return filepath.ToSlash(path)
}

func absolute(dir string) string {
	path, _ := filepath.Abs(dir) // Abs fails only without a working directory, and the result folders were just read
	return path
}
