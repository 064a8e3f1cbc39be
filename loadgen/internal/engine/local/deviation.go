package local

import (
	"time"

	"mqlab/internal/deviation"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// A busy machine delays things a little. A connect rate or a schedule of absences is reported only if it is
// missed by more than this part, and the connect rate only if its clients are also late by minConnectDelay.
const (
	tolerance       = 0.1
	minConnectDelay = 250 * time.Millisecond
)

// deviate notes that a group's clients did not do what the scenario asked; see record.Deviation.
func (g *Wave) deviate(kind string, group *spec.Group, count int64, asked, got float64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.deviations.Add(record.Tally{Deviations: []record.Deviation{{Kind: kind, Group: group.Name, Count: count, Asked: asked, Got: got}}})
}

// checkTerms compares what the broker has granted a new connection with what the client asked for.
func (c *client) checkTerms(terms driver.Negotiated) {
	g, group := c.generator, c.Group
	if terms.KeepAlive != group.KeepAlive {
		g.deviate(deviation.KeepAlive, group, 1, group.KeepAlive.Seconds(), terms.KeepAlive.Seconds())
	}
	if c.admitted && group.Persistent && !terms.Resumed && g.plan.Load.Protocol != spec.AMQP {
		g.deviate(deviation.SessionNotResumed, group, 1, 0, 0)
	}
}

// admissions follows when a group's clients get in. The generator's mu guards it.
type admissions struct {
	count       int64
	first, last int64 // on the driver's clock
	// lowest and highest are their indexes in the group.
	lowest, highest int
}

func (a *admissions) add(index int, at int64) {
	if a.count++; a.count == 1 {
		a.first, a.lowest = at, index
	}
	a.first, a.last = min(a.first, at), max(a.last, at)
	a.lowest, a.highest = min(a.lowest, index), max(a.highest, index)
}

// checkConnectRate measures from the first client that got in to the last, which leaves out the time of a handshake.
func (g *Wave) checkConnectRate(group *spec.Group, a admissions) {
	planned, took := arrival(group, a.highest-a.lowest), time.Duration(a.last-a.first)
	if late := took - planned; group.ConnectRate > 0 && late > minConnectDelay && late.Seconds() > tolerance*took.Seconds() {
		g.deviate(deviation.ConnectRate, group, a.count, group.ConnectRate, float64(a.highest-a.lowest)/took.Seconds())
	}
}

// checkClients finds, once publishing is over, the clients that had less to do than the scenario suggests.
func (g *Wave) checkClients() {
	unmatched := g.plan.Unmatched()
	planned, missed := map[*spec.Group]int64{}, map[*spec.Group]int64{}
	for _, c := range g.clients {
		planned[c.Group] += c.absences.planned
		missed[c.Group] += c.absences.missed
		switch {
		case !unmatched[c.id]:
		case c.inbox != nil:
			g.deviate(deviation.UnmatchedFilters, c.Group, 1, 0, 0)
		default:
			g.deviate(deviation.UnmatchedTopics, c.Group, 1, 0, 0)
		}
		if c.outbox != nil {
			c.checkPublisher()
		}
	}
	for i := range g.plan.Load.Groups {
		if group := &g.plan.Load.Groups[i]; float64(missed[group]) > tolerance*float64(planned[group]) {
			g.deviate(deviation.AbsencesMissed, group, missed[group], (group.Stay + group.Away).Seconds(), 0)
		}
	}
}

func (c *client) checkPublisher() {
	g, group, totals, topics := c.generator, c.Group, c.outbox.Totals(), int64(len(c.Topics))
	switch {
	case group.Transient && !c.admitted && !c.failed:
		g.deviate(deviation.NeverArrived, group, 1, 0, 0)
	case !c.admitted || c.dropped.Load(): // other counts tell of these
	case totals.Due == 0:
		g.deviate(deviation.NoMessage, group, 1, group.Rate.Peak(), 0)
	case totals.Due < topics:
		g.deviate(deviation.UnusedTopics, group, topics-totals.Due, float64(topics), float64(totals.Due))
	}
	if totals.ReceiveMaximum > 0 {
		g.deviate(deviation.ReceiveMaximum, group, 1, float64(group.Window), float64(totals.ReceiveMaximum))
	}
}
