package summary

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"mqlab/analysis/internal/stats"
	"mqlab/internal/metric"
	"mqlab/record"
)

// The checks in this file look for problems in the measurement itself: the generator, the machine, the clocks and the sampler.

// generatorLate warns if most of the latency is the generator's send lag, unless another warning or a disruption explains it.
func generatorLate(s *Summary) string {
	lead := s.Focus().Lead()
	lag, latency := s.Pooled["send_lag_p99_ms"], s.Pooled[lead.Tail]
	if lag < 5 || lag < latency/2 || latency == 0 || s.Scenario.ClosedLoop || s.Disrupted() || s.shows(generatorSaturated) || s.shows(rateNotReached) {
		return ""
	}
	late := fmt.Sprintf("The generator sent late: its lag of %s at p99 is part of the %s of %s", metric.Milliseconds.Format(lag), strings.ToLower(lead.Wait), metric.Milliseconds.Format(latency))
	// A generator that had to wait for a core sends in bursts afterwards, which causes back-pressure. So this is checked first.
	if waited := s.perSecond(metric.GeneratorWait, record.Publish); waited > max(0.05, s.perSecond(metric.GeneratorCPU, record.Publish)) {
		return fmt.Sprintf("%s, and its threads together waited %s in each second for a core. Stop other work on this machine.", late, metric.Seconds.Format(waited))
	}
	if s.Total.Counts.WindowWaits > 0 || s.publishersReturnedAfter(lag/1e3) {
		return ""
	}
	return late + ", and nothing shows that the broker caused it. Stop other work on this machine, or lower --rate."
}

// Worker holds one worker's means over the repetitions.
type Worker struct {
	Name                           string
	Clients, CPUPercent, SendLagNs float64
	// ClockErrorNs is the most that its clock may have been off after correction, drift included.
	ClockErrorNs float64
	Saturated    bool
}

// Workers returns the workers of a distributed run, by name.
func (s *Summary) Workers() []Worker {
	byName := map[string][]record.Worker{}
	for _, rep := range s.Repetitions {
		for _, w := range rep.Workers {
			byName[w.Name] = append(byName[w.Name], w)
		}
	}
	var workers []Worker
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		sum, n := Worker{Name: name}, float64(len(byName[name]))
		for _, w := range byName[name] {
			sum.Clients += float64(w.Clients)
			sum.CPUPercent += w.CPUPercent / n
			sum.SendLagNs += float64(w.SendLagP99Ns) / n
			sum.Saturated = sum.Saturated || metric.WorkerShortage(w) != ""
			if c := w.Clock; c != nil {
				sum.ClockErrorNs = max(sum.ClockErrorNs, float64(c.UncertaintyNs)+math.Abs(float64(c.OffsetAfterNs-c.OffsetBeforeNs)))
			}
		}
		sum.Clients /= n
		workers = append(workers, sum)
	}
	return workers
}

func weakWorker(s *Summary) string {
	workers := s.Workers()
	var lags []float64
	for _, w := range workers {
		if w.SendLagNs > 0 { // a worker with no publishers has no lag
			lags = append(lags, w.SendLagNs)
		}
	}
	var weak []string
	for _, w := range workers {
		if w.Saturated || !s.Disrupted() && w.SendLagNs > 5e6 && w.SendLagNs > 5*stats.Quantile(lags, 0.1) {
			weak = append(weak, fmt.Sprintf("%s (%s CPU, send lag %s at p99)", w.Name, metric.Percent.Format(w.CPUPercent), metric.Nanoseconds.Format(w.SendLagNs)))
		}
	}
	if len(weak) == 0 || len(weak) == len(workers) {
		return "" // if all workers are weak, the generator_saturated warning applies instead
	}
	return "Some workers were weaker than the rest, and their lateness is part of the latency: " + strings.Join(weak, ", ") + ". Free or replace their nodes, or add workers."
}

func clockUncertainty(s *Summary) string {
	var worst Worker
	for _, w := range s.Workers() {
		if w.ClockErrorNs > worst.ClockErrorNs {
			worst = w
		}
	}
	median, timed := s.Pooled["latency_p50_ms"]
	if !timed || worst.ClockErrorNs <= 0.1*math.Abs(median)*1e6 {
		return ""
	}
	return fmt.Sprintf("The clock of worker %s is known only to within %s, beside a median latency of %s, so latencies between workers may be off by as much. "+
		"Use a faster or quieter network between mqlab and the nodes, shorter repetitions if the clocks drift, or one worker.",
		worst.Name, metric.Nanoseconds.Format(worst.ClockErrorNs), metric.Milliseconds.Format(median))
}

// coarseClock checks the resolution of the clocks that timed the messages. In a distributed run, those are the workers' clocks.
func coarseClock(s *Summary) string {
	var stepNs int64
	for _, rep := range s.Repetitions {
		if len(rep.Workers) == 0 {
			stepNs = s.Machine.ClockStepNs
		}
		for _, w := range rep.Workers {
			stepNs = max(stepNs, w.ClockStepNs)
		}
	}
	median, timed := s.Pooled["latency_p50_ms"]
	if !timed || float64(stepNs) <= 0.1*math.Abs(median)*1e6 {
		return ""
	}
	return fmt.Sprintf("The generator's clock moves in steps of %s, beside a median latency of %s, so each latency may be off by as much. "+
		"Run the generator on a machine with a finer clock source.", metric.Nanoseconds.Format(float64(stepNs)), metric.Milliseconds.Format(median))
}

// perSecond returns how fast a counter rose in all repetitions together, or 0 where none has it.
func (s *Summary) perSecond(c metric.Counter, phases ...record.Phase) float64 {
	var rise, seconds float64
	for _, rep := range s.Repetitions {
		if r, ok := c.During(rep, phases...); ok {
			length, _ := metric.Elapsed.During(rep, phases...)
			rise, seconds = rise+r, seconds+length
		}
	}
	if seconds == 0 {
		return 0
	}
	return rise / seconds
}

func throttled(s *Summary) string {
	share := s.perSecond(metric.Throttled, record.Connect, record.Publish, record.Drain)
	if share < 0.005 {
		return ""
	}
	return fmt.Sprintf("The broker was throttled by its CPU cap for %s in each second under load, which adds to the latency. Raise the cap, unless the cap is what you are measuring.",
		metric.Seconds.Format(share))
}

func busyMachine(s *Summary) string {
	if _, measured := s.Metrics["broker_cpu_s"]; !measured {
		return "" // the other work may be the broker's
	}
	others := s.perSecond(metric.HostBusy) - s.perSecond(metric.BrokerCPU) - s.perSecond(metric.GeneratorCPU)
	if others < max(0.25, 0.1*float64(s.Machine.Cores)) {
		return ""
	}
	message := fmt.Sprintf("The machine was busy: other programs used %.1f of its %s, which adds noise and latency. Stop them, or use a quieter machine.", others, metric.Counted(s.Machine.Cores, "core"))
	if s.Broker.Path == metric.PublishedPort {
		message += " The container engine's proxy for the published port is among them, and may be all of it; --broker mqlab needs none."
	}
	return message
}

func steal(s *Summary) string {
	share := s.perSecond(metric.HostSteal) / float64(max(s.Machine.Cores, 1))
	if share < 0.03 {
		return ""
	}
	return fmt.Sprintf("The hypervisor took %.0f%% of this machine's CPU time for others, which adds noise and latency. Use a machine with dedicated cores.", 100*share)
}

// CPUStep returns the resolution of the broker's CPU time, or 0 if it is too fine to matter.
func (s *Summary) CPUStep() (seconds float64) {
	for _, rep := range s.Repetitions {
		for _, sample := range rep.Samples {
			if cpu := sample.Broker.CPU; cpu != nil {
				seconds = max(seconds, cpu.ResolutionS)
			}
		}
	}
	return seconds
}

func staleCPU(s *Summary) string {
	if !strings.HasSuffix(s.Broker.Sources.CPU, metric.Stale) {
		return ""
	}
	return "The container engine's readings are up to a second old, so up to a second of CPU time may be counted in the wrong phase, and totals hold only with a cool-down of a second or more. Use a newer engine, or one on this machine."
}

func memorySource(s *Summary) string {
	const remedy = " To measure it as usual, run mqlab on the engine's own machine, or use --broker mqlab."
	switch sources := s.Broker.Sources; {
	case sources.CPU != "" && sources.Memory == "":
		return "The broker's memory was not measured: the container engine does not report it." + remedy
	case strings.HasSuffix(sources.Memory, metric.WithCache):
		return "The container engine reports only the broker's total memory, which includes page cache and kernel memory, so it reads higher than under other engines." + remedy
	}
	return ""
}

func coarseCPU(s *Summary) string {
	stat, measured := s.Metrics["broker_cpu_s"]
	if step := s.CPUStep(); measured && step > 0.05*stat.Mean {
		return fmt.Sprintf("The broker's CPU time is counted in steps of %s, which is coarse beside the %s that it used. Raise --duration or the load, or run the broker in a container.",
			metric.Seconds.Format(step), metric.Seconds.Format(stat.Shown.Value))
	}
	return ""
}
