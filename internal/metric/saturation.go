package metric

import (
	"cmp"
	"slices"

	"mqlab/record"
)

const (
	// saturation is the fraction of its cores above which a process counts as saturated.
	saturation = 0.9
	// neverIdleShare is the fraction of its cores above which a process counts as never idle, so that work may be queueing for it.
	neverIdleShare = 0.97
	// saturatedTime is the fraction of the publishing phase for which a condition must hold. It is low since a ramp saturates only late.
	saturatedTime = 0.25
	// A process is starved if its threads wait for a core for starvedTime of the elapsed time and starvedShare of their running time.
	starvedTime, starvedShare = 0.25, 0.5
	// throttledTime is the fraction of the time for which a broker must be throttled to count as being at its CPU limit.
	throttledTime = 0.1
)

// usage is how long a process ran and waited for a core during an interval, in cores (seconds per second).
type usage struct{ ran, waited float64 }

func (u usage) saturated(cores float64) bool { return cores > 0 && u.ran >= saturation*cores }
func (u usage) starved() bool                { return u.waited >= max(starvedTime, starvedShare*u.ran) }

// neverIdle reports whether the process always had work. A starved one is judged on one core, as it may have one runnable thread.
func (u usage) neverIdle(cores float64) bool {
	if u.starved() {
		cores = 1
	}
	return u.ran+u.waited >= neverIdleShare*cores
}

// rateReader returns how fast a counter rose in one interval, per second, or 0 if the counter was not measured.
type rateReader = func(Counter) float64

// holdsWhilePublishing reports whether test holds for at least saturatedTime of the publishing phase.
func holdsWhilePublishing(rep record.Repetition, test func(rateReader) bool) bool {
	return holdsInPhase(rep, record.Publish, nil, test)
}

// holdsInPhase reports whether test holds in the given phase for at least saturatedTime of the publishing phase's length.
// Intervals that overlap one of the periods in except do not count.
func holdsInPhase(rep record.Repetition, phase record.Phase, except periods, test func(rateReader) bool) bool {
	publishingS, _ := Elapsed.During(rep, record.Publish)
	var held float64
	for i := 1; i < len(rep.Samples); i++ {
		from, to := rep.Samples[i-1], rep.Samples[i]
		if to.Phase != phase || except.overlap(from.AtS, to.AtS) {
			continue
		}
		length := to.AtS - from.AtS
		if test(func(c Counter) float64 { rise, _ := c.Between(from, to); return rise / length }) {
			held += length
		}
	}
	return held > 0 && held >= saturatedTime*publishingS
}

func generatorCores(exp record.Experiment) float64 {
	return float64(cmp.Or(len(exp.Machine.GeneratorCores), exp.Machine.Cores))
}

// generatorShortage returns GeneratorCPU or GeneratorStarved if the generator or a worker was short of CPU while publishing,
// and whether it was also never idle.
func generatorShortage(exp record.Experiment, rep record.Repetition) (cause record.Cause, neverIdle bool) {
	for _, w := range rep.Workers {
		if short := WorkerShortage(w); short != "" {
			cause, neverIdle = cmp.Or(cause, short), neverIdle || w.NodeBusy >= neverIdleShare || workerUsage(w).neverIdle(float64(w.Cores))
		}
	}
	if len(rep.Workers) > 0 {
		return cause, neverIdle
	}
	cores := generatorCores(exp)
	used := func(rateOf rateReader) usage { return usage{rateOf(GeneratorCPU), rateOf(GeneratorWait)} }
	neverIdle = holdsWhilePublishing(rep, func(rateOf rateReader) bool {
		return usage{rateOf(GeneratorCPU) + rateOf(HostSteal), rateOf(GeneratorWait)}.neverIdle(cores)
	})
	switch {
	case holdsWhilePublishing(rep, func(rateOf rateReader) bool { return used(rateOf).saturated(cores) }):
		return record.GeneratorCPU, neverIdle
	case holdsWhilePublishing(rep, func(rateOf rateReader) bool { return used(rateOf).starved() || used(rateOf).saturated(cores) }):
		return record.GeneratorStarved, neverIdle
	}
	return "", false
}

func workerUsage(w record.Worker) usage { return usage{w.CPUPercent / 100, w.WaitPercent / 100} }

// WorkerShortage returns GeneratorCPU or GeneratorStarved if one worker was short of CPU while publishing, and otherwise "".
// The machine's load is checked too, because workers that share a machine can saturate it while each uses only a part of it.
func WorkerShortage(w record.Worker) record.Cause {
	switch u := workerUsage(w); {
	case u.saturated(float64(w.Cores)):
		return record.GeneratorCPU
	case u.starved():
		return record.GeneratorStarved
	case w.NodeBusy >= saturation:
		return record.GeneratorCPU
	}
	return ""
}

// nodeSaturated reports whether there are workers and none used all its own cores. A CPU shortage must then have been on a node.
func nodeSaturated(rep record.Repetition) bool {
	return len(rep.Workers) > 0 && !slices.ContainsFunc(rep.Workers, func(w record.Worker) bool { return workerUsage(w).saturated(float64(w.Cores)) })
}

// brokerAtLimit reports whether the broker was at its CPU limit, used all of its cores, or used one whole core and no more. The last is
// what a saturated single-threaded broker does, however many cores it has, so each node of a broker is tested for it separately.
func brokerAtLimit(exp record.Experiment, rateOf rateReader) bool {
	cores := float64(cmp.Or(len(exp.Broker.Cores), exp.Machine.Cores))
	if limit := exp.Broker.CPULimit; limit > 0 {
		cores = min(cores, limit)
	}
	oneCore := func(cpu Counter) bool { ran := rateOf(cpu); return ran >= saturation && ran <= 2-saturation }
	for node := range exp.Broker.Nodes {
		if oneCore(BrokerCPU.OfNode(node)) {
			return true
		}
	}
	return usage{ran: rateOf(BrokerCPU)}.saturated(cores) || len(exp.Broker.Nodes) == 0 && oneCore(BrokerCPU) || rateOf(Throttled) >= throttledTime
}

// brokerSaturated leaves out the CPU that a broker needs to start again and to catch up.
func brokerSaturated(exp record.Experiment, rep record.Repetition) bool {
	return holdsInPhase(rep, record.Publish, disruptions(rep), func(rateOf rateReader) bool { return brokerAtLimit(exp, rateOf) })
}

// drainedSlowly reports whether the broker stayed at its limit long after publishing had ended, while the generator had CPU to spare.
// Such a broker could not deliver even what it was sent, so it was the bottleneck whether or not the generator was short of CPU.
func drainedSlowly(exp record.Experiment, rep record.Repetition) bool {
	return holdsInPhase(rep, record.Drain, disruptions(rep), func(rateOf rateReader) bool {
		generator := usage{rateOf(GeneratorCPU), rateOf(GeneratorWait)}
		return rateOf(Delivered) > 0 && brokerAtLimit(exp, rateOf) && generator.ran+generator.waited < saturation
	})
}

// threadBound reports whether one generator thread may have been the bottleneck; one thread serves each client. It holds if the generator
// used a whole core and the broker did not or, with no broker reading, if publishers or subscribers are fewer than cores.
func threadBound(exp record.Experiment, rep record.Repetition) bool {
	cores := generatorCores(exp)
	if generator, _ := Named("generator_cpu_percent").Of(rep); cores < 2 || generator < 100*saturation {
		return false
	}
	if broker, measured := Named("broker_cpu_percent").Of(rep); measured {
		return broker < 100*saturation*min(cmp.Or(exp.Broker.CPULimit, 1), 1)
	}
	few := func(clients int) bool { return clients > 0 && float64(clients) < cores }
	return few(exp.Scenario.Publishers) || few(Receivers(exp.Scenario))
}
