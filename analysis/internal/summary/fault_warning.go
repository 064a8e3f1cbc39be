package summary

import (
	"fmt"
	"slices"

	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

func unrecovered(s *Summary) string {
	text := s.describeUnrecovered()
	if text == "" {
		return ""
	}
	return text + " What it had promised and not delivered by the end counts as lost, although it may still have it, and any later waves did not run. See the broker's log."
}

// neverBack is for clients that gave up without a fault. After a fault, unrecovered covers them.
func neverBack(s *Summary) string {
	reps, when := s.repetitionsWhere(func(r record.Repetition) bool { return r.Counts.NeverBack > 0 && !metric.NeverRecovered(r) })
	var clients int64
	for _, r := range reps {
		clients += r.Counts.NeverBack
	}
	if clients == 0 {
		return ""
	}
	return fmt.Sprintf("%s, %s in all could not reconnect before the end. See the broker's log.", when, metric.Counted(clients, "client"))
}

func sessionsLost(s *Summary) string {
	reps, when := s.repetitionsWhere(func(r record.Repetition) bool { return r.Counts.SessionsLost > 0 })
	if len(reps) == 0 {
		return ""
	}
	return fmt.Sprintf("%s, the broker no longer had %s in all when the client returned. Look at whether it keeps sessions on disk, and for how long.",
		when, metric.Counted(s.Total.Counts.SessionsLost, "persistent session"))
}

// lossInDisruption is the warning of loss for a result that is Disrupted.
func lossInDisruption(s *Summary) string {
	reps, when := s.repetitionsWhere(func(r record.Repetition) bool { return r.Counts.Lost > 0 })
	if len(reps) == 0 {
		return ""
	}
	advice := "Look at the broker's limits on what it queues for a subscriber that is away."
	if slices.ContainsFunc(reps, metric.MayHaveRestarted) {
		advice = "Look at when the broker writes messages to disk, and at its limits on what it queues for a subscriber that is away."
	}
	lost := float64(s.Total.Counts.Lost)
	return fmt.Sprintf("%s, %s in all that the broker had promised never arrived; lost.png shows when they were published. %s",
		when, Range{lost, lost}.Counted(s.MessageNoun()), advice)
}

func duplicates(s *Summary) string {
	if s.reconnects() { // the legal copies are then counted apart
		return countWarning("duplicated", "%s arrived a second time, which is "+s.whyRepeatViolates()+". Look at what the broker keeps of messages in flight when a connection ends.")(s)
	}
	return countWarning("duplicated", "%s arrived a second time. QoS 1 allows that after a resend; at QoS 0 or 2 it points to a bug in the broker.")(s)
}

// orDisruption returns advice that assumes a broker that ran throughout, after a sentence that names the other cause if there is one.
func (s *Summary) orDisruption(advice string) string {
	switch {
	case len(s.Faults) > 0:
		return "A fault can cause that; a run without faults shows whether the following applies. " + advice
	case s.Disrupted():
		return "The lost connections can cause that; a run without them shows whether the following applies. " + advice
	}
	return advice
}

// The describers of the problems that faults and reconnects cause.

func neverRecovered(s *Summary, _ string) (string, float64) {
	return s.describeUnrecovered(), s.Sum("unrecovered")
}

// lostInDisruption covers messages, sessions, retained messages and wills together.
func lostInDisruption(s *Summary, _ string) (string, float64) {
	if !s.Disrupted() || s.brokenPromises() == "" {
		return "", 0
	}
	return s.describeLosses(true), s.Sum("lost") / max(s.Sum("expected"), 1)
}

// unlessDisrupted is for a problem that lostInDisruption then includes.
func unlessDisrupted(describe describer) describer {
	return func(s *Summary, code string) (string, float64) {
		if s.Disrupted() {
			return "", 0
		}
		return describe(s, code)
	}
}

// inFaultFinding reports whether FaultFinding says what the problem does.
func (p Problem) inFaultFinding() bool {
	return slices.Contains([]string{warning.Unrecovered, warning.NeverBack, faultLossCode, warning.Duplicates}, p.Code)
}
