package summary

import (
	"cmp"
	"fmt"
	"slices"

	"mqlab/analysis/internal/chart"
	"mqlab/internal/metric"
	"mqlab/internal/quantity"
	"mqlab/record"
)

// HasBacklog reports whether latency includes the wait of messages that the broker kept for offline subscribers.
// It does not for a group that returned within the warm-up, or as it ended.
func (s *Summary) HasBacklog() bool {
	warmup, _ := quantity.Seconds(s.Scenario.Load["warmup"]) // without one it is 0
	return s.anyReturn(func(back record.Return) bool { return back.Backlog > 0 && back.AtS > warmup+0.1 })
}

// publishersReturnedAfter reports whether offline publishers took that many seconds to return. What fell due meanwhile was sent as late.
func (s *Summary) publishersReturnedAfter(seconds float64) bool {
	return s.anyReturn(func(back record.Return) bool {
		return s.Scenario.Load[back.Group+".role"] != "subscriber" && back.ConnectedAtS-back.AtS >= seconds
	})
}

func (s *Summary) anyReturn(test func(record.Return) bool) bool {
	return slices.ContainsFunc(s.Repetitions, func(r record.Repetition) bool { return slices.ContainsFunc(r.Returns, test) })
}

// describeHeld is about a load without publishers whose queues were not empty.
func (s *Summary) describeHeld() string {
	if s.Focus() != Receiving || s.Total.Counts.Held == 0 {
		return ""
	}
	if rate, ok := s.shown("backlog_drained_per_s"); ok {
		return fmt.Sprintf("The queues already held %s of them, which drained at %s.", metric.Number(float64(s.Total.Counts.Held)), rate)
	}
	return fmt.Sprintf("The queues already held up to %s of them.", metric.Number(float64(s.Total.Counts.Held)))
}

// excusedOnlyOffline reports whether groups going offline explain every excused message, so that no loss can be hidden among them.
// That does not hold for a shared subscription or queue, where one member's absence also excuses the messages of the others.
func (s *Summary) excusedOnlyOffline() bool {
	c := s.Total.Counts
	wentOffline := s.Metrics["backlog"].Values != nil
	return wentOffline && c.Disconnects+c.ConnectFailures == 0 && len(s.Total.Shares) == 0 && !s.sets("stay", "0s")
}

func excused(s *Summary) string {
	if s.excusedOnlyOffline() || s.Disrupted() { // the finding then gives their number beside the loss
		return ""
	}
	return countWarning("excused", "%s did not arrive and did not have to, since a client was away or had been dropped. "+
		"A real loss at such a time cannot be told from them, so the loss shown is a lower bound. "+
		"To require the delivery of every message, use persistent sessions at QoS 1, or a named queue with acknowledgements.")(s)
}

func (s *Summary) describeReturns() string {
	took, ok := s.shown("return_s")
	if !ok {
		return ""
	}
	text := "The clients that had been offline took " + took + " to return"
	if rate, ok := s.shown("backlog_drained_per_s"); ok {
		text += ", and their backlog drained at " + rate
	}
	if c := s.Total.Counts; c.RetainedExpected > 0 && c.RetainedMissing == 0 {
		return fmt.Sprintf("%s. Every retained message that was owed arrived (%s).", text, metric.Number(float64(c.RetainedExpected)))
	}
	return text + "."
}

// offlinePeriods returns when groups were offline, on the timeline's axis. Groups that left and returned together share a period.
func (t Timeline) offlinePeriods(s *Summary) (periods []chart.Span) {
	if len(s.Repetitions) == 0 {
		return nil
	}
	for _, back := range s.Repetitions[0].Returns {
		start, ok := t.publishingStart(back.Wave)
		if !ok {
			continue
		}
		p := chart.Span{Name: back.Group + " offline", From: start + metric.LeftAt(s.Scenario, back.Group), To: min(start+back.AtS, t.End())}
		same := slices.IndexFunc(periods, func(q chart.Span) bool {
			return q.From == p.From && max(q.To-p.To, p.To-q.To) < minIntervalShare*t.Step
		})
		if same >= 0 {
			periods[same].Name = "groups offline"
		} else if p.From < p.To {
			periods = append(periods, p)
		}
	}
	slices.SortFunc(periods, func(a, b chart.Span) int { return cmp.Compare(a.From, b.From) })
	return periods
}
