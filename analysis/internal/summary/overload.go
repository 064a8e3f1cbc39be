package summary

import (
	"cmp"
	"fmt"
	"slices"

	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// symptom is a sign in one repetition that the load was too high for the broker or the generator.
type symptom struct {
	code string
	// find describes what happened, or returns "" if the symptom is absent. The warning quotes the repetition of highest severity.
	find func(record.Experiment, record.Repetition) (what string, severity float64)
}

var symptoms = []symptom{{warning.GeneratorSaturated, generatorSaturated}, {warning.RateNotReached, rateNotReached}, {warning.BacklogGrowing, backlogGrowing}}

// overloadWarnings returns a warning for each combination of a symptom and its cause.
func (s *Summary) overloadWarnings() (warnings []record.Warning) {
	type finding struct {
		rep      record.Repetition
		cause    record.Cause
		what     string
		severity float64
	}
	for _, symptom := range symptoms {
		var found []finding
		for _, rep := range s.Repetitions {
			if what, severity := symptom.find(s.Experiment, rep); what != "" {
				found = append(found, finding{rep, metric.Bottleneck(s.Experiment, rep), what, severity})
			}
		}
		// Among a gate's many short repetitions, a few are always disturbed. Its verdict leaves out the worst quarter.
		if g := s.Experiment.Gate; g != nil && g.Sequential && 4*len(found) < s.Runs {
			continue
		}
		slices.SortStableFunc(found, func(a, b finding) int { return cmp.Compare(b.severity, a.severity) })
		for len(found) > 0 {
			worst, before := found[0], len(found)
			found = slices.DeleteFunc(found, func(f finding) bool { return f.cause == worst.cause })
			evidence, remedy := metric.Explain(worst.cause, s.Experiment, worst.rep)
			message := fmt.Sprintf("%s, %s. %s %s", s.when(before-len(found)), worst.what, evidence, remedy)
			warnings = append(warnings, record.Warning{Code: symptom.code, Cause: worst.cause, Message: message})
		}
	}
	return warnings
}

func generatorSaturated(exp record.Experiment, rep record.Repetition) (string, float64) {
	if metric.GeneratorLimit(exp, rep) == "" {
		return "", 0
	}
	return "the generator was saturated, so rates and latencies may show its limit", 0
}

func rateNotReached(_ record.Experiment, rep record.Repetition) (string, float64) {
	if metric.RateReached(rep) {
		return "", 0
	}
	due, sent := float64(rep.Counts.DueInTime), float64(rep.Counts.PublishedInTime)
	if rep.PublishingS == 0 {
		return fmt.Sprintf("the rate was not reached. At worst, %s messages were due and %s were sent", metric.Number(due), metric.Number(sent)), due - sent
	}
	return fmt.Sprintf("the rate was not reached. At worst, %s messages a second were asked for and %s were sent",
		metric.Number(due/rep.PublishingS), metric.Number(sent/rep.PublishingS)), due - sent
}

func backlogGrowing(exp record.Experiment, rep record.Repetition) (string, float64) {
	delay, growing := metric.Backlog(exp, rep)
	if !growing || !metric.RateReached(rep) { // a missed rate already has its own warning
		return "", 0
	}
	return "the load was not sustained, and latency depends on how long the run was. At worst, " + delay.String(), delay.Late - delay.Early
}

// shows reports whether any repetition has the symptom.
func (s *Summary) shows(find func(record.Experiment, record.Repetition) (string, float64)) bool {
	return slices.ContainsFunc(s.Repetitions, func(rep record.Repetition) bool {
		what, _ := find(s.Experiment, rep)
		return what != ""
	})
}

// diagnosed reports whether probes looked into the loss or the dropped clients. Their warning then gives the advice.
func (s *Summary) diagnosed() bool {
	return hasCode(s.Experiment.Warnings, warning.LossCause)
}

// loss warns of lost messages. It suggests a remedy only if the record has evidence for it.
func loss(s *Summary) string {
	if s.Disrupted() {
		return lossInDisruption(s)
	}
	lossy, _ := s.repetitionsWhere(func(r record.Repetition) bool { return r.Counts.Lost > 0 })
	anyOf := func(test func(record.Repetition) bool) bool { return slices.ContainsFunc(lossy, test) }
	advice := " Nothing shows that the broker was overloaded. Look at its log, its access rules and its limits on queued and in-flight messages."
	switch {
	case s.diagnosed():
		advice = ""
	case anyOf(func(r record.Repetition) bool { return r.Counts.Disconnects > 0 }):
		advice = " Clients were dropped, and what a dropped subscriber misses is lost."
	case slices.ContainsFunc([]string{warning.DropsByDesign, warning.ExistingBindings, warning.OtherConsumers}, s.recorded):
		advice = " The warning about the load's queues may explain that."
	case s.Scenario.ClosedLoop:
		advice = " At rate max each publisher has a whole window of messages in flight: lower --window, or raise the broker's limits on queued and in-flight messages."
	case anyOf(func(r record.Repetition) bool { return metric.Overloaded(s.Experiment, r) }):
		advice = " The load was more than could be delivered in time, and a broker drops what exceeds its queues: lower --rate, or raise its limits on queued and in-flight messages."
	}
	return countWarning("lost", "%s never arrived."+advice)(s)
}
