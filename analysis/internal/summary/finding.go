package summary

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// NothingFinished ends the finding of a result with no finished repetition.
const NothingFinished = "No repetition finished, so there are no statistics."

// finding summarises the result in a few sentences, with its problems first.
func (s *Summary) finding() string {
	problems := s.Problems("")
	sentences := Headline(problems)
	if s.Runs == 0 {
		return strings.Join(append(sentences, NothingFinished), " ")
	}
	if s.Disrupted() {
		sentences = s.faultHeadline(problems)
	} else {
		sentences = append(sentences, DescribeCounts(problems, s))
	}
	sentences = append(sentences, s.describeHeld(), s.describeRate(), s.describeWait(), s.describeReturns(), s.describeWills(), s.describeCost(), s.describeCostPerClient())
	return JoinSentences(sentences...)
}

// faultHeadline puts the FaultFinding before every problem but an early end, and leaves out the problems that it covers.
func (s *Summary) faultHeadline(problems []Problem) []string {
	var before, after []Problem
	for _, p := range problems {
		switch {
		case p.EndedEarly():
			before = append(before, p)
		case !p.inFaultFinding() && (p.Code != warning.Disconnects || len(s.Faults) > 0):
			after = append(after, p)
		}
	}
	return slices.Concat(Headline(before), []string{s.FaultFinding()}, Headline(after))
}

// shown returns a metric's average as the tables write it.
func (s *Summary) shown(name string) (string, bool) {
	stat, ok := s.Metrics[name]
	return stat.Unit.Format(stat.Shown.Value), ok
}

// DescribeCounts describes the counts of the results' finished repetitions. It says "none lost" only if messages were expected, problems is
// empty, and no loss can be hidden among excused messages.
func DescribeCounts(problems []Problem, all ...*Summary) string {
	var total record.Tally
	repetitions, unexplained := 0, false
	for _, s := range all {
		total.Add(record.Tally{Counts: s.Total.Counts})
		repetitions, unexplained = repetitions+s.Runs, unexplained || s.Total.Counts.Excused > 0 && !s.excusedOnlyOffline()
	}
	c, runs := total.Counts, metric.Counted(repetitions, "repetition")
	if slices.ContainsFunc(problems, Problem.EndedEarly) {
		runs = metric.Counted(repetitions, "finished repetition")
	}
	delivered := "Delivered " + metric.Counted(c.Delivered, "message") + " in " + runs
	if c.Expected > 0 && len(problems) == 0 && !unexplained {
		delivered += ", with none lost"
	}
	switch {
	case unexplained:
		return fmt.Sprintf("%s; another %s did not arrive and did not have to.", delivered, metric.Number(float64(c.Excused)))
	case c.Excused > 0:
		return fmt.Sprintf("%s; the broker did not have to keep another %s for subscribers that were offline.", delivered, metric.Number(float64(c.Excused)))
	case c.Expected > 0:
		return delivered + "."
	case c.Published > 0:
		return fmt.Sprintf("Published %s in %s, with no subscriber expected to receive them.", metric.Counted(c.Published, "message"), runs)
	case FocusOf(all...) == Receiving:
		return fmt.Sprintf("Received %s from outside in %s.", metric.Counted(c.Foreign, "message"), runs)
	case c.Connects == 0:
		return fmt.Sprintf("No client connected in %s.", runs)
	}
	return fmt.Sprintf("Made %s and published nothing in %s.", metric.Counted(c.Connects, "connection"), runs)
}

// describeRate gives the rate of a load that has no deliveries.
func (s *Summary) describeRate() string {
	rate, measured := s.shown(s.Focus().Lead().Amount)
	switch c, focus := s.Total.Counts, s.Focus(); {
	case focus == Connecting && s.Metrics["received_per_s"].Values != nil && s.Broker.Kind == record.Remote:
		return "No message arrived from outside."
	case !measured:
	case focus == Publishing && c.Refused > 0:
		return fmt.Sprintf("The publish rate was %s, including the %s that the broker refused.", rate, metric.Percent.Format(100*float64(c.Refused)/float64(c.Published)))
	case focus == Publishing:
		return "The publish rate was " + rate + "."
	case focus == Receiving && slices.Contains(s.Metrics["received_per_s"].Values, nil):
		return "In the repetitions without such a backlog, the rate received was " + rate + ", over all subscribers."
	case focus == Receiving:
		return "The rate received was " + rate + ", over all subscribers."
	}
	return ""
}

// describeWait gives the percentiles of the time that the load mainly measures.
func (s *Summary) describeWait() string {
	focus := s.Focus()
	lead := focus.Lead()
	median, timed := s.Pooled[lead.Median]
	if !timed && focus == Publishing && !s.sets("qos", "0") && !s.sets("confirm", "false") {
		return "Nothing is acknowledged at QoS 0 or without confirms, so that rate shows what was sent, and not what the broker accepted."
	} else if !timed {
		return ""
	}
	times := fmt.Sprintf("%s at the median and %s at p99", metric.Milliseconds.Format(median), metric.Milliseconds.Format(s.Pooled[lead.Tail]))
	switch {
	case focus == Publishing && s.Disrupted():
		return lead.Wait + " was " + times + ", including any wait for the broker to be back."
	case focus != Delivering:
		return lead.Wait + " was " + times + "."
	case s.Disrupted():
		times += ", including any wait for the broker or a subscriber to be back"
	case s.HasBacklog():
		times += ", including the time for which subscribers were offline"
	}
	return "Over all timed messages, latency was " + times + "."
}

func (s *Summary) describeWills() string {
	switch c := s.Total.Counts; {
	case c.WillsMissing > 0 || c.WillsSet == 0:
		return ""
	case c.WillsExpected == 0:
		return "No will was owed to a subscriber."
	default:
		return fmt.Sprintf("Every will that was owed arrived (%s).", metric.Number(float64(c.WillsExpected)))
	}
}

func (s *Summary) describeCost() string {
	var used []string
	if cpu, ok := s.shown("broker_cpu_percent"); ok && s.Total.Counts.Published > 0 {
		used = append(used, cpu+" of a core while publishing")
	} else if cpu, ok := s.shown("broker_cpu_s"); ok {
		used = append(used, cpu+" of CPU a repetition")
	}
	if memory, ok := s.shown("broker_memory_peak_bytes"); ok {
		used = append(used, memory+" at its peak")
	}
	if len(used) == 0 {
		return ""
	}
	return "The broker used " + strings.Join(used, ", and ") + "."
}

// describeCostPerClient leaves out a cost that was too small to measure.
func (s *Summary) describeCostPerClient() string {
	var costs []string
	for _, cost := range [][2]string{{"broker_cpu_per_connect_ns", " of CPU to connect"}, {"broker_memory_per_client_bytes", " of memory"}} {
		if value, _ := s.shown(cost[0]); s.Metrics[cost[0]].Shown.Value > 0 {
			costs = append(costs, value+cost[1])
		}
	}
	if len(costs) == 0 || s.Focus() != Connecting {
		return ""
	}
	return "Each client cost it " + strings.Join(costs, ", and ") + "."
}
