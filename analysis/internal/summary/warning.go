package summary

import (
	"fmt"
	"slices"

	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// check detects one reason why a result may be unreliable. Its function returns what happened and what to do, or "". A check without a
// function only fixes the sort position of a warning that was recorded, or that comes from overloadWarnings.
type check struct {
	code  string
	check func(*Summary) string
}

// checks lists every check, the most serious first.
var checks = slices.Concat([]check{{warning.Incomplete, incomplete}, {warning.Unrecovered, unrecovered}, {warning.NeverBack, neverBack}}, scenarioChecks, measurementChecks)

var measurementChecks = []check{
	{warning.SlowConsumers, nil},
	{warning.GeneratorSaturated, nil},
	{warning.RateNotReached, nil},
	{warning.BacklogGrowing, nil},
	{warning.GeneratorLate, generatorLate},
	{warning.WeakWorker, weakWorker},
	{warning.Unsent, unsent},
	{warning.Loss, loss},
	{warning.LossCause, nil},
	{warning.SessionsLost, sessionsLost},
	{warning.Refused, countWarning("refused", "the broker refused %s. They count as published, also in the publish rate, and neither as lost nor in the acknowledgement time. "+
		"Look at the broker's access rules, quotas and limits on queues.")},
	{warning.Excused, excused},
	{warning.Duplicates, duplicates},
	{warning.OutOfOrder, countWarning("out_of_order", "%s arrived after a later one from the same publisher. Look for resends, or for parallel delivery in the broker.")},
	{warning.Misrouted, countWarning("misrouted", "%s reached a client with no matching subscription. Look at the broker's routing. "+
		"If a bridge or a rule moves messages to other topics, give the subscribers expect-topics.")},
	{warning.Unclassified, unclassified},
	{warning.ConnectFailures, connectFailures},
	{warning.Disconnects, disconnects},
	{warning.ForeignMessages, foreignMessages},
	{warning.NegativeLatency, countWarning("negative_latencies", "%s arrived before the time of sending, so the workers' clocks disagree and latencies are off by at least as much. "+
		"See the clock errors in the table of workers, or use one worker.")},
	{warning.ClockUncertainty, clockUncertainty},
	{warning.CoarseClock, coarseClock},
	{warning.BrokerThrottled, throttled},
	{warning.BusyMachine, busyMachine},
	{warning.CPUSteal, steal},
	{warning.CoarseCPU, coarseCPU},
	{warning.StaleCPU, staleCPU},
	{warning.MemorySource, memorySource},
	{warning.Untimed, untimed},
	{warning.ClosedLoop, closedLoop},
	{warning.Insecure, insecure},
	{warning.OneRepetition, oneRepetition},
	{warning.WideInterval, wideInterval},
}

func (s *Summary) warnings() []record.Warning {
	warnings := []record.Warning{}
	for _, c := range checks {
		if c.check == nil {
			continue
		}
		if message := c.check(s); message != "" {
			warnings = append(warnings, record.Warning{Code: c.code, Message: message})
		}
	}
	warnings = append(warnings, slices.Concat(s.overloadWarnings(), s.Experiment.Warnings, s.repetitionWarnings())...)
	place := func(w record.Warning) int {
		if i := slices.IndexFunc(checks, func(c check) bool { return c.code == w.Code }); i >= 0 {
			return i
		}
		return len(checks)
	}
	slices.SortStableFunc(warnings, func(a, b record.Warning) int { return place(a) - place(b) })
	return warnings
}

// repetitionWarnings returns the warnings that the repetitions recorded. Repetitions tend to record the same warning with different
// numbers, so only the first repetition with each code is quoted.
func (s *Summary) repetitionWarnings() (warnings []record.Warning) {
	first := map[string]int{}
	for _, rep := range s.Repetitions {
		for _, w := range rep.Warnings {
			if round, seen := first[w.Code]; seen && round != rep.Round || slices.Contains(s.Experiment.Warnings, w) {
				continue
			}
			first[w.Code] = rep.Round
			_, when := s.repetitionsWhere(func(r record.Repetition) bool { return hasCode(r.Warnings, w.Code) })
			if w.Message = when + ": " + w.Message; !slices.Contains(warnings, w) {
				warnings = append(warnings, w)
			}
		}
	}
	return warnings
}

// recorded reports whether the experiment or a repetition has recorded a warning with that code.
func (s *Summary) recorded(code string) bool {
	return hasCode(s.Experiment.Warnings, code) || slices.ContainsFunc(s.Repetitions, func(r record.Repetition) bool { return hasCode(r.Warnings, code) })
}

func hasCode(warnings []record.Warning, code string) bool {
	return slices.ContainsFunc(warnings, func(w record.Warning) bool { return w.Code == code })
}

// repetitionsWhere returns the repetitions that pass a test, and the start of a sentence about them.
func (s *Summary) repetitionsWhere(test func(record.Repetition) bool) (reps []record.Repetition, when string) {
	for _, rep := range s.Repetitions {
		if test(rep) {
			reps = append(reps, rep)
		}
	}
	return reps, s.when(len(reps))
}

// when returns the start of a sentence about count of the repetitions, such as "In 2 of 5 repetitions".
func (s *Summary) when(count int) string {
	if s.Runs == 1 {
		return "In the one repetition"
	}
	return fmt.Sprintf("In %d of %d repetitions", count, s.Runs)
}

// countWarning returns a check that warns if the named count of messages is above zero.
func countWarning(name, format string) func(*Summary) string {
	return func(s *Summary) string {
		m := metric.Named(name)
		reps, when := s.repetitionsWhere(func(r record.Repetition) bool {
			n, ok := m.Of(r)
			return ok && n > 0
		})
		if len(reps) == 0 {
			return ""
		}
		total, _ := m.Of(record.Repetition{Tally: s.Total})
		return when + ", " + fmt.Sprintf(format, metric.Counted(int64(total), "message")+" in all")
	}
}

func unsent(s *Summary) string {
	if s.shows(rateNotReached) {
		return ""
	}
	if s.Disrupted() {
		return countWarning("unsent", "%s fell due but could not be sent, since their publishers had not come back or caught up by the end. That is not counted as loss.")(s)
	}
	return countWarning("unsent", "%s fell due but could not be sent, which is not counted as loss. Look for publishers that were disconnected or held up, or lower --rate.")(s)
}

func foreignMessages(s *Summary) string {
	if s.foreignExplained() {
		return ""
	}
	return countWarning("foreign", "%s came from outside this experiment or arrived damaged, and counted for nothing but the broker's work. "+
		"Use a broker or topics that nobody else does. If a bridge or a rule changes the messages, use --tolerate-rewrites.")(s)
}

func unclassified(s *Summary) string {
	if n := s.Total.Counts.Unclassified; n > 0 {
		return metric.Counted(n, "message") + " came too late to be told from a duplicate, so loss and duplicates may be off by as many. Lower --rate."
	}
	return ""
}

func connectFailures(s *Summary) string {
	if c := s.Total.Counts; c.ConnectFailures > 0 {
		return fmt.Sprintf("%s failed beside %s that succeeded, so the load was less than asked for. %s",
			metric.Counted(c.ConnectFailures, "connection attempt"), metric.Number(float64(c.Connects)),
			s.orDisruption("Connect more slowly, or raise the broker's limits on clients and open files."))
	}
	return ""
}

func disconnects(s *Summary) string {
	n := s.Total.Counts.Disconnects
	switch {
	case n == 0, len(s.Faults) > 0: // under faults, the generator's own warning disconnect_cause names any that no fault explains
		return ""
	case s.Disrupted():
		return metric.Counted(n, "connection") + " in all ended unexpectedly. Unless you restarted the broker or broke the network, see the broker's log."
	}
	message := metric.Counted(n, "connection") + " ended unexpectedly, which changes the load and may explain any loss."
	if !s.diagnosed() {
		message += " See the broker's log, and its limits on slow clients and keep-alive."
	}
	return message
}

func untimed(s *Summary) string {
	if c := s.Total.Counts; c.Untimed > 0 {
		return fmt.Sprintf("%s of %s carried no stamp, and so were counted but not timed: their latency and order are unknown, and a loss and a duplicate can cancel. "+
			"A stamp needs a generated payload of at least 16 bytes (--size 16), or {stamp} in --payload.", metric.Number(float64(c.Untimed)), metric.Counted(c.Expected, "expected message"))
	}
	return ""
}

func closedLoop(s *Summary) string {
	if !s.Scenario.ClosedLoop {
		return ""
	}
	wait := "latency"
	if s.Focus() == Publishing && len(s.Total.Ack.Buckets) > 0 {
		wait = "acknowledgement time"
	}
	return fmt.Sprintf("This is a closed loop (rate max): publishers wait for room, so a stall lowers the rate and barely shows in the %s. "+
		"For the %[1]s that clients would see, set a fixed --rate.", wait)
}

func oneRepetition(s *Summary) string {
	if s.Runs == 1 && s.Ending == nil { // if the run ended early, the user had already asked for more
		return "One repetition gives no interval, so nothing says how far these figures would repeat. Use --repeat 5 or more."
	}
	return ""
}
