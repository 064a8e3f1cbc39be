package verdict

import (
	"fmt"
	"path/filepath"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// Comparable reports whether a metric means the same in two results. CPU time always does, as every source gets it from the scheduler. But
// a cgroup's memory differs from a process's, and an interface counts packet headers that a socket does not.
func Comparable(m metric.Metric, base, head *summary.Summary) bool {
	return m.Reading == metric.CPUReading || m.Reading.Source(base.Broker.Sources) == m.Reading.Source(head.Broker.Sources)
}

// SetupWarnings warns of every difference between two results' set-ups, other than the brokers themselves, which it calls by the given names.
func SetupWarnings(base, head *summary.Summary, baseName, headName string) (warnings []record.Warning) {
	warn := func(code, message string) { warnings = append(warnings, record.Warning{Code: code, Message: message}) }
	a, b := base.Broker, head.Broker
	if !Paired(base, head) {
		warn(warning.Unpaired, "The results come from separate experiments, so the comparison is unpaired, and any drift of the machine between them looks like a change. "+
			"Interleave them: give one mqlab run two --broker flags.")
	} else if a.Label == b.Label && base.Scenario.Case == head.Scenario.Case {
		warn(warning.SameResult, fmt.Sprintf("%s and %s hold the same result, so they cannot differ. Name two different folders.", filepath.Clean(base.Dir), filepath.Clean(head.Dir)))
	}
	if x, y := base.DescribeMachine(), head.DescribeMachine(); x != y {
		warn(warning.DifferentMachines, fmt.Sprintf("The results come from different machines, which may be all that differs: %s; and %s. Run both on one machine.", x, y))
	}
	if x, y := base.Scenario.Seed, head.Scenario.Seed; x != y {
		warn(warning.DifferentSeeds, fmt.Sprintf("The results have different seeds (%d and %d), so whatever the load draws at random differs too. Give both the same --seed.", x, y))
	}
	if x, y := generator(base), generator(head); x != y && min(base.Runs, head.Runs) > 0 {
		warn(warning.DifferentGenerators, fmt.Sprintf("The load came from %s for %s and from %s for %s, which changes rates and latency. Give both the same --engine and --workers.", x, baseName, y, headName))
	}
	for _, r := range []struct {
		metric.Reading
		name, effect string
	}{
		{metric.CPUReading, "CPU time", "they may cover different processes"},
		{metric.MemoryReading, "Memory", "the figures cannot be compared"},
		{metric.NetworkReading, "Traffic", "the figures cannot be compared"},
	} {
		if x, y := r.Source(a.Sources), r.Source(b.Sources); x != y && x != "" && y != "" {
			warn(warning.DifferentSources, fmt.Sprintf("%s was read from different sources (%s for %s, %s for %s), so %s. Run both as containers or both as processes.",
				r.name, x, baseName, y, headName, r.effect))
		}
	}
	if a.Path != b.Path && a.Path != "" && b.Path != "" {
		warn(warning.DifferentPaths, fmt.Sprintf("The clients reached %s by %s and %s by %s, which changes latency and CPU time. Run both as containers or both as processes.", baseName, a.Path, headName, b.Path))
	}
	if a.Transport != b.Transport && a.Transport != "" && b.Transport != "" {
		warn(warning.DifferentTransports, fmt.Sprintf("The clients reached %s over %s and %s over %s, which changes CPU time, memory, traffic and latency. "+
			"Give both the same transport, unless that is what you are measuring.", baseName, a.Transport, headName, b.Transport))
	}
	if x, y := base.DescribeTLS(), head.DescribeTLS(); x != y && x != "" && y != "" {
		warn(warning.DifferentTLS, fmt.Sprintf("The clients negotiated %s for %s, and %s for %s, which changes the cost of connecting and of each message. "+
			"Unless that is what you are measuring, allow both brokers the same versions and ciphers, and if the key exchanges differ, give --key-exchange one that both have.", x, baseName, y, headName))
	}
	if len(a.Cores) != len(b.Cores) || a.CPULimit != b.CPULimit || a.MemoryLimitBytes != b.MemoryLimitBytes {
		warn(warning.DifferentLimits, fmt.Sprintf("%s and %s had different cores or caps. Give both the same, unless that is what you are measuring.", baseName, headName))
	}
	return warnings
}

// generator says where the load came from. The scenario's load settings do not record that.
func generator(s *summary.Summary) string {
	if len(s.Repetitions) > 0 && len(s.Repetitions[0].Workers) > 0 {
		return metric.Counted(len(s.Repetitions[0].Workers), "worker")
	}
	return "mqlab itself"
}

// SideNames returns the names that a person reads for the two sides of a comparison. They always differ.
func SideNames(base, head *summary.Summary) (baseName, headName string) {
	if base.Broker.Label == head.Broker.Label {
		return "base", "head"
	}
	return base.BrokerName(head), head.BrokerName(base)
}
