package simulate

import (
	"fmt"

	"mqlab/record"
)

// Fault is what one fault does to a result of pairs at QoS 1. It begins at 1 s, lasts 0.5 s, and drops every connection.
type Fault struct {
	Action string
	// Lost and OutageS have a value for each repetition, or one for all. Recovery takes as long as the outage outlasts the fault.
	Lost         []int64
	OutageS      []float64
	SessionsLost int64
}

// Apply adds the fault to a result.
func (f Fault) Apply(r *record.Result) {
	load := r.Experiment.Scenario.Load
	load["qos"], load["fault"] = "1", fmt.Sprintf("%s at 1s for 500ms", f.Action)
	for i := range r.Repetitions {
		rep, lost, outage := &r.Repetitions[i], f.Lost[i%len(f.Lost)], f.OutageS[i%len(f.OutageS)]
		c := &rep.Counts
		c.Acknowledged, c.AcknowledgedInTime, c.Lost, c.Delivered = c.Published, c.PublishedInTime, lost, c.Expected-lost
		c.Reconnecting, c.Disconnects, c.Reconnects, c.SessionsLost = c.Connects, c.Connects, c.Connects, f.SessionsLost
		rep.Faults = []record.Fault{{Action: f.Action, Wave: 1, AtS: 1, ForS: 0.5, BeganS: 1.001, EndedS: 1.5, RecoveredS: new(max(1+outage, 1.5))}}
		rep.Outages = []record.Outage{{Wave: 1, FromS: 1, ToS: 1 + outage}}
		if lost > 0 {
			rep.Losses = []record.Loss{{Wave: 1, FromS: 0.9, ToS: 1, Messages: lost}}
		}
	}
}

// NeverRecovers has the broker stay down after the last fault of one repetition, counted from 1.
func NeverRecovers(round int) func(*record.Result) {
	return func(r *record.Result) {
		rep := &r.Repetitions[round-1]
		last := &rep.Faults[len(rep.Faults)-1]
		last.RecoveredS, last.Problem = nil, "the broker exited with status 1 after its restart"
		rep.Outages[0].Unended = true
		rep.Counts.NeverBack, rep.Counts.Reconnects = rep.Counts.Reconnecting, 0
	}
}
