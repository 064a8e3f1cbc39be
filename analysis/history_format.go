package analysis

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
)

type historyFormat struct {
	name   string
	encode func([]benchmark) ([]byte, error)
}

var historyFormats = []historyFormat{
	{"bencher", bencherV1},
	{"bencher-v0", bencherV0},
	{"github-smaller", func(all []benchmark) ([]byte, error) { return githubBenchmarks(all, metric.Lower) }},
	{"github-bigger", func(all []benchmark) ([]byte, error) { return githubBenchmarks(all, metric.Higher) }},
}

func (f historyFormat) file() string { return f.name + ".json" }

// HistoryFormats returns the names of the formats that History writes.
func HistoryFormats() (names []string) {
	for _, f := range historyFormats {
		names = append(names, f.name)
	}
	return names
}

// History writes the main metrics of result folders to w, as the JSON of a tool that tracks benchmarks across commits.
// If any of the experiments failed or was interrupted, it writes nothing and returns an error.
func History(ctx context.Context, w io.Writer, format string, dirs ...string) error {
	i := slices.Index(HistoryFormats(), format)
	if i < 0 {
		return badInput(fmt.Errorf("the format %q is not one of %s", format, strings.Join(HistoryFormats(), ", ")))
	}
	folders, err := readFolders(ctx, dirs)
	if err != nil {
		return err
	}
	h := historyOf(folders...)
	if h.refusal != nil {
		return h.refusal
	}
	data, err := historyFormats[i].encode(h.benchmarks)
	if err != nil {
		return err
	}
	if data == nil {
		return fmt.Errorf("none of the metrics of the format %s was measured, as in a load that delivers no messages", format)
	}
	_, err = w.Write(data)
	return err
}

// files returns a file for each format that has something to hold. There is none if the history was refused.
func (h history) files() (files, error) {
	all := files{}
	if len(h.benchmarks) == 0 {
		return all, nil
	}
	for _, f := range historyFormats {
		data, err := f.encode(h.benchmarks)
		if err != nil {
			return nil, err
		}
		if data != nil {
			all[f.file()] = data
		}
	}
	return all, nil
}

// bencherMeasures is the measures of one benchmark in the Bencher Metric Format, by name.
type bencherMeasures map[string]bencherValue

type bencherValue struct {
	Value float64  `json:"value"`
	Lower *float64 `json:"lower_value,omitempty"`
	Upper *float64 `json:"upper_value,omitempty"`
}

type bencherVariant struct {
	Measures bencherMeasures `json:"measures"`
}

func (b benchmark) bencherMeasures() bencherMeasures {
	measures := bencherMeasures{}
	for _, m := range b.measures {
		shown := m.stat.Shown
		v := bencherValue{Value: shown.Value}
		if m.interval() != "" {
			v.Lower, v.Upper = &shown.Lo, &shown.Hi
		}
		measures[m.metric.Name] = v
	}
	return measures
}

// interval returns the interval as the report writes it, or "" where the report gives none.
func (m measure) interval() string {
	if text := m.stat.Interval(); text != summary.TooWideText {
		return text
	}
	return ""
}

// bencherV1 writes version 1 of the format, in which a benchmark is a list of variants. A Bencher project reads only one version by default.
func bencherV1(all []benchmark) ([]byte, error) {
	doc := map[string][]bencherVariant{}
	for _, b := range all {
		doc[b.name] = []bencherVariant{{b.bencherMeasures()}}
	}
	return encode(doc)
}

func bencherV0(all []benchmark) ([]byte, error) {
	doc := map[string]bencherMeasures{}
	for _, b := range all {
		doc[b.name] = b.bencherMeasures()
	}
	return encode(doc)
}

// githubEntry is one result for github-action-benchmark's tools customSmallerIsBetter and customBiggerIsBetter.
type githubEntry struct {
	Name  string      `json:"name"`
	Unit  metric.Unit `json:"unit"`
	Value float64     `json:"value"`
	Range string      `json:"range,omitempty"`
}

// githubBenchmarks returns nil if no metric has that direction, because the action fails on an empty list.
func githubBenchmarks(all []benchmark, better metric.Direction) ([]byte, error) {
	var entries []githubEntry
	for _, b := range all {
		for _, m := range b.measures {
			if m.metric.Better == better {
				entries = append(entries, githubEntry{b.name + ": " + m.metric.Name, m.metric.Unit, m.stat.Shown.Value, m.interval()})
			}
		}
	}
	if len(entries) == 0 {
		return nil, nil
	}
	return encode(entries)
}
