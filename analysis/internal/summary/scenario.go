package summary

import "mqlab/internal/metric"

// scenarioChecks find a run that did something else than its scenario asked for.
var scenarioChecks = []check{
	{"no_match", noMatch},
}

func noMatch(s *Summary) string {
	if metric.Unmatched(s.Scenario, s.Total.Counts) {
		return "No subscription matches any topic that was published to, so nothing was delivered and nothing could be lost. Compare the groups' topics."
	}
	return ""
}
