package client

import (
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/pace"
)

func TestBackOffIsSeededJitteredAndBounded(t *testing.T) {
	waits := func(seed int64, client int) (all []time.Duration) {
		r := newReconnection(seed, client)
		for round := range 100 {
			all = append(all, r.backOff(round))
		}
		return all
	}
	first := waits(1, 0)
	if !slices.Equal(first, waits(1, 0)) || slices.Equal(first, waits(2, 0)) || slices.Equal(first, waits(1, 1)) {
		t.Error("the waits must follow from the seed and the client, and differ with each")
	}
	periods := []time.Duration{50, 100, 200, 400, 500}
	for round, wait := range first {
		if period := periods[min(round, len(periods)-1)] * time.Millisecond; wait < period/2 || wait >= period {
			t.Errorf("round %d waits %v, want from half of %v to all of it", round, wait, period)
		}
	}
}

func TestNoDeliveryIsDueWhileEverySubscriberIsOfflineAsPlanned(t *testing.T) {
	f := newFixture(t, `
reconnect: true
rate: 10
duration: 3s
groups:
- {role: subscriber, count: 1, topics: t, offline: 1s..2s}
- {role: publisher, count: 1, topics: [t, unheard]}
`)
	for at := time.Duration(0); at < 3*time.Second; at += 10 * time.Millisecond {
		for _, d := range f.take(at) {
			if string(d.Topic) == f.outboxes[0].plan.Topics[0] && (at < time.Second || at >= 2*time.Second) {
				f.deliver(0, at+time.Millisecond, d)
			}
		}
	}
	activity := f.Activity()
	outages := activity.Outages()
	if len(outages) != 10 {
		t.Errorf("there are %d outages, want one for each of the 10 deliveries", len(outages))
	}
	for _, o := range outages {
		if o.ToS-o.FromS > 0.0111 {
			t.Errorf("the outage %+v is longer than any message took", o)
		}
	}
}

func TestAClosedLoopsOutageBeginsAtItsLastDelivery(t *testing.T) {
	f := newFixture(t, "reconnect: true\nrate: max\nwindow: 1\nclients: 2\nduration: 3s\n")
	const lost = int64(200 * time.Millisecond)
	f.deliver(0, 305*time.Millisecond, f.take(199*time.Millisecond)...) // it arrives after the connection was lost
	next := f.take(900 * time.Millisecond)
	f.outboxes[0].noteWaiting(lost, lost, int64(900*time.Millisecond))
	f.deliver(0, 901*time.Millisecond, next...)
	activity := f.Activity()
	outages := activity.Outages()
	if last := outages[len(outages)-1]; last.FromS < 0.305 || last.FromS > 0.3151 || last.ToS != 0.901 {
		t.Errorf("the outages are %+v; the last must run from within a slot of 0.305 s to 0.901 s", outages)
	}
}

func TestSendLagLeavesOutTheTimeWithoutAConnection(t *testing.T) {
	f := newFixture(t, "reconnect: true\n"+pair)
	f.outboxes[0].resumption = &resumption{at: int64(900 * time.Millisecond)}
	f.deliver(0, 910*time.Millisecond, f.take(901*time.Millisecond)...)
	if tally, _ := f.Settle(nil); tally.SendLag.MaxNs != int64(time.Millisecond) || tally.Latency.MaxNs < int64(800*time.Millisecond) {
		t.Errorf("the longest send lag is %d ns and the longest latency %d ns; only the latency must show the outage", tally.SendLag.MaxNs, tally.Latency.MaxNs)
	}
}

func TestAllAwayIsWhereEveryScheduleOfAbsenceOverlaps(t *testing.T) {
	var a audience
	a.add(pace.Absence{First: 1, Length: 4, Period: 10})
	a.add(pace.Absence{First: 3, Length: 9, Period: 20})
	if got, want := a.allAway(24), []ledger.Range{{From: 3, To: 5}, {From: 11, To: 12}, {From: 23, To: 24}}; !slices.Equal(got, want) {
		t.Errorf("all are away during %v, want %v", got, want)
	}
	if a.add(pace.Absence{First: pace.Never}); a.allAway(24) != nil {
		t.Error("one subscriber never leaves")
	}
}
