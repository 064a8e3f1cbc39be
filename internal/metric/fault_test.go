package metric

import (
	"math"
	"testing"

	"mqlab/record"
)

// killedTwice returns a repetition with two faults, from which the broker recovered after 0.25 s and 0.75 s.
func killedTwice() record.Repetition {
	rep := smallRepetition()
	c := &rep.Counts
	c.Acknowledged, c.AcknowledgedInTime, c.Refused = 1490, 980, 4
	c.Reconnecting, c.Reconnects, c.NeverBack, c.Resent, c.Redelivered, c.SessionsLost = 10, 19, 1, 12, 5, 6
	rep.Faults = []record.Fault{
		{Action: "kill", Wave: 1, BeganS: 0.5, EndedS: 1, RecoveredS: new(1.25)},
		{Action: "kill", Wave: 1, BeganS: 1.5, EndedS: 2, RecoveredS: new(2.75)},
	}
	rep.Outages = []record.Outage{{Wave: 1, FromS: 0.5, ToS: 1.25}, {Wave: 1, FromS: 1.5, ToS: 2.125}}
	return rep
}

func TestFaultMetrics(t *testing.T) {
	for name, want := range map[string]float64{
		"acknowledged": 1490, "acknowledged_per_s": 490, "unknown": 9, "resent": 12, "repeated": 5, "reconnects": 19, "never_back": 1,
		"sessions_lost": 6, "outage_s": 0.75, "recovery_s": 0.75, "unrecovered": 0,
	} {
		if got, ok := Named(name).Of(killedTwice()); !ok || math.Abs(got-want) > 1e-9 {
			t.Errorf("%s = %v, %v; want %v", name, got, ok, want)
		}
		if got, ok := Named(name).Of(smallRepetition()); ok {
			t.Errorf("%s = %v without faults, reconnects or acknowledgements; want it absent", name, got)
		}
	}
}

func TestThresholdsOnTimesWithoutAnEnd(t *testing.T) {
	dead, instant := killedTwice(), killedTwice()
	dead.Faults[1].RecoveredS, dead.Outages[1].Unended = nil, true
	instant.Faults, instant.Outages = []record.Fault{{EndedS: 1, RecoveredS: new(1.0)}}, []record.Outage{{FromS: 1, ToS: 1}}
	for _, test := range []struct {
		threshold string
		reps      []record.Repetition
		want      string
	}{
		{"recovery_s<5", []record.Repetition{killedTwice(), instant}, "recovery_s<5 passed: the worst repetition had 750 ms"},
		{"recovery_s==0", []record.Repetition{instant}, "recovery_s==0 passed: the worst repetition had 0 s"},
		{"outage_s==0", []record.Repetition{instant}, "outage_s==0 passed: the worst repetition had 0 s"},
		{"recovery_s<5", []record.Repetition{killedTwice(), dead}, "recovery_s<5 failed: the broker never recovered in 1 of 2 repetitions"},
		{"recovery_s<5", []record.Repetition{dead}, "recovery_s<5 failed: the broker never recovered"},
		{"outage_s<5", []record.Repetition{dead}, "outage_s<5 failed: deliveries never resumed"},
		{"outage_s>0.5", []record.Repetition{dead}, "outage_s>0.5 passed: the worst repetition had 750 ms"},
		{"unrecovered==0", []record.Repetition{killedTwice(), dead}, "unrecovered==0 failed: the worst repetition had 1"},
	} {
		threshold, err := ParseThreshold(test.threshold)
		if err != nil {
			t.Fatal(err)
		}
		if got := threshold.Check(test.reps).String(); got != test.want {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
}
