package summary

import (
	"slices"

	"mqlab/internal/metric"
	"mqlab/record"
)

// Shortfall says in a few words why the load was not sustained in half of the repetitions or more. It is empty if the load was sustained.
// A broker that did less than it was asked to looks cheap, so its cost must not be set beside that of one that did the work.
func (s *Summary) Shortfall() string {
	var reasons []string
	for _, rep := range s.Repetitions {
		if reason := shortfall(s.Experiment, rep); reason != "" {
			reasons = append(reasons, reason)
		}
	}
	if len(reasons) == 0 || 2*len(reasons) < s.Runs {
		return ""
	}
	count := map[string]int{}
	for _, reason := range reasons {
		count[reason]++
	}
	return slices.MaxFunc(reasons, func(a, b string) int { return count[a] - count[b] })
}

var bottlenecks = map[record.Cause]string{
	record.GeneratorCPU:       "the generator ran out of CPU",
	record.GeneratorStarved:   "the generator waited for a core",
	record.GeneratorLate:      "the generator sent late",
	record.GeneratorThread:    "a thread of the generator may have been saturated",
	record.SlowConsumers:      "consume-delay leaves the subscribers too little time",
	record.BusyMachine:        "other programs kept the machine busy",
	record.BrokerCPU:          "the broker ran out of CPU",
	record.BrokerBackPressure: "the broker held the publishers back",
	record.BrokerBacklog:      "the broker's backlog kept growing",
	record.BothSaturated:      "broker and generator both ran out of CPU",
}

func shortfall(exp record.Experiment, rep record.Repetition) string {
	c := rep.Counts
	many := func(part, whole int64) bool { return float64(part) > metric.MaxLossShare*float64(whole) }
	switch {
	case many(c.ConnectFailures, c.Connects+c.ConnectFailures):
		return "clients failed to connect"
	case many(c.Disconnects, c.Connects):
		return "clients were disconnected"
	case metric.WhyNotSustained(exp, rep) == "":
		return ""
	case many(c.Refused, c.Published):
		return "the broker refused messages"
	}
	if reason, known := bottlenecks[metric.Bottleneck(exp, rep)]; known {
		return reason
	}
	if many(c.Lost, c.Expected) {
		return "messages were lost"
	}
	return "messages fell behind their schedule"
}

// GeneratorLimited reports whether the generator was saturated in any repetition, so that a rate is only a lower bound of the broker's.
func (s *Summary) GeneratorLimited() bool { return s.shows(generatorSaturated) }
