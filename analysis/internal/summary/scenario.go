package summary

import (
	"fmt"

	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// scenarioChecks detect a run that did not do what its scenario asked for.
var scenarioChecks = append([]check{
	{code: warning.NoMatch, check: noMatch},
	{code: warning.NoQueue, check: noQueue},
	{code: warning.RetainedMissing, check: retainedMissing},
	{code: warning.WillsMissing, check: willsMissing},
	{code: warning.WillsUnexpected, check: willsUnexpected},
}, deviationChecks()...)

func noMatch(s *Summary) string {
	if metric.Unmatched(s.Scenario, s.Total.Counts) {
		return "No subscription matches any topic that was published to, so nothing was delivered and nothing could be lost. Compare the groups' topics."
	}
	return ""
}

func noQueue(s *Summary) string {
	if s.Scenario.Protocol != "amqp" {
		return ""
	}
	noQueues := metric.Receivers(s.Scenario) == 0 && !s.Scenario.OtherQueues
	unrouted := func(c record.Counts) int64 {
		if noQueues || !s.Scenario.OtherQueues && metric.Unmatched(s.Scenario, c) { // this also works for older records that lack Unrouted
			return c.Published
		}
		return c.Unrouted
	}
	reps, when := s.repetitionsWhere(func(r record.Repetition) bool { return unrouted(r.Counts) > 0 })
	if len(reps) == 0 {
		return ""
	}
	var total, published int64
	for _, r := range reps {
		total, published = total+unrouted(r.Counts), published+r.Counts.Published
	}
	outcome := "reached no queue. The broker discarded them"
	if load := s.Scenario.Load; !s.Scenario.OtherQueues && s.Broker.Kind == record.Remote && load["exchange"] == "default" && load["random-prefix"] == "false" {
		outcome = "reached no queue that mqlab declared. Unless the broker already had queues with those names, it discarded them"
	}
	remedy := "Check that every routing key is bound to a queue whose consumer connected. " +
		"A consumer's own queue is deleted while it is away: to keep the messages, name a queue with --queue."
	switch {
	case noQueues:
		remedy = "The scenario has no queue: add subscribers, or give the publishers one with --queue."
	case s.Scenario.OtherQueues && s.Scenario.Load["random-prefix"] == "false":
		remedy = "Check the exchange's name, and that every routing key is bound to a queue."
	case s.Scenario.OtherQueues:
		remedy = "Check that every routing key, with its prefix, is bound to a queue; --random-prefix=false sends the keys as they are written."
	}
	return fmt.Sprintf("%s, %s of %s %s, so for those the rate and the broker's cost are those of discarding, not of queueing. %s",
		when, metric.Number(float64(total)), metric.Counted(published, "published message"), outcome, remedy)
}

func retainedMissing(s *Summary) string {
	reps, when := s.repetitionsWhere(func(r record.Repetition) bool { return r.Counts.RetainedMissing > 0 })
	if len(reps) == 0 {
		return ""
	}
	var total record.Counts
	for _, r := range reps {
		total.RetainedExpected += r.Counts.RetainedExpected
		total.RetainedMissing += r.Counts.RetainedMissing
	}
	return fmt.Sprintf("%s, new subscriptions were owed %s, and %s of them never came or came only in an older version. They are not counted in lost. %s",
		when, metric.Counted(total.RetainedExpected, "retained message"), metric.Number(float64(total.RetainedMissing)),
		s.orDisruption("Look at the broker's limit on messages queued for one client (max_queued_messages in Mosquitto), and at its limits on retained messages. "+
			"MQTT lets a broker discard those that were published at QoS 0."))
}

func willsMissing(s *Summary) string {
	reps, when := s.repetitionsWhere(func(r record.Repetition) bool { return r.Counts.WillsMissing > 0 })
	if len(reps) == 0 {
		return ""
	}
	return fmt.Sprintf("%s, %s in all never reached a subscriber, although the client's connection had ended without DISCONNECT. They are not counted in lost. %s",
		when, metric.Counted(s.Total.Counts.WillsMissing, "will"),
		s.orDisruption("Check that the broker's access rules let each client publish to its will's topic, and look at its limit on messages queued for one client."))
}

func willsUnexpected(s *Summary) string {
	reps, when := s.repetitionsWhere(func(r record.Repetition) bool { return r.Counts.WillsUnexpected > 0 })
	if len(reps) == 0 {
		return ""
	}
	return fmt.Sprintf("%s, %s in all arrived a second time, or for a client that was still connected or had sent DISCONNECT. "+
		"Subscribers would take such a device for failed. See the broker's log.", when, metric.Counted(s.Total.Counts.WillsUnexpected, "will"))
}
