package search

import (
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/record"
)

const (
	// easyPercent is the CPU use, of one core, below which four times the load should still fit.
	easyPercent = 15
	// busyMachineShare is the share of the machine's CPU above which other programs make a timing unreliable.
	busyMachineShare = 0.25
	// An unmeasured broker cannot be told from other programs, so the machine's total use must then exceed saturatedShare as well.
	saturatedShare = 0.9
)

// Judgement is how a trial ended and, unless it passed, why.
type Judgement struct {
	Verdict Verdict
	Cause   record.Cause
	Reason  string
}

// Judge judges a trial's repetitions. A load passes if it was sustained and meets every threshold.
// It fails only where neither the generator nor the machine can be the cause.
func Judge(exp record.Experiment, reps []record.Repetition, thresholds []metric.Threshold) Judgement {
	var reasons []string
	// These say whether any failure concerns the broker's resource usage, concerns a count, or was not caused by the generator.
	var usageFailed, countFailed, notGenerator bool
	for _, t := range thresholds {
		if outcome := t.Check(reps); !outcome.Passed {
			m := metric.Named(t.Metric)
			reasons = append(reasons, outcome.String())
			usageFailed, notGenerator = usageFailed || m.Reading != 0, notGenerator || !causedByGenerator(t, reps)
			countFailed = countFailed || m.Unit == metric.Count && !causedByGenerator(t, reps)
		}
	}
	cause, example := record.ThresholdFailed, reps[0]
	for _, rep := range reps {
		if why := metric.WhyNotSustained(exp, rep); why != "" {
			reasons, example = append(reasons, why), rep
			if bottleneck := metric.Bottleneck(exp, rep); bottleneck != record.Unknown {
				cause = bottleneck
			}
			notGenerator = notGenerator || cause != record.GeneratorLate
			break
		}
	}
	reason := strings.Join(reasons, "; ")
	switch {
	case reason == "" && easy(reps):
		return Judgement{Verdict: Easy}
	case reason == "":
		return Judgement{Verdict: Passed}
	case usageFailed: // the broker would have used at least as much if the generator had sent more
		return Judgement{Failed, record.ThresholdFailed, reason}
	}
	explained := func(v Verdict, cause record.Cause, rep record.Repetition) Judgement {
		evidence, remedy := metric.Explain(cause, exp, rep)
		if v == Failed { // the search is meant to find such a load
			return Judgement{v, cause, reason + ". " + evidence}
		}
		return Judgement{v, cause, reason + ". " + evidence + " " + remedy}
	}
	for _, rep := range reps {
		if bottleneck := metric.Bottleneck(exp, rep); metric.IsGeneratorSide(bottleneck) && bottleneck != record.GeneratorLate {
			return explained(Inconclusive, bottleneck, rep)
		}
	}
	switch {
	// A broker that uses all the CPU that it may have is not held back by other programs.
	case !countFailed && cause != record.BrokerCPU && slices.ContainsFunc(reps, func(rep record.Repetition) bool { return machineBusy(exp, rep) }):
		return Judgement{Inconclusive, record.BusyMachine, reason + ". Other programs kept this machine busy. Stop them, or use a quieter machine."}
	case !notGenerator:
		return explained(Inconclusive, record.GeneratorLate, example)
	case cause == record.ThresholdFailed || cause == record.GeneratorLate:
		return Judgement{Failed, record.ThresholdFailed, reason}
	}
	return explained(Failed, cause, example)
}

func easy(reps []record.Repetition) bool {
	for _, name := range []string{"broker_cpu_percent", "generator_cpu_percent"} {
		if values := metric.Named(name).Values(reps); len(values) == 0 || slices.Max(values) > easyPercent {
			return false
		}
	}
	return true
}

// sawBackpressure reports whether there is any sign that the broker kept the publishers from sending.
func sawBackpressure(rep record.Repetition) bool {
	return rep.Counts.WindowWaits+rep.Counts.Disconnects+rep.Counts.ConnectFailures > 0
}

func machineBusy(exp record.Experiment, rep record.Repetition) bool {
	busy, known := metric.HostBusy.During(rep, record.Publish)
	stolen, _ := metric.HostSteal.During(rep, record.Publish)
	seconds, _ := metric.Elapsed.During(rep, record.Publish)
	generator, _ := metric.GeneratorCPU.During(rep, record.Publish)
	broker, measured := metric.BrokerCPU.During(rep, record.Publish)
	capacityS := seconds * float64(exp.Machine.Cores)
	return known && busy+stolen-generator-broker > busyMachineShare*capacityS && (measured || busy+stolen > saturatedShare*capacityS)
}

// causedByGenerator reports whether the generator caused a threshold to fail. For latency that is so if the send lag,
// without any backpressure, makes up half of the latency or all of its excess over the limit.
func causedByGenerator(t metric.Threshold, reps []record.Repetition) bool {
	switch {
	case strings.Contains(t.Metric, "generator"):
		return true
	case strings.HasPrefix(t.Metric, "send_lag"), t.Metric == "unsent":
		return !slices.ContainsFunc(reps, sawBackpressure)
	}
	quantile, isLatency := latencyQuantiles[t.Metric]
	var latency, lag float64
	for _, rep := range reps {
		if value, ok := metric.Named(t.Metric).Of(rep); isLatency && ok {
			if latency += value; !sawBackpressure(rep) {
				ns, _ := rep.SendLag.Quantile(quantile)
				lag += float64(ns) / 1e6
			}
		}
	}
	return lag > 0 && (lag >= latency/2 || latency-lag < t.Limit*float64(len(reps)))
}

var latencyQuantiles = map[string]float64{
	"latency_p50_ms": 0.5, "latency_p90_ms": 0.9, "latency_p99_ms": 0.99, "latency_p999_ms": 0.999, "latency_max_ms": 1,
	"ack_p50_ms": 0.5, "ack_p99_ms": 0.99,
}
