package verdict

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/internal/warning"
)

// This file chooses the metrics that decide a verdict. Each one widens the intervals of all the others, so a load gets only those that fit it.

// cpuPerMessage returns the name of the broker's CPU cost for each message of s's load, or "" if that load has none.
func cpuPerMessage(s *summary.Summary) string {
	switch {
	case s.Total.Counts.Expected > 0:
		return "broker_cpu_per_delivery_ns"
	case s.Focus() == summary.Publishing && s.Total.Counts.Published > 0:
		return "broker_cpu_per_publish_ns"
	}
	return ""
}

// CPUMetric returns the measure of a broker's CPU cost under s's load. In a closed loop, a faster broker does more work in the same time.
func CPUMetric(s *summary.Summary) metric.Metric {
	if name := cpuPerMessage(s); s.Scenario.ClosedLoop && name != "" {
		return metric.Named(name)
	}
	return metric.Named("broker_cpu_s")
}

// usualMetrics returns the metrics that are gated by default under any load with the focus of s's.
func usualMetrics(s *summary.Summary) []string {
	names, lead := []string{CPUMetric(s).Name, "broker_memory_peak_bytes"}, s.Focus().Lead()
	switch s.Focus() {
	case summary.Delivering:
		names = append(names, lead.Amount, lead.Median, lead.Tail, "lost")
	case summary.Publishing, summary.Receiving:
		names = append(names, lead.Amount, "disconnects")
	default: // a broker that turns clients away or drops them would otherwise look cheaper
		names = append(names, "connect_failures", "disconnects")
	}
	return slices.DeleteFunc(names, func(name string) bool { return !Judged(metric.Named(name), s) })
}

// Judged reports whether a metric gets a verdict for these results even if no rule names it.
func Judged(m metric.Metric, sides ...*summary.Summary) bool {
	switch m.Name {
	case "disconnects": // a fault causes them
		return !slices.ContainsFunc(sides, (*summary.Summary).HasFaults)
	case "acknowledged_per_s":
		return slices.ContainsFunc(sides, func(s *summary.Summary) bool { return s.Shows(m.Name) })
	}
	return m.Better != metric.Neutral
}

// optionalMetrics returns the metrics that are also gated by default, where both sides measured them.
func optionalMetrics(s *summary.Summary) []string {
	if lead := s.Focus().Lead(); s.Focus() == summary.Publishing {
		return append(s.Features(), lead.Median, lead.Tail)
	}
	return s.Features()
}

// DefaultMetrics returns the metrics that a comparison of s with a result like it would gate.
func DefaultMetrics(s *summary.Summary) []string {
	return append(usualMetrics(s), optionalMetrics(s)...)
}

// gate returns the gated metrics. A default metric that cannot be compared is left out, with a warning.
func (c *Comparison) gate(rules Rules, base, head *summary.Summary) []string {
	if len(rules.Gate) > 0 {
		return slices.Compact(slices.Sorted(slices.Values(rules.Gate)))
	}
	usual := usualMetrics(base)
	// In a gate's short repetitions, connecting and warming up are a large part of the total CPU time, and would dilute a regression.
	if name := cpuPerMessage(base); c.Gate != nil && name != "" && usual[0] != name {
		usual = append(usual, name)
	}
	var gated, unmeasured, partly []string
	for _, name := range usual {
		if base.Metrics[name].Values == nil && head.Metrics[name].Values == nil {
			unmeasured = append(unmeasured, name)
		} else {
			gated = append(gated, name)
		}
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(append(optionalMetrics(base), optionalMetrics(head)...)))) {
		if _, ok := Measure(metric.Named(name), base, head, summary.Confidence); ok {
			gated = append(gated, name)
		} else if unended := describeUnended(metric.Named(name), base, head); unended != "" {
			c.warn(warning.NotGated, unended+", so the verdict says nothing of "+name+".")
		} else if base.Metrics[name].Values != nil || head.Metrics[name].Values != nil {
			partly = append(partly, name)
		}
	}
	if len(unmeasured) > 0 && base.Runs > 0 && (c.Gate == nil || len(reasonsBlind(base, head, rules)) == 0) {
		c.warn(warning.NotGated, "Neither side measured "+strings.Join(unmeasured, ", ")+", so the verdict says nothing of them. "+
			"CPU and memory need a broker that mqlab starts, or --pid or --container; latency needs stamped messages.")
	}
	if len(partly) > 0 && min(base.Runs, head.Runs) > 0 {
		c.warn(warning.NotGated, "Only one side or some repetitions measured "+strings.Join(partly, ", ")+", so the verdict says nothing of them. See each side's report.")
	}
	return gated
}

// warnOfIneffectiveRules warns of rules that would not detect what they were most likely meant to detect.
func (c *Comparison) warnOfIneffectiveRules(rules Rules, gated []string, base *summary.Summary) {
	cpu := CPUMetric(base).Name
	isCPU := func(name string) bool { return metric.Named(name).Reading == metric.CPUReading }
	if cpu != "broker_cpu_s" && !slices.Contains(gated, cpu) && slices.ContainsFunc(gated, isCPU) {
		c.warn(warning.ClosedLoopCPU, "At rate max, a slower broker may use the same CPU time and deliver less, which the gated CPU metric would not show. Gate on "+cpu+".")
	}
	ungated := slices.DeleteFunc(slices.Sorted(maps.Keys(rules.MinEffect)), func(name string) bool { return name == "" || slices.Contains(gated, name) })
	if len(ungated) > 0 {
		c.warn(warning.EffectNotGated, fmt.Sprintf("The least effect set for %s cannot change the outcome, since the gated metrics are %s. Set it for one of those, or use --gate.",
			strings.Join(ungated, ", "), strings.Join(gated, ", ")))
	}
}
