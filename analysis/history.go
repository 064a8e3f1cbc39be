package analysis

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/lazy"
	"mqlab/internal/metric"
	"mqlab/record"
)

// benchmark is what a history tool is told of one load on one broker.
type benchmark struct {
	name     string
	measures []measure
}

type measure struct {
	metric metric.Metric
	stat   summary.Stat
}

// history is the benchmarks of some results, or else the reason why those results must not enter a history.
type history struct {
	benchmarks []benchmark
	refusal    error
}

// historyOf refuses all the folders if any is incomplete, because a history tool would not notice that a benchmark is missing.
func historyOf(folders ...folder) history {
	var h history
	dirs := map[string]string{}
	for _, f := range folders {
		if err := f.fitForHistory(); err != nil {
			return history{refusal: err}
		}
		for _, s := range f.parts {
			name := benchmarkName(s)
			if other, taken := dirs[name]; taken {
				return history{refusal: badInput(fmt.Errorf(
					"%s and %s would both be named %q in a history; report on one at a time, or label the brokers, as in --broker LABEL=TARGET", other, s.Dir, name))}
			}
			dirs[name] = s.Dir
			h.benchmarks = append(h.benchmarks, benchmark{name, trackedMeasures(s)})
		}
	}
	return h
}

func (f folder) fitForHistory() error {
	if f.index != nil && f.index.Capacity != nil {
		return badInput(fmt.Errorf("%s is a capacity search, which has no history because it tries other loads each time", f.dir))
	}
	incomplete := func(dir, reason string) error {
		return errors.New(page.Line(dir + " is incomplete, so its figures are kept out of the history: " + reason))
	}
	for _, s := range f.parts {
		if s.Ending != nil {
			return incomplete(s.Dir, s.Ending.Reason)
		}
	}
	if f.index != nil && (f.index.Failure != "" || len(f.index.Missing) > 0) {
		return incomplete(f.dir, summary.EndingOf("", f.index.Failure).Reason)
	}
	return nil
}

// benchmarkName depends on nothing but the result itself, so it is the same in a part's file and in an overview's. It ends with a hash of
// the load's settings, because flags can change a load without changing its name.
func benchmarkName(s *summary.Summary) string {
	hash := sha256.New()
	for _, key := range slices.Sorted(maps.Keys(s.Scenario.Load)) {
		fmt.Fprintf(hash, "%q=%q\n", key, s.Scenario.Load[key])
	}
	return page.Line(fmt.Sprintf("%s on %s (load %.4x)", loadName(s), stableLabel(s.Broker), hash.Sum(nil)))
}

// targetWithCommit matches a git: or image: target that ends in a commit hash, as a CI job would name the build under test.
var targetWithCommit = lazy.Regexp(`^(?:git|image):(?:.*[:-])?([0-9a-f]{7,64})$`)

// stableLabel returns the broker's label, without the commit hash that a default label takes from its target.
func stableLabel(b record.Broker) string {
	if match := targetWithCommit().FindStringSubmatch(b.Target); match != nil {
		return strings.TrimSuffix(b.Label, "-"+match[1])
	}
	return b.Label
}

// trackedMeasures returns the metrics that a comparison gates by default, the loss under any load, and the time to connect.
// Tracking every metric would raise false alerts, since the history tools judge each one separately.
func trackedMeasures(s *summary.Summary) (measures []measure) {
	tracked := append(verdict.DefaultMetrics(s), "lost", "connect_p99_ms")
	for _, m := range metric.All {
		stat, measured := s.Metrics[m.Name]
		if !measured || !slices.Contains(tracked, m.Name) || slices.Contains(stat.Values, nil) || m.Unended(s.Repetitions) != "" {
			continue
		}
		// The tools divide one commit's value by another's, so a change from or to zero is infinite. That is right for an error count, and
		// for a broker that delivered none of its messages. Any other zero was too small to measure, or does not apply to the load.
		zeroCounts := m.Kind == metric.ErrorCount || m.Better == metric.Higher && s.Total.Counts.Expected > 0
		if stat.Shown.Value > 0 || zeroCounts {
			measures = append(measures, measure{m, stat})
		}
	}
	return measures
}
