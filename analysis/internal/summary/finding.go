package summary

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/record"
)

// NothingFinished ends the finding of a result with no finished repetition.
const NothingFinished = "No repetition finished, so there are no statistics."

// finding summarises the result in a few sentences, with its problems first.
func (s *Summary) finding() string {
	problems := s.Problems("")
	sentences := Headline(problems)
	if s.Runs == 0 {
		return strings.Join(append(sentences, NothingFinished), " ")
	}
	sentences = append(sentences, DescribeCounts(s.Total.Counts, s.Runs, problems))
	if median, ok := s.Pooled["latency_p50_ms"]; ok {
		sentences = append(sentences, fmt.Sprintf("Over all timed messages, latency was %s at the median and %s at p99.",
			metric.Milliseconds.Format(median), metric.Milliseconds.Format(s.Pooled["latency_p99_ms"])))
	}
	shown := func(name string) (string, bool) {
		stat, ok := s.Metrics[name]
		return stat.Unit.Format(stat.Shown.Value), ok
	}
	var used []string
	if cpu, ok := shown("broker_cpu_percent"); ok && s.Total.Counts.Published > 0 {
		used = append(used, cpu+" of a core while publishing")
	} else if cpu, ok := shown("broker_cpu_s"); ok {
		used = append(used, cpu+" of CPU a repetition")
	}
	if memory, ok := shown("broker_memory_peak_bytes"); ok {
		used = append(used, memory+" at its peak")
	}
	if len(used) > 0 {
		sentences = append(sentences, "The broker used "+strings.Join(used, ", and ")+".")
	}
	return strings.Join(sentences, " ")
}

// DescribeCounts describes the finished repetitions' counts. It says "none lost" only if messages were expected and problems is empty.
func DescribeCounts(c record.Counts, repetitions int, problems []Problem) string {
	runs := Counted(repetitions, "repetition")
	if slices.ContainsFunc(problems, Problem.EndedEarly) {
		runs = Counted(repetitions, "finished repetition")
	}
	delivered := "Delivered " + Counted(c.Delivered, "message") + " in " + runs
	switch {
	case c.Excused > 0:
		return fmt.Sprintf("%s; another %s did not arrive and did not have to.", delivered, metric.Number(float64(c.Excused)))
	case c.Expected > 0 && len(problems) == 0:
		return delivered + ", with none lost."
	case c.Expected > 0:
		return delivered + "."
	case c.Published > 0:
		return fmt.Sprintf("Published %s in %s, with no subscriber expected to receive them.", Counted(c.Published, "message"), runs)
	case c.Connects == 0:
		return fmt.Sprintf("No client connected in %s.", runs)
	}
	return fmt.Sprintf("Made %s and published nothing in %s.", Counted(c.Connects, "connection"), runs)
}
