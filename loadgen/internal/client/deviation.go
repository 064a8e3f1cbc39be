package client

import (
	"math"
	"time"

	"mqlab/internal/deviation"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// A busy machine delays everything a little. A connect rate or a schedule of absences is reported only if it is missed
// by more than the fraction tolerance, and the connect rate only if its clients are also late by more than minConnectDelay.
const (
	tolerance       = 0.1
	minConnectDelay = 250 * time.Millisecond
)

// deviate notes that a group's clients did not do what the scenario asked; see record.Deviation.
func (s *Set) deviate(kind string, group *spec.Group, count int64, asked, got float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tally.Add(record.Tally{Deviations: []record.Deviation{{Kind: kind, Group: group.Name, Count: count, Asked: asked, Got: got}}})
}

// checkNegotiated compares what the broker has granted a new connection with what the client asked for.
func (c *Client) checkNegotiated(terms driver.Negotiated) {
	s, group := c.set, c.Group
	if terms.KeepAlive != group.KeepAlive {
		s.deviate(deviation.KeepAlive, group, 1, group.KeepAlive.Seconds(), terms.KeepAlive.Seconds())
	}
	switch {
	case !c.everConnected || !group.Persistent || terms.Resumed || s.plan.Load.Protocol == spec.AMQP:
	case group.Reconnect:
		s.count(&s.tally.Counts.SessionsLost)
	default:
		s.deviate(deviation.SessionNotResumed, group, 1, 0, 0)
	}
}

// CheckConnectRate notes if a group has connected more slowly than its connect rate. Call it once all its clients have tried.
// It measures from the first accepted connection to the last, which leaves out the time of a handshake.
func (s *Set) CheckConnectRate(group *spec.Group) {
	count, first, last, lowest, highest := int64(0), int64(math.MaxInt64), int64(0), group.Count, 0
	for _, c := range s.Clients {
		if c.Group == group && c.everConnected {
			count, first, last = count+1, min(first, c.acceptedAt), max(last, c.acceptedAt)
			lowest, highest = min(lowest, c.Plan.Index), max(highest, c.Plan.Index)
		}
	}
	if count == 0 || group.ConnectRate == 0 {
		return
	}
	intervals, took := float64(highest-lowest), time.Duration(last-first).Seconds()
	if late := took - intervals/group.ConnectRate; late > minConnectDelay.Seconds() && late > tolerance*took {
		s.deviate(deviation.ConnectRate, group, count, group.ConnectRate, intervals/took)
	}
}

func (s *Set) addAbsences(group *spec.Group, a *absences) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.plannedAbsences[group] += a.planned
	s.missedAbsences[group] += a.missed
}

// CheckDeviations notes the clients that did less than the scenario suggests. Call it once publishing and every Churn have ended.
func (s *Set) CheckDeviations() {
	unmatched := s.plan.Unmatched()
	for _, c := range s.Clients {
		switch {
		case !unmatched[c.id]:
		case c.inbox != nil:
			s.deviate(deviation.UnmatchedFilters, c.Group, 1, 0, 0)
		default:
			s.deviate(deviation.UnmatchedTopics, c.Group, 1, 0, 0)
		}
		if c.outbox != nil {
			c.checkPublisher()
		}
	}
	for i := range s.plan.Load.Groups {
		if group := &s.plan.Load.Groups[i]; group.Stay > 0 && float64(s.missedAbsences[group]) > tolerance*float64(s.plannedAbsences[group]) {
			s.deviate(deviation.AbsencesMissed, group, s.missedAbsences[group], (group.Stay + group.Away).Seconds(), 0)
		}
	}
}

func (c *Client) checkPublisher() {
	s, o, group, topics := c.set, c.outbox, c.Group, int64(len(c.Topics))
	o.account.Lock()
	due, receiveMaximum, reached := o.account.Due, o.receiveMaximum, o.reachedReceiveMaximum
	o.account.Unlock()
	switch {
	case group.Transient && !c.everConnected && !c.everFailed && !c.dropped.Load():
		s.deviate(deviation.NeverArrived, group, 1, 0, 0)
	case !c.everConnected || c.dropped.Load(): // these are counted as connect failures and disconnects
	case due == 0:
		s.deviate(deviation.NoMessage, group, 1, group.Rate.Peak(), 0)
	case due < topics:
		s.deviate(deviation.UnusedTopics, group, topics-due, float64(topics), float64(due))
	}
	if reached {
		s.deviate(deviation.ReceiveMaximum, group, 1, float64(group.Window), float64(receiveMaximum))
	}
}
