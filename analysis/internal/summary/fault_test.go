package summary

import (
	"slices"
	"strings"
	"testing"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/simulate"
	"mqlab/record"
)

// faulty returns a result in which 100 clients exchange 2,000 messages in each repetition, and a kill loses so many of them.
func faulty(t *testing.T, lost []int64, edits ...edit) *Summary {
	t.Helper()
	result := simulate.Broker{Label: "b", Clients: 100, Seconds: 4, Noise: simulate.Steady(1, 0, 1)}.Result(len(lost))
	simulate.Fault{Action: "kill", Lost: lost, OutageS: []float64{1.2, 1.4}}.Apply(&result)
	for _, e := range edits {
		e(&result)
	}
	return summarise(t, result)
}

func inAll(change func(*record.Repetition)) edit {
	return func(r *record.Result) {
		for i := range r.Repetitions {
			change(&r.Repetitions[i])
		}
	}
}

func countsInAll(change func(*record.Counts)) edit {
	return inAll(func(r *record.Repetition) { change(&r.Counts) })
}

func excusing(n int64) edit {
	return countsInAll(func(c *record.Counts) { c.Excused, c.Expected, c.Delivered = n, c.Expected-n, c.Delivered-n })
}

var withoutTheFault = func(r *record.Result) {
	delete(r.Experiment.Scenario.Load, "fault")
	inAll(func(rep *record.Repetition) { rep.Faults = nil })(r)
}

func TestTheFindingLeadsWithWhatAFaultDid(t *testing.T) {
	const resumed = "; deliveries resumed after 1.2 s. Recovery took 700 ms from the end of the fault."
	for want, s := range map[string]*Summary{
		"After kill at 1.0 s, 412 acknowledged messages and 50 sessions were lost" + resumed:                              faulty(t, []int64{412}, countsInAll(func(c *record.Counts) { c.SessionsLost = 50 })),
		"After kill at 1.0 s, 1 acknowledged message was lost" + resumed:                                                  faulty(t, []int64{1}),
		"After kill at 1.0 s, nothing was lost" + resumed:                                                                 faulty(t, []int64{0}),
		"After kill at 1.0 s, nothing was lost in any of 2 repetitions; deliveries resumed after 1.2 to 1.4 s.":           faulty(t, []int64{0, 0}),
		"After kill at 1.0 s, 0 to 413 acknowledged messages were lost in each of 2 repetitions;":                         faulty(t, []int64{0, 413}),
		"After kill at 1.0 s, nothing that was promised was lost, but 30 unpromised messages were missed" + resumed:       faulty(t, []int64{0}, excusing(30)),
		"After kill at 1.0 s, 5 acknowledged messages were lost" + resumed + " Besides, 1 unpromised message was missed.": faulty(t, []int64{5}, excusing(1)),
		"After kill at 1.0 s, nothing had been promised, since no message was acknowledged, and 30 unpromised messages were missed;": faulty(t, []int64{0},
			excusing(30), countsInAll(func(c *record.Counts) { c.Acknowledged = 0 })),
		"After kill at 1.0 s, 7 retained messages and 1 will were lost;": faulty(t, []int64{0},
			countsInAll(func(c *record.Counts) {
				c.RetainedPublished, c.RetainedMissing, c.WillsSet, c.WillsMissing = 9, 7, 9, 1
			})),
		"After kill at 1.0 s, nothing was lost" + resumed + " 12 messages were repeated, which is legal at QoS 1.": faulty(t, []int64{0},
			countsInAll(func(c *record.Counts) { c.Redelivered = 12 })),
		"After kill at 1.0 s, nothing was lost" + resumed + " 12 messages were repeated, which is a violation at QoS 2.": faulty(t, []int64{0},
			setting("qos", "2"), countsInAll(func(c *record.Counts) { c.Duplicated = 12 })),
		"After kill at 1.0 s, 90 deliveries of acknowledged messages were lost;": faulty(t, []int64{90}, countsInAll(func(c *record.Counts) { c.Expected *= 3 })),
		"After kill node 2 at 1.0 s and reset sensors at 2.25 s, nothing was lost; the longest outage was 1.2 s. The slowest recovery took 700 ms": faulty(t, []int64{0},
			inAll(func(r *record.Repetition) {
				r.Faults[0].Node = 2
				r.Faults = append(r.Faults, record.Fault{Action: "reset", Group: "sensors", Wave: 1, AtS: 2.25, BeganS: 2.251, EndedS: 2.252, RecoveredS: new(2.3)})
			})),
		"After kill at 1.0 s, nothing was lost; subscribers were offline at the time, so no outage showed. " +
			"Recovery took 700 ms from the end of the fault, including the time until the offline subscribers returned.": faulty(t, []int64{0},
			setting("sensors.role", "subscriber"), setting("sensors.offline", "0s..2s"), inAll(func(r *record.Repetition) {
				r.Returns, r.Outages = []record.Return{{Group: "sensors", Wave: 1, AtS: 2}}, []record.Outage{{Wave: 1, FromS: 2, ToS: 2.12}}
			})),
		"After kill at 1.0 s, nothing was lost; the longest outage was 2.2 s.": faulty(t, []int64{0}, inAll(func(r *record.Repetition) { r.Outages[0].FromS = 0 })),
		"After kill at 1.0 s, 2 acknowledged messages were lost" + resumed: faulty(t, []int64{2},
			inAll(func(r *record.Repetition) {
				r.Outages = append(r.Outages, record.Outage{Wave: 1, FromS: 3.99, ToS: 4, Unended: true})
			})),
		"After kill at 1.0 s, nothing was lost; the longest outage was 3 ms.": faulty(t, []int64{0}, inAll(func(r *record.Repetition) { r.Outages[0].ToS = 1.003 })),
		"After kill at 1.0 s, the broker never recovered in 1 of 2 repetitions: the broker exited with status 1 after its restart. " +
			"0 to 9 acknowledged messages were lost in each of 2 repetitions; deliveries never resumed in 1 of 2 repetitions. 0 to 100 clients never came back.": faulty(t, []int64{0, 9},
			simulate.NeverRecovers(2)),
		"After 100 connections ended unexpectedly, 4 acknowledged messages were lost; the longest outage was 1.2 s. Clients reconnected 100 times. Over all": faulty(t, []int64{4}, withoutTheFault),
		"After kill at 1.0 s, no message was owed to a subscriber, so no loss could show.":                                                                   faulty(t, []int64{0}, simulate.OnlyPublishers, inAll(func(r *record.Repetition) { r.Outages = nil })),
	} {
		if !strings.HasPrefix(s.Finding, want) {
			t.Errorf("got  %s\nwant %s", s.Finding, want)
		}
		if strings.Contains(want, "no outage showed") && s.Shows("outage_s") {
			t.Error("tables give an outage that says nothing of the fault")
		}
	}
}

func TestWarningsAndProblemsUnderFaults(t *testing.T) {
	unplanned := inAll(func(r *record.Repetition) {
		r.Warnings = []record.Warning{{Code: "disconnect_cause", Message: "A client was disconnected."}}
	})
	// The broker is down from 1 s on, so that three quarters of the messages are never sent.
	down := inAll(func(r *record.Repetition) {
		c := &r.Counts
		c.Published, c.PublishedInTime, c.Acknowledged, c.Expected, c.Delivered, c.WindowWaits = 500, 500, 500, 500, 500, 50
		for i := range r.Samples[4:] {
			s := &r.Samples[4+i]
			s.Connected, s.Published, s.Delivered, s.Latency, s.Broker.MemoryBytes = 0, 500, 500, nil, new(uint64(0))
		}
	})
	for name, c := range map[string]struct {
		s                  *Summary
		warnings, problems string
	}{
		"nothing lost":         {faulty(t, []int64{0}, excusing(3), countsInAll(func(c *record.Counts) { c.Redelivered, c.Resent = 9, 9 })), "", ""},
		"loss":                 {faulty(t, []int64{9}), "loss", "fault_loss"},
		"only sessions":        {faulty(t, []int64{0}, countsInAll(func(c *record.Counts) { c.SessionsLost = 9 })), "sessions_lost", "fault_loss"},
		"an unplanned drop":    {faulty(t, []int64{0}, unplanned), "disconnect_cause", "disconnects"},
		"never recovered":      {faulty(t, []int64{0}, down, simulate.NeverRecovers(1)), "unrecovered unsent", "unrecovered unsent"},
		"somebody's restart":   {faulty(t, []int64{0}, withoutTheFault), "disconnects", "disconnects"},
		"somebody's shut-down": {faulty(t, []int64{0}, down, simulate.NeverRecovers(1), withoutTheFault), "never_back unsent disconnects", "all_dropped never_back unsent"},
	} {
		var warnings, problems []string
		for _, w := range c.s.Warnings {
			if w.Code != "one_repetition" {
				warnings = append(warnings, w.Code)
			}
		}
		for _, p := range c.s.Problems("") {
			problems = append(problems, p.Code)
		}
		if strings.Join(warnings, " ") != c.warnings || strings.Join(problems, " ") != c.problems {
			t.Errorf("%s: got the warnings %v and the problems %v", name, warnings, problems)
		}
	}
}

func TestTheMeanOfOnlyTheRecoveriesIsNotGiven(t *testing.T) {
	if s := faulty(t, []int64{0, 0, 0}, simulate.NeverRecovers(2)); s.Metrics["recovery_s"].Values != nil || s.Sum("unrecovered") != 1 || len(s.Faults) != 3 {
		t.Errorf("got %+v and %+v", s.Metrics["recovery_s"], s.Faults)
	}
}

func TestARestartAllowsNoVerdictOnMemoryGrowth(t *testing.T) {
	for name, broker := range map[string]simulate.Broker{"waves": {Seconds: 3, Waves: 6, LeakBytes: 1e6}, "a long phase": {Seconds: 40}} {
		for action, judged := range map[string]bool{"kill": false, "reset": true} {
			broker.Clients, broker.Noise = 100, simulate.Steady(1, 0, 1)
			result := broker.Result(2)
			simulate.Fault{Action: action, Lost: []int64{0}, OutageS: []float64{1}}.Apply(&result)
			if got := summarise(t, result).Growth; (got != nil) != judged {
				t.Errorf("%s with %s: got %+v", name, action, got)
			}
		}
	}
}

func TestFaultsAndLossesAreOnTheTimeline(t *testing.T) {
	s := faulty(t, []int64{100, 300})
	timeline := NewTimeline(s)
	const start = 1.04 // the baseline, and connecting
	near := func(a, b float64) bool { return max(a-b, b-a) < 1e-6 }
	if f := timeline.Faults; len(f) != 1 || f[0].Name != "kill" || !near(f[0].From, start+1.001) || !near(f[0].To, start+1.5) {
		t.Errorf("the faults are %+v", f)
	}
	curve, step := timeline.Losses(s)
	lost := slices.DeleteFunc(curve.Points, func(p chart.Point) bool { return p.Y == 0 })
	if step != 0.1 || len(lost) != 2 || !near(lost[0].X, start+0.9) || !near(lost[1].X, start+1) || lost[0].Y != 200 || lost[0].Lo != 100 || lost[0].Hi != 300 {
		t.Errorf("in steps of %v the losses are %+v", step, lost)
	}
}
