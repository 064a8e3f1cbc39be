package record

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"mqlab/internal/lazy"
)

// maxFileBytes is about ten times the size of a day-long repetition that was sampled every second.
const maxFileBytes = 512 << 20

// Result is the complete contents of a result folder.
type Result struct {
	Dir        string
	Experiment Experiment
	// Repetitions are the finished ones, by round. There may be none.
	Repetitions []Repetition
	// Unfinished are the repetitions that failed or were interrupted, by round.
	Unfinished []Unfinished
}

// Read loads the result folder dir. Where dir holds an Index it returns that too, and a Result for each part.
func Read(dir string) ([]Result, *Index, error) {
	if info, err := os.Stat(dir); err != nil {
		return nil, nil, fmt.Errorf("cannot read the result folder: %w", err)
	} else if !info.IsDir() {
		return nil, nil, fmt.Errorf("%s is a file; name the result folder", dir)
	}
	index, err := readJSON[Index](filepath.Join(dir, indexFile))
	if errors.Is(err, fs.ErrNotExist) {
		result, err := readResult(dir)
		if err != nil {
			return nil, nil, err
		}
		return []Result{result}, nil, nil
	}
	if err != nil {
		return nil, nil, err
	}
	results := make([]Result, len(index.Parts))
	for i, part := range index.Parts {
		if !filepath.IsLocal(part) {
			return nil, nil, fmt.Errorf("%s names %q, which is outside its folder", filepath.Join(dir, indexFile), part)
		}
		if results[i], err = readResult(filepath.Join(dir, part)); err != nil {
			return nil, nil, err
		}
	}
	return results, &index, nil
}

var (
	repetitionName = lazy.Regexp(`^[0-9]{4,}\.json$`)
	journalName    = lazy.Regexp(`^([0-9]{4,})` + regexp.QuoteMeta(journalSuffix) + `$`)
)

func readResult(dir string) (Result, error) {
	path := filepath.Join(dir, experimentFile)
	experiment, err := readJSON[Experiment](path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return Result{}, fmt.Errorf("%s is not an mqlab result folder: it has no %s", dir, experimentFile)
	case err != nil:
		return Result{}, err
	case experiment.ID == "" || experiment.Broker.Kind == "":
		return Result{}, fmt.Errorf("%s was not written by mqlab: it names no experiment or no broker", path)
	}
	entries, err := os.ReadDir(filepath.Join(dir, repetitionsDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Result{}, err
	}
	result := Result{Dir: dir, Experiment: experiment}
	for _, entry := range entries {
		path := filepath.Join(dir, repetitionsDir, entry.Name())
		// Files with other names are ignored: they are left by an interrupted write or by a file manager.
		switch journal := journalName().FindStringSubmatch(entry.Name()); {
		case repetitionName().MatchString(entry.Name()):
			rep, err := readRepetition(path)
			if err != nil {
				return Result{}, err
			}
			result.Repetitions = append(result.Repetitions, rep)
		// A journal is ignored if its repetition has finished, because the writer was about to remove it.
		case journal != nil && !slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == journal[1]+".json" }):
			u, err := readJournal(path)
			if errors.Is(err, fs.ErrNotExist) {
				continue // a running experiment has just finished this repetition
			} else if err != nil {
				return Result{}, err
			}
			result.Unfinished = append(result.Unfinished, u)
		}
	}
	slices.SortFunc(result.Repetitions, func(a, b Repetition) int { return a.Round - b.Round })
	slices.SortFunc(result.Unfinished, func(a, b Unfinished) int { return a.Round - b.Round })
	return result, nil
}

// These errors mean that a file is not a readable record.
var (
	errTruncated = errors.New("is truncated or not an mqlab record")
	errNoFormat  = errors.New("was not written by mqlab: it names no format")
)

func readRepetition(path string) (Repetition, error) {
	const advice = "remove it to report on the other repetitions"
	var rep Repetition
	data, err := readInto(path, &rep)
	if errors.Is(err, errTruncated) || errors.Is(err, errNoFormat) {
		return rep, fmt.Errorf("%w; %s", err, advice)
	} else if err != nil {
		return rep, err
	}
	if reason := cmp.Or(rep.inconsistency(filepath.Base(path)), missingCount(data)); reason != "" {
		return rep, fmt.Errorf("%s is damaged: %s; %s", path, reason, advice)
	}
	return rep, nil
}

// missingCount names a count that a metric needs and that a repetition's file lacks. Such a count would otherwise be read as zero.
func missingCount(data []byte) string {
	var file struct {
		Counts map[string]json.RawMessage `json:"counts"`
	}
	if json.Unmarshal(data, &file) != nil || len(file.Counts) == 0 {
		return "it has no message counts"
	}
	for _, name := range []string{
		"due", "published", "expected", "delivered", "lost", "duplicated", "out_of_order",
		"published_in_time", "delivered_in_time", "foreign", "misrouted", "connect_failures", "disconnects",
	} {
		if value := file.Counts[name]; value == nil || string(value) == "null" {
			return fmt.Sprintf("its counts lack %q", name)
		}
	}
	return ""
}

// inconsistency says why r, which was read from the named file, cannot be used for statistics. It returns "" if r is valid.
func (r Repetition) inconsistency(name string) string {
	if repetitionFile(r.Round) != name {
		return fmt.Sprintf("it holds round %d", r.Round)
	}
	if len(r.Samples) < 2 {
		return "it has no samples"
	}
	for i, s := range r.Samples[1:] {
		if s.AtS <= r.Samples[i].AtS {
			return "its samples are out of order"
		}
		if len(s.ByNode()) != len(r.Samples[0].ByNode()) {
			return "its samples have different numbers of nodes"
		}
	}
	for _, h := range []Histogram{r.Latency, r.SendLag, r.Connect, r.Ack, r.Subscribe} {
		for i, b := range h.Buckets {
			if b[1] <= 0 || i > 0 && b[0] <= h.Buckets[i-1][0] {
				return "a histogram is out of order"
			}
		}
	}
	if r.Counts.Expected != r.Counts.Delivered+r.Counts.Lost {
		return "its message counts do not add up"
	}
	return ""
}

func readJSON[D document](path string) (D, error) {
	var doc D
	_, err := readInto(path, &doc)
	return doc, err
}

// readInto decodes a file into doc, and returns its text.
func readInto[D document](path string, doc *D) ([]byte, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	var head struct {
		Format int `json:"format"`
	}
	if err = json.Unmarshal(data, &head); err == nil {
		if err := checkFormat(path, head.Format); err != nil {
			return nil, err
		}
		err = json.Unmarshal(data, doc)
	}
	if err != nil {
		return nil, fmt.Errorf("%s %w: %w", path, errTruncated, err)
	}
	return data, nil
}

// readFile returns a record's text without a byte-order mark.
func readFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > maxFileBytes {
		return nil, fmt.Errorf("%s is not a record: those are plain files of at most %d MiB", path, maxFileBytes>>20)
	}
	data, err := os.ReadFile(path)
	return bytes.TrimPrefix(data, []byte("\ufeff")), err
}

func checkFormat(path string, format int) error {
	switch {
	case format > Format:
		return fmt.Errorf("%s is in format %d, and this mqlab reads up to format %d; use a newer mqlab", path, format, Format)
	case format < 1:
		return fmt.Errorf("%s %w", path, errNoFormat)
	}
	return nil
}
