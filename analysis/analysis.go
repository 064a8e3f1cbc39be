// Package analysis turns result folders into reports and verdicts.
// It reads nothing but the raw records, so it can rebuild any report at any time.
package analysis

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/record"
)

// Callers can test for these kinds of error with errors.Is. Any other error means that no answer could be reached or saved.
var (
	// ErrFinding means that a threshold failed or a regression was found. The report has still been written.
	ErrFinding = errors.New("a threshold failed or a regression was found")
	// ErrBadInput means that a folder or an option cannot be used.
	ErrBadInput = errors.New("bad input")
)

// kindError matches kind in errors.Is, but has only the message of err.
type kindError struct{ kind, err error }

func (e kindError) Error() string   { return page.Line(e.err.Error()) }
func (e kindError) Unwrap() []error { return []error{e.kind, e.err} }

func badInput(err error) error { return kindError{ErrBadInput, err} }

// folder is a folder that the user named. It holds either one result, or an index and its parts.
type folder struct {
	dir   string
	index *record.Index
	// parts includes the results in which no repetition finished. If there is an index, names holds each part's subfolder.
	parts []*summary.Summary
	names []string
	// fewCharts leaves out the charts of the overview and of every part except an interrupted one.
	fewCharts bool
}

func readFolder(dir string) (folder, error) {
	results, index, err := record.Read(dir)
	if err != nil {
		return folder{}, badInput(err)
	}
	f := folder{dir: dir, index: index}
	if index != nil {
		f.names = slices.Clone(index.Parts)
		for _, name := range index.Unfinished {
			if slices.Contains(f.names, name) {
				continue
			}
			result, err := readUnfinished(dir, name)
			if err != nil {
				return folder{}, badInput(err)
			}
			results, f.names = append(results, result), append(f.names, name)
		}
	}
	for _, result := range results {
		s, err := summary.New(result)
		if err != nil {
			return folder{}, badInput(err)
		}
		f.parts = append(f.parts, s)
	}
	return f, nil
}

// readUnfinished reads a folder that the index in dir lists as unfinished.
func readUnfinished(dir, name string) (record.Result, error) {
	if !filepath.IsLocal(name) {
		return record.Result{}, fmt.Errorf("%s names %q, which is outside its folder", filepath.Join(dir, "index.json"), name)
	}
	results, index, err := record.Read(filepath.Join(dir, name))
	if err != nil {
		return record.Result{}, err
	}
	if index != nil {
		return record.Result{}, fmt.Errorf("%s names %q, which is not the folder of one result", filepath.Join(dir, "index.json"), name)
	}
	return results[0], nil
}

type document interface {
	*summary.Summary | *overview | *verdict.Comparison | map[string][]bencherVariant | map[string]bencherMeasures | []githubEntry
}

func encode[D document](doc D) ([]byte, error) {
	data, err := json.MarshalIndent(doc, "", "  ")
	return append(data, '\n'), err
}
