// Package analysis turns result folders into reports and verdicts.
// It reads nothing but the raw records, so it can rebuild any report at any time.
package analysis

import (
	"encoding/json"
	"errors"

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
