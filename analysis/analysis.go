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
	// parts include those in which no repetition finished. Below an index, names has the folder of each.
	parts []*summary.Summary
	names []string
	// fewCharts leaves out the charts of its overview and of all parts but an interrupted one.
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
	*summary.Summary | *overview | *verdict.Comparison
}

func encode[D document](doc D) ([]byte, error) {
	data, err := json.MarshalIndent(doc, "", "  ")
	return append(data, '\n'), err
}
