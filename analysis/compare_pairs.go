package analysis

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/metric"
	"mqlab/record"
)

// readPairs reads the results to compare: from a folder for each side, or from one experiment that has both.
func readPairs(dirs []string) ([]verdict.Pair, error) {
	folders := make([]folder, len(dirs))
	for i, dir := range dirs {
		var err error
		if folders[i], err = readFolder(dir); err != nil {
			return nil, err
		}
		if index := folders[i].index; index != nil && index.Capacity != nil && (len(dirs) == 1 || len(folders[i].parts) != 1) {
			return nil, folders[i].notOneSide()
		}
	}
	if len(folders) == 1 {
		return folders[0].pairBrokers()
	}
	base, head := folders[0], folders[1]
	if len(base.parts) == 1 && len(head.parts) == 1 && len(base.missingCases())+len(head.missingCases()) == 0 {
		return []verdict.Pair{{Base: base.parts[0], Head: head.parts[0]}}, nil
	}
	for i, f := range folders {
		if other := folders[1-i]; f.index != nil && (len(labels(f.parts)) != 1 || other.index == nil) {
			return nil, f.notOneSide()
		}
	}
	return pairCases(base.parts, head.parts, slices.Concat(base.missingCases(), head.missingCases()))
}

func (f folder) notOneSide() error {
	return badInput(fmt.Errorf("%s holds %s; name one of the folders in it: %s", f.dir, metric.Counted(len(f.parts), "result"), summary.ShortList(f.names)))
}

// missingCases returns the cases of the parts that were planned and hold no finished repetition.
func (f folder) missingCases() (cases []string) {
	if f.index != nil && slices.ContainsFunc(f.parts, func(s *summary.Summary) bool { return s.Scenario.Case != "" }) {
		for _, name := range f.index.Missing {
			cases = append(cases, path.Base(name))
		}
	}
	return cases
}

func labels(all []*summary.Summary) (labels []string) {
	for _, s := range all {
		labels = appendNew(labels, s.Broker.Label)
	}
	return labels
}

// pairBrokers pairs the results of an experiment's two brokers.
func (f folder) pairBrokers() ([]verdict.Pair, error) {
	order := labels(f.parts)
	if len(order) != 2 {
		return nil, badInput(fmt.Errorf("%s holds the results of %s (%s), and a comparison needs two; name the base's folder and the head's: mqlab compare BASE HEAD",
			f.dir, metric.Counted(len(order), "broker"), strings.Join(order, ", ")))
	}
	// A part with no finished repetition comes last, so only a case that both brokers finished shows their order.
	for i, s := range f.parts[1:] {
		if before := f.parts[i]; before.Scenario.Case == s.Scenario.Case && min(before.Runs, s.Runs) > 0 {
			order = labels([]*summary.Summary{before, s})
			break
		}
	}
	if order[0] == "head" || order[1] == "base" {
		slices.Reverse(order)
	}
	return pairCases(withLabel(f.parts, order[0]), withLabel(f.parts, order[1]), f.missingCases())
}

func withLabel(all []*summary.Summary, label string) []*summary.Summary {
	return slices.DeleteFunc(slices.Clone(all), func(s *summary.Summary) bool { return s.Broker.Label != label })
}

// pairCases pairs each side's results, of which it has at least one, by their case. A side that lacks a case gets an empty result for it,
// so that a load that was never run cannot go unnoticed.
func pairCases(base, head []*summary.Summary, missing []string) (pairs []verdict.Pair, err error) {
	var cases []string
	for _, s := range slices.Concat(base, head) {
		cases = appendNew(cases, s.Scenario.Case)
	}
	for _, name := range missing {
		cases = appendNew(cases, name)
	}
	for _, name := range cases {
		var p verdict.Pair
		if p.Base, err = resultOfCase(name, base, head); err != nil {
			return nil, err
		}
		if p.Head, err = resultOfCase(name, head, base); err != nil {
			return nil, err
		}
		pairs = append(pairs, p)
	}
	return pairs, nil
}

func resultOfCase(name string, side, other []*summary.Summary) (*summary.Summary, error) {
	ofCase := func(s *summary.Summary) bool { return s.Scenario.Case == name }
	if i := slices.IndexFunc(side, ofCase); i >= 0 {
		return side[i], nil
	}
	empty := record.Result{Dir: path.Join(path.Dir(side[0].Dir), name), Experiment: side[0].Experiment}
	empty.Experiment.Scenario = other[max(slices.IndexFunc(other, ofCase), 0)].Scenario
	empty.Experiment.Scenario.Case, empty.Experiment.Scenario.Repeat, empty.Experiment.Failure, empty.Experiment.Warnings = name, 0, "", nil
	return summary.New(empty)
}
