package metric

import (
	"cmp"
	"fmt"

	"mqlab/record"
)

const (
	// saturation is the share of its cores above which a process has no room left.
	saturation = 0.9
	// saturatedTime is how much of the publishing phase must be spent so. A ramp saturates only at its top.
	saturatedTime = 0.25
	// rateTolerance forgives the messages that fall due in a phase's last moments and go out just after it.
	rateTolerance = 0.02
)

// GeneratorSaturated reports whether the generator, or one of its workers, ran out of CPU while publishing.
func GeneratorSaturated(exp record.Experiment, rep record.Repetition) bool {
	for _, w := range rep.Workers {
		if WorkerSaturated(w) {
			return true
		}
	}
	return len(rep.Workers) == 0 && saturated(rep, GeneratorCPU, float64(cmp.Or(len(exp.Machine.GeneratorCores), exp.Machine.Cores)))
}

// WorkerSaturated reports whether one worker ran out of CPU while publishing.
// Workers that share a machine run out together, each with only a part of it.
func WorkerSaturated(w record.Worker) bool {
	return w.NodeBusy >= saturation || w.Cores > 0 && w.CPUPercent >= 100*saturation*float64(w.Cores)
}

func saturated(rep record.Repetition, cpu Counter, cores float64) bool {
	var publishing, full float64
	for i := 1; i < len(rep.Samples); i++ {
		from, to := rep.Samples[i-1], rep.Samples[i]
		if to.Phase != record.Publish {
			continue
		}
		length := to.AtS - from.AtS
		publishing += length
		if used, ok := cpu.Between(from, to); ok && used >= saturation*cores*length {
			full += length
		}
	}
	return cores > 0 && full > 0 && full >= saturatedTime*publishing
}

// RateReached reports whether the messages due in the publishing phase were sent in it.
func RateReached(rep record.Repetition) bool {
	c := rep.Counts
	return float64(c.DueInTime-c.PublishedInTime) <= max(1, rateTolerance*float64(c.DueInTime))
}

// Unmatched reports whether messages were published beside subscribers, and none of them was for any.
func Unmatched(s record.Scenario, c record.Counts) bool {
	return s.Subscribers > 0 && c.Published > 0 && c.Expected+c.Excused+c.ConnectFailures == 0
}

// Shortfall explains a rate that was not reached: the rates asked for and sent, which side held it back, and the remedy.
func Shortfall(exp record.Experiment, rep record.Repetition) string {
	c := rep.Counts
	rates := fmt.Sprintf("%s messages were due and %s were sent", Number(float64(c.DueInTime)), Number(float64(c.PublishedInTime)))
	if rep.PublishingS > 0 {
		rates = fmt.Sprintf("%s messages a second were asked for and %s were sent",
			Number(float64(c.DueInTime)/rep.PublishingS), Number(float64(c.PublishedInTime)/rep.PublishingS))
	}
	// A broker with one thread is full at one core, however many it was given.
	brokerCores := min(cmp.Or(exp.Broker.CPULimit, 1), 1)
	brokerCPU, _ := Named("broker_cpu_percent").Of(rep)
	switch {
	case GeneratorSaturated(exp, rep):
		// It comes first: a generator with no CPU left also reads its acknowledgements late.
		return rates + ", because the generator ran out of CPU. This is not the broker's limit. " + GeneratorRemedy(exp)
	case c.Disconnects+c.ConnectFailures > 0:
		return rates + ", and clients lost their connections or could not make them. See the broker's log and its limits on clients."
	case c.WindowWaits > 0 && saturated(rep, BrokerCPU, brokerCores):
		return fmt.Sprintf("%s, because the broker pushed back, at %s CPU. Lower --rate, or find its limit with mqlab capacity.", rates, Percent.Format(brokerCPU))
	case c.WindowWaits > 0:
		return fmt.Sprintf("%s, because the broker pushed back: publishers had to wait for it %s times while the generator had CPU to spare. "+
			"Lower --rate, or spread it over more publishers.", rates, Number(float64(c.WindowWaits)))
	case saturated(rep, BrokerCPU, brokerCores):
		return fmt.Sprintf("%s, most likely because of the broker, which was at %s CPU while the generator had some to spare. "+
			"Lower --rate, or find its limit with mqlab capacity.", rates, Percent.Format(brokerCPU))
	default:
		return rates + ". Nothing shows that the broker pushed back, so the generator was probably kept from running. Stop other work on this machine, or lower --rate."
	}
}

// GeneratorRemedy says how to get more load out of the generator.
func GeneratorRemedy(exp record.Experiment) string {
	more := "give the generator more cores or more workers (--engine swarm)."
	if exp.Scenario.Engine == "swarm" { // more workers on the same nodes would not help
		more = "free the workers' nodes of other work, or add nodes and workers."
	}
	if exp.Scenario.Driver == "paho" {
		return "Use --driver native, lower --rate, or " + more
	}
	return "Lower --rate, or " + more
}
