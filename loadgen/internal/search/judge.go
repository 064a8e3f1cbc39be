package search

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/record"
)

const (
	// easyPercent is the CPU use, of one core, below which four times the load should still fit.
	easyPercent = 15
	// wholeCorePercent is the CPU use at which one thread has no room left.
	wholeCorePercent = 90
	// Other programs spoil a timing where they take this much of the machine.
	crowdedShare = 0.25
	// An unmeasured broker may be among them, so then the machine has to be this full as well.
	fullShare = 0.9
)

// Judge says how a trial's repetitions ended and, unless they passed, why. A load passes if it was really sent
// and meets every threshold. It fails only where neither the generator nor the machine can be the cause.
func Judge(exp record.Experiment, reps []record.Repetition, thresholds []metric.Threshold) (Verdict, string) {
	var reasons []string
	// Of the broken thresholds: whether any is on what the broker used, on a count, or beyond the generator's own doing.
	var usage, count, beyond bool
	for _, t := range thresholds {
		if outcome := t.Check(reps); !outcome.Passed {
			m := metric.Named(t.Metric)
			reasons = append(reasons, outcome.String())
			usage, beyond = usage || m.Reading != 0, beyond || !ownFault(t, reps)
			count = count || m.Unit == metric.Count && !ownFault(t, reps)
		}
	}
	short := slices.IndexFunc(reps, func(rep record.Repetition) bool { return !metric.RateReached(rep) })
	if short >= 0 {
		c := reps[short].Counts
		reasons = append(reasons, fmt.Sprintf("only %s of %s messages could be sent in time", metric.Number(float64(c.PublishedInTime)), metric.Number(float64(c.DueInTime))))
		beyond = beyond || heldBack(reps[short])
	}
	reason := strings.Join(reasons, "; ")
	switch {
	case reason == "" && easy(reps):
		return Easy, ""
	case reason == "":
		return Passed, ""
	case usage: // it would have used no less had it been sent more
		return Failed, reason
	case slices.ContainsFunc(reps, func(rep record.Repetition) bool { return metric.GeneratorSaturated(exp, rep) }):
		return Inconclusive, reason + ", but the generator ran out of CPU. " + metric.GeneratorRemedy(exp)
	case slices.ContainsFunc(reps, func(rep record.Repetition) bool { return threadBound(exp, rep) }):
		return Inconclusive, reason + ", but one of the generator's threads may have been full. Spread the load over more clients."
	case !count && slices.ContainsFunc(reps, func(rep record.Repetition) bool { return crowded(exp, rep) }):
		return Inconclusive, reason + ", but other programs kept this machine busy. Stop them, or use a quieter machine."
	case !beyond:
		return Inconclusive, reason + ", but the generator itself fell behind, with nothing in its way. " + metric.GeneratorRemedy(exp)
	case short >= 0:
		return Failed, reason + ", as the broker pushed back"
	}
	return Failed, reason
}

func easy(reps []record.Repetition) bool {
	for _, name := range []string{"broker_cpu_percent", "generator_cpu_percent"} {
		if values := metric.Named(name).Values(reps); len(values) == 0 || slices.Max(values) > easyPercent {
			return false
		}
	}
	return true
}

// threadBound reports whether a generator with cores to spare may still have been the limit. One client is served by one thread,
// so that is where it used a whole core, and the broker is known not to have or a side has fewer clients than there are cores.
func threadBound(exp record.Experiment, rep record.Repetition) bool {
	cores := cmp.Or(len(exp.Machine.GeneratorCores), exp.Machine.Cores)
	if generator, _ := metric.Named("generator_cpu_percent").Of(rep); cores < 2 || generator < wholeCorePercent {
		return false
	}
	if broker, measured := metric.Named("broker_cpu_percent").Of(rep); measured {
		return broker < wholeCorePercent*min(cmp.Or(exp.Broker.CPULimit, 1), 1)
	}
	return min(exp.Scenario.Publishers, exp.Scenario.Subscribers) < cores
}

// heldBack reports whether there is any sign that the broker kept the publishers from sending.
func heldBack(rep record.Repetition) bool {
	return rep.Counts.WindowWaits+rep.Counts.Disconnects+rep.Counts.ConnectFailures > 0
}

func crowded(exp record.Experiment, rep record.Repetition) bool {
	host := metric.Counter(func(s record.Sample) (float64, bool) {
		if s.Host == nil {
			return 0, false
		}
		return s.Host.BusyS + s.Host.StealS, true
	})
	busy, known := host.During(rep, record.Publish)
	seconds, _ := metric.Elapsed.During(rep, record.Publish)
	generator, _ := metric.GeneratorCPU.During(rep, record.Publish)
	broker, measured := metric.BrokerCPU.During(rep, record.Publish)
	whole := seconds * float64(exp.Machine.Cores)
	return known && busy-generator-broker > crowdedShare*whole && (measured || busy > fullShare*whole)
}

// ownFault reports whether a broken threshold is the generator's doing. One on latency is where messages
// were sent so late, with nothing in their way, as to make up half of it or all of the excess.
func ownFault(t metric.Threshold, reps []record.Repetition) bool {
	switch {
	case strings.Contains(t.Metric, "generator"):
		return true
	case strings.HasPrefix(t.Metric, "send_lag"), t.Metric == "unsent":
		return !slices.ContainsFunc(reps, heldBack)
	}
	quantile, isLatency := latencyQuantiles[t.Metric]
	var latency, lag float64
	for _, rep := range reps {
		if value, ok := metric.Named(t.Metric).Of(rep); isLatency && ok {
			if latency += value; !heldBack(rep) {
				ns, _ := rep.SendLag.Quantile(quantile)
				lag += float64(ns) / 1e6
			}
		}
	}
	return lag > 0 && (lag >= latency/2 || latency-lag < t.Limit*float64(len(reps)))
}

var latencyQuantiles = map[string]float64{
	"latency_p50_ms": 0.5, "latency_p90_ms": 0.9, "latency_p99_ms": 0.99, "latency_p999_ms": 0.999, "latency_max_ms": 1,
}
