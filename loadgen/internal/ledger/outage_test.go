package ledger

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mqlab/record"
)

const ms = int64(time.Millisecond)

// flow returns the activity of messages that are due every period until end. arrival gives the time of each, or 0 for one that is lost.
func flow(period, end int64, arrival func(due int64) int64) *Activity {
	a := &Activity{}
	for due := int64(0); due < end; due += period {
		at := arrival(due)
		if a.noteDue(due, at); at > 0 {
			a.noteDelivered(at)
		}
	}
	return a
}

// heldUp delivers after 1 ms, except from one time to another. It then needs perMessage for each until it has caught up.
func heldUp(from, to, perMessage int64) func(int64) int64 {
	last := int64(0)
	return func(due int64) int64 {
		if due+ms >= from {
			last = max(last, to) + perMessage
		}
		last = max(last, due+ms)
		return last
	}
}

// droppedFrom2s delivers after 1 ms, and loses what is due from 2 s to a later time.
func droppedFrom2s(to int64) func(int64) int64 {
	return func(due int64) int64 {
		if due >= 2000*ms && due < to {
			return 0
		}
		return due + ms
	}
}

func longestOutage(a *Activity) record.Outage {
	return slices.MaxFunc(a.Outages(), func(x, y record.Outage) int { return int(1e9 * (x.ToS - x.FromS - y.ToS + y.FromS)) })
}

func TestAnOutageNeedsADeliveryThatIsDue(t *testing.T) {
	slow := &Activity{} // one message waits behind another, and nothing more falls due
	slow.noteDue(0, 100*ms)
	slow.noteDue(ms, 900*ms)
	slow.noteDelivered(100 * ms)
	slow.noteDelivered(900 * ms)
	left := flow(ms, 2000*ms, heldUp(1500*ms, 6100*ms, 0))
	left.Unattended = []Range{{2000 * ms, 6000 * ms}}
	for name, c := range map[string]struct {
		activity *Activity
		want     record.Outage
	}{
		"rare messages are no outage":   {flow(2000*ms, 2001*ms, heldUp(Never, 0, 0)), record.Outage{FromS: 0, ToS: 0.001}},
		"a pause":                       {flow(ms, 5000*ms, heldUp(2000*ms, 3500*ms, 0)), record.Outage{FromS: 1.999, ToS: 3.5}},
		"a pause between rare messages": {flow(1000*ms, 5000*ms, heldUp(1200*ms, 2500*ms, 0)), record.Outage{FromS: 2, ToS: 2.5}},
		"messages that never arrive":    {flow(ms, 5000*ms, droppedFrom2s(3000*ms)), record.Outage{FromS: 2, ToS: 3.001}},
		"deliveries that never resume":  {flow(ms, 5001*ms, droppedFrom2s(Never)), record.Outage{FromS: 2, ToS: 5, Unended: true}},
		"subscribers leave as planned":  {left, record.Outage{FromS: 1.499, ToS: 2}},
		"a backlog after publishing":    {slow, record.Outage{FromS: 0.1, ToS: 0.9}},
		"a pause in a run of an hour":   {flow(7*ms, 3600_000*ms, heldUp(3000_000*ms, 3001_500*ms, 0)), record.Outage{FromS: 3000.004, ToS: 3001.5}},
	} {
		got := longestOutage(c.activity)
		if math.Abs(got.FromS-c.want.FromS) > 0.011 || math.Abs(got.ToS-c.want.ToS) > 1e-6 || got.Unended != c.want.Unended || len(c.activity.Slots) > maxSlots {
			t.Errorf("%s: the longest outage is %+v, want %+v; there are %d slots", name, got, c.want, len(c.activity.Slots))
		}
	}
	if outages := new(Activity).Outages(); outages != nil {
		t.Errorf("without a message that is due, the outages are %v", outages)
	}
}

func TestActivitiesAddUpToThatOfOneProcess(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var whole Activity
	parts := make([]Activity, 3)
	for range 5000 {
		// The parts cover different lengths of time, so that their slots differ in width.
		part := random.IntN(len(parts))
		due := random.Int64N(300_000 * ms << part)
		at := due + 1 + random.Int64N(500*ms)
		for _, a := range []*Activity{&whole, &parts[part]} {
			a.noteDue(due, at)
			a.noteDelivered(at)
		}
	}
	var sum Activity
	for _, i := range []int{0, 2, 1} {
		sum.Add(&parts[i])
	}
	if got, want := sum.Outages(), whole.Outages(); !slices.Equal(got, want) || len(got) != maxOutages {
		t.Errorf("the sum has the outages\n%v, want\n%v", got, want)
	}
	sum.Add(&Activity{Away: []Range{{5, 9}, {1, 3}, {2, 4}, {6, 7}}})
	if want := []Range{{1, 4}, {5, 9}}; !slices.Equal(sum.Away, want) {
		t.Errorf("clients were away during %v, want %v", sum.Away, want)
	}
}

func TestRecoveryEndsWhenAllAreBackAndTheBacklogIsGone(t *testing.T) {
	refusing := func(from, to int64) *Activity {
		a := flow(10*ms, 9000*ms, heldUp(Never, 0, 0))
		for at := from; at <= to; at += 30 * ms {
			a.slot(at).Refused = at
		}
		return a
	}
	// The fault lasts from 2 s to 3 s.
	offlineUntil := func(dueBack, drained int64) *Activity {
		a := &Activity{}
		a.noteArrived(0, dueBack, drained)
		a.noteDelivered(drained)
		return a
	}
	for name, c := range map[string]struct {
		activity *Activity
		away     []Range
		next     int64
		// want is 0 for no recovery.
		want int64
	}{
		"nothing was held up":                {flow(10*ms, 9000*ms, heldUp(Never, 0, 0)), nil, Never, 3000 * ms},
		"the backlog takes a second":         {flow(10*ms, 9000*ms, heldUp(2000*ms, 3000*ms, 5*ms)), nil, Never, 4000 * ms},
		"the backlog outlasts publishing":    {flow(10*ms, 3500*ms, heldUp(2000*ms, 3000*ms, 20*ms)), nil, Never, 6000 * ms},
		"the last client is late":            {flow(10*ms, 9000*ms, droppedFrom2s(3100*ms)), []Range{{2000 * ms, 3700 * ms}}, Never, 3700 * ms},
		"clients are dropped afterwards":     {flow(10*ms, 9000*ms, heldUp(2000*ms, 3000*ms, 0)), []Range{{3500 * ms, 3600 * ms}}, Never, 3600 * ms},
		"a later loss is not the fault's":    {flow(10*ms, 9000*ms, heldUp(2000*ms, 3000*ms, 0)), []Range{{7000 * ms, 7100 * ms}}, Never, 3000 * ms},
		"nor is the next fault":              {flow(1000*ms, 9000*ms, heldUp(3400*ms, 6000*ms, 0)), []Range{{3400 * ms, 6000 * ms}}, 3400 * ms, 3000 * ms},
		"a backlog that was planned":         {offlineUntil(5000*ms, 6000*ms), []Range{{2000 * ms, 3100 * ms}}, Never, 3100 * ms},
		"one that the fault has delayed":     {offlineUntil(2500*ms, 6000*ms), []Range{{2000 * ms, 3100 * ms}}, Never, 6000 * ms},
		"refusals go on for a while":         {refusing(2000*ms, 5000*ms), nil, Never, 5000 * ms},
		"refusals go on to the end":          {refusing(2000*ms, 9000*ms), nil, Never, 0},
		"refusals came before the fault too": {refusing(1000*ms, 9000*ms), nil, Never, 3000 * ms},
		"a client gives up":                  {flow(10*ms, 9000*ms, droppedFrom2s(3000*ms)), []Range{{2000 * ms, Never}}, Never, 0},
		"deliveries never resume":            {flow(10*ms, 9000*ms, droppedFrom2s(Never)), []Range{{2000 * ms, 3100 * ms}}, Never, 0},
		"there are no messages":              {&Activity{}, []Range{{2000 * ms, 3200 * ms}}, Never, 3200 * ms},
	} {
		c.activity.Away = c.away
		r := c.activity.Recovery(3000*ms, 2000*ms, c.next)
		if r.Behind != (name == "the backlog outlasts publishing") {
			t.Errorf("%s: Behind is %v", name, r.Behind)
		}
		got, problem := r.At, r.Problem
		if got < c.want-50*ms || got > c.want+10*ms || (problem != "") != (c.want == 0) {
			t.Errorf("%s: the recovery is at %v with the problem %q, want %v", name, time.Duration(got), problem, time.Duration(c.want))
		}
	}
}
