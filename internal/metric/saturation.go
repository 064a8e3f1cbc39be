package metric

import (
	"cmp"
	"slices"

	"mqlab/record"
)

const (
	// saturation is the share of its cores above which a process has too little room left.
	saturation = 0.9
	// neverIdle is the share above which it does not pause, so that work may be queueing up for it.
	neverIdle = 0.97
	// saturatedTime is how much of the publishing phase must be spent so. A ramp saturates only at its top.
	saturatedTime = 0.25
	// A process is starved if its threads are kept from running for starvedTime of the time, and for starvedShare of the time that they run.
	starvedTime, starvedShare = 0.25, 0.5
	// throttledTime is the share of the time for which a CPU cap holds back a broker that is at the cap.
	throttledTime = 0.1
)

// usage is what a process did in an interval, in cores.
type usage struct{ ran, waited float64 }

func (u usage) full(cores float64) bool { return cores > 0 && u.ran >= saturation*cores }
func (u usage) starved() bool           { return u.waited >= max(starvedTime, starvedShare*u.ran) }

// busy reports whether the process never paused. One that is starved may have a single thread that wants to run.
func (u usage) busy(cores float64) bool {
	if u.starved() {
		cores = 1
	}
	return u.ran+u.waited >= neverIdle*cores
}

// speed says how fast a counter rose in an interval, or 0 where it was not measured.
type speed = func(Counter) float64

// often reports whether a test holds for enough of the publishing phase.
func often(rep record.Repetition, test func(speed) bool) bool {
	return oftenIn(rep, record.Publish, test)
}

// oftenIn reports whether a test holds in a phase for as long as would be enough of the publishing phase.
func oftenIn(rep record.Repetition, phase record.Phase, test func(speed) bool) bool {
	publishingS, _ := Elapsed.During(rep, record.Publish)
	var held float64
	for i := 1; i < len(rep.Samples); i++ {
		from, to := rep.Samples[i-1], rep.Samples[i]
		if to.Phase != phase {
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
// and whether it then never paused.
func generatorShortage(exp record.Experiment, rep record.Repetition) (cause record.Cause, busy bool) {
	for _, w := range rep.Workers {
		if short := WorkerShortage(w); short != "" {
			cause, busy = cmp.Or(cause, short), busy || w.NodeBusy >= neverIdle || workerUsage(w).busy(float64(w.Cores))
		}
	}
	if len(rep.Workers) > 0 {
		return cause, busy
	}
	cores := generatorCores(exp)
	used := func(of speed) usage { return usage{of(GeneratorCPU), of(GeneratorWait)} }
	busy = often(rep, func(of speed) bool { return usage{of(GeneratorCPU) + of(HostSteal), of(GeneratorWait)}.busy(cores) })
	switch {
	case often(rep, func(of speed) bool { return used(of).full(cores) }):
		return record.GeneratorCPU, busy
	case often(rep, func(of speed) bool { return used(of).starved() || used(of).full(cores) }):
		return record.GeneratorStarved, busy
	}
	return "", false
}

func workerUsage(w record.Worker) usage { return usage{w.CPUPercent / 100, w.WaitPercent / 100} }

// WorkerShortage returns GeneratorCPU or GeneratorStarved if one worker was short of CPU while publishing, and otherwise "".
// Workers that share a machine run out together, each with only a part of it.
func WorkerShortage(w record.Worker) record.Cause {
	switch u := workerUsage(w); {
	case u.full(float64(w.Cores)):
		return record.GeneratorCPU
	case u.starved():
		return record.GeneratorStarved
	case w.NodeBusy >= saturation:
		return record.GeneratorCPU
	}
	return ""
}

// nodeFull reports whether there are workers, and none used all of its own cores. What ran out of CPU is then a node.
func nodeFull(rep record.Repetition) bool {
	return len(rep.Workers) > 0 && !slices.ContainsFunc(rep.Workers, func(w record.Worker) bool { return workerUsage(w).full(float64(w.Cores)) })
}

// brokerAtLimit reports whether the broker was at its CPU cap, used all of its cores, or used one whole core and no more,
// as a broker with one thread does however many it was given.
func brokerAtLimit(exp record.Experiment, of speed) bool {
	cores := float64(cmp.Or(len(exp.Broker.Cores), exp.Machine.Cores))
	if limit := exp.Broker.CPULimit; limit > 0 {
		cores = min(cores, limit)
	}
	used := usage{ran: of(BrokerCPU)}
	return used.full(cores) || used.full(1) && used.ran <= 2-saturation || of(Throttled) >= throttledTime
}

func brokerFull(exp record.Experiment, rep record.Repetition) bool {
	return often(rep, func(of speed) bool { return brokerAtLimit(exp, of) })
}

// drainedSlowly reports whether the broker stayed at its limit long after publishing had ended, while the generator had CPU to spare.
// It then could not even deliver what it was sent, however short of CPU the generator was before.
func drainedSlowly(exp record.Experiment, rep record.Repetition) bool {
	return oftenIn(rep, record.Drain, func(of speed) bool {
		generator := usage{of(GeneratorCPU), of(GeneratorWait)}
		return of(Delivered) > 0 && brokerAtLimit(exp, of) && generator.ran+generator.waited < saturation
	})
}

// threadBound reports whether a generator with cores to spare may still have been the limit. One client is served by one thread,
// so that is where it used a whole core, and the broker is known not to have or a side has fewer clients than there are cores.
func threadBound(exp record.Experiment, rep record.Repetition) bool {
	cores := generatorCores(exp)
	if generator, _ := Named("generator_cpu_percent").Of(rep); cores < 2 || generator < 100*saturation {
		return false
	}
	if broker, measured := Named("broker_cpu_percent").Of(rep); measured {
		return broker < 100*saturation*min(cmp.Or(exp.Broker.CPULimit, 1), 1)
	}
	return float64(min(exp.Scenario.Publishers, exp.Scenario.Subscribers)) < cores
}
