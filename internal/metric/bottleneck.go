package metric

import (
	"fmt"
	"slices"

	"mqlab/record"
)

const (
	// rateTolerance allows for the messages that are due at the very end of a phase and are sent just after it.
	rateTolerance = 0.02
	// onTimeShare is the largest fraction of the latency that the send lag may make up if the generator is to count as on time.
	onTimeShare = 0.1
)

// RateReached reports whether the messages due in the publishing phase were sent in it, apart from those that a fault or an outage
// held up. It also holds if the phase ended during one, since the record does not say how many those were.
func RateReached(rep record.Repetition) bool {
	c := rep.Counts
	late := c.DueInTime - c.PublishedInTime
	if len(rep.Faults) > 0 {
		late -= max(c.Due-c.Published, 0) // their publishers never came back
	}
	return float64(late) <= max(1, rateTolerance*float64(c.DueInTime)) || disruptedAtEnd(rep)
}

// Receivers returns how many clients subscribe, two-way devices included.
func Receivers(s record.Scenario) int { return s.Subscribers + s.TwoWay }

// Unmatched reports whether the scenario has subscribers and published messages, but neither a message nor a will matched any subscription.
func Unmatched(s record.Scenario, c record.Counts) bool {
	return Receivers(s) > 0 && c.Published > c.Refused && c.Expected+c.Excused+c.ConnectFailures+c.WillsExpected == 0
}

// GeneratorLimit returns GeneratorCPU or GeneratorStarved if a shortage of CPU in the generator may have determined the rates and
// latencies, and otherwise "". The generator is ruled out if any two of these hold: it sent on time; it was sometimes idle, which means
// that it had nothing left to read; the broker was saturated. It is also ruled out if the broker drained slowly.
func GeneratorLimit(exp record.Experiment, rep record.Repetition) record.Cause {
	cause, neverIdle := generatorShortage(exp, rep)
	if cause == "" {
		return ""
	}
	onTime, saturated := sentOnTime(exp, rep), brokerSaturated(exp, rep)
	_, behind := Backlog(exp, rep)
	brokerLimited := exp.Scenario.ClosedLoop || rep.Counts.WindowWaits > 0 || behind
	if onTime && (!neverIdle || saturated) || !neverIdle && saturated && brokerLimited || drainedSlowly(exp, rep) {
		return ""
	}
	return cause
}

func sentOnTime(exp record.Experiment, rep record.Repetition) bool {
	lag, paced := rep.SendLag.Quantile(0.99)
	latency, timed := rep.Latency.Quantile(0.99)
	if !timed && Receivers(exp.Scenario) == 0 {
		latency, timed = rep.Ack.Quantile(0.99)
	}
	return !exp.Scenario.ClosedLoop && paced && timed && RateReached(rep) && float64(lag) <= onTimeShare*float64(latency)
}

// Bottleneck returns what kept a load from being sent or delivered in time, assuming that something did. The generator is checked before
// back-pressure, because a generator that is short of CPU also reads its acknowledgements late.
func Bottleneck(exp record.Experiment, rep record.Repetition) record.Cause {
	c, generator, saturated := rep.Counts, GeneratorLimit(exp, rep), brokerSaturated(exp, rep)
	_, behind := Backlog(exp, rep)
	// Latency is measured from the due time, so it also rises when the generator sends later and later.
	lag, _ := rep.SendLag.Quantile(0.99)
	latency, timed := rep.Latency.Quantile(0.99)
	// Only back-pressure lets a broker delay sending. Windows does not reveal a full socket, so a saturated broker is taken as its sign.
	backPressure := c.WindowWaits > 0 || saturated && (exp.Machine.OS == "windows" || drainedSlowly(exp, rep))
	late := !backPressure && (!RateReached(rep) || behind && timed && lag >= latency/2)
	switch {
	case slices.ContainsFunc(exp.Warnings, func(w record.Warning) bool { return w.Cause == record.SlowConsumers }):
		return record.SlowConsumers
	case generator != "" && saturated:
		return record.BothSaturated
	case generator != "":
		return generator
	case DroppedUnplanned(rep), c.ConnectFailures > 0 && len(rep.Faults) == 0:
		return record.ConnectionsFailed
	case !late && saturated:
		return record.BrokerCPU
	case threadBound(exp, rep):
		return record.GeneratorThread
	case late:
		return record.GeneratorLate
	case c.WindowWaits > 0:
		return record.BrokerBackPressure
	case behind:
		return record.BrokerBacklog
	}
	return record.Unknown
}

// IsGeneratorSide reports whether a cause from Bottleneck means that the results may show the generator's limit and not the broker's.
func IsGeneratorSide(cause record.Cause) bool {
	return slices.Contains([]record.Cause{
		record.SlowConsumers, record.BothSaturated, record.GeneratorCPU, record.GeneratorStarved, record.GeneratorThread, record.GeneratorLate,
	}, cause)
}

// Explain gives the evidence for a cause from Bottleneck and its remedy, both in whole sentences.
func Explain(cause record.Cause, exp record.Experiment, rep record.Repetition) (evidence, remedy string) {
	const lower = "Lower --rate, or find the broker's limit with mqlab capacity."
	percent := func(c Counter) string {
		used, _ := per(c, Elapsed, 100, record.Publish)(rep)
		return Percent.Format(used)
	}
	switch cause {
	case record.SlowConsumers:
		return "The scenario's consume-delay leaves its subscribers too little time for their messages, so this is not the broker's limit.",
			"Shorten the delay, or share the messages among more consumers."
	case record.BothSaturated:
		return fmt.Sprintf("The generator and the broker were both short of CPU (they got %s and %s of a core), so either may be the limit.", percent(GeneratorCPU), percent(BrokerCPU)),
			generatorRemedy(exp)
	case record.GeneratorCPU:
		if nodeSaturated(rep) {
			return fmt.Sprintf("A worker's node ran out of CPU, while all workers together used %s of a core, so the figures need not show the broker's limit.", percent(GeneratorCPU)),
				"Free the workers' nodes of other work, or add nodes and workers."
		}
		return fmt.Sprintf("The generator ran out of CPU (%s of a core), so the figures need not show the broker's limit.", percent(GeneratorCPU)), generatorRemedy(exp)
	case record.GeneratorStarved:
		waited, _ := per(GeneratorWait, Elapsed, 1, record.Publish)(rep)
		return fmt.Sprintf("The generator was kept from running: it got %s of a core, and its threads together waited %s in each second for one, so the figures need not show the broker's limit.",
				percent(GeneratorCPU), Seconds.Format(waited)),
			starvationRemedy(exp)
	case record.GeneratorThread:
		return "One of the generator's threads may have been saturated, so the figures need not show the broker's limit.", "Spread the load over more clients."
	case record.GeneratorLate:
		return "The generator itself fell behind, and nothing shows that the broker pushed back.", "Stop other work on this machine, or lower --rate."
	case record.ConnectionsFailed:
		return "Clients lost their connections or could not make them.", "See the broker's log and its limits on clients."
	case record.BrokerCPU:
		if limit := exp.Broker.CPULimit; limit > 0 {
			return fmt.Sprintf("The broker ran out of CPU: it used %s of a core under a cap of %s.", percent(BrokerCPU), Percent.Format(100*limit)), "Raise --cpus or lower --rate."
		}
		return fmt.Sprintf("The broker ran out of CPU: it used %s of a core.", percent(BrokerCPU)), lower
	case record.BrokerBackPressure:
		return fmt.Sprintf("The broker pushed back: publishers had to wait for it %s times, while the generator had CPU to spare.", Number(float64(rep.Counts.WindowWaits))),
			"Lower --rate, or spread it over more publishers."
	case record.BrokerBacklog:
		return "The broker took the messages as they came and delivered them more slowly, while the generator kept up.", lower
	}
	return "Nothing shows which side caused it.", "See the broker's log."
}

func starvationRemedy(exp record.Experiment) string {
	const usual = "Stop other work on its cores, and run it without a low priority or a CPU quota."
	b := exp.Broker
	shared := func(core int) bool { return slices.Contains(exp.Machine.GeneratorCores, core) }
	if exp.Scenario.Engine == "swarm" || b.Kind == record.Remote || len(b.Cores) > 0 && !slices.ContainsFunc(b.Cores, shared) {
		return usual
	}
	return "The broker had no cores of its own, so it may be what took them: give it some, lower --rate, or use a machine with more cores. " + usual
}

// generatorRemedy says how to get more load out of the generator.
func generatorRemedy(exp record.Experiment) string {
	more := "give the generator more cores or more workers (--engine swarm)."
	if exp.Scenario.Engine == "swarm" { // more workers on the same nodes would not help
		more = "free the workers' nodes of other work, or add nodes and workers."
	}
	if exp.Gate != nil { // a gate cannot use a swarm
		more = "give the generator more cores."
	}
	switch {
	case exp.Scenario.Driver == "paho":
		return "Use --driver native, or " + more
	case exp.Scenario.Driver == "amqp091": // the protocol may have come from the driver's name
		return "Use --driver native --protocol amqp, or " + more
	case exp.Scenario.ClosedLoop:
		return "Set a fixed --rate, or " + more
	}
	return "Lower --rate, or " + more
}

// Overloaded reports whether there is any evidence that the load was too high for the broker or the generator.
func Overloaded(exp record.Experiment, rep record.Repetition) bool {
	return Bottleneck(exp, rep) != record.Unknown
}
