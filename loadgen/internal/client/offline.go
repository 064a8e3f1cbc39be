package client

import (
	"context"
	"slices"
	"time"

	"mqlab/record"
)

// comeBack connects a client after an absence. For a group that goes offline, it also notes how long the return takes.
func (c *Client) comeBack(ctx context.Context) error {
	if c.Group.OfflineTo == 0 {
		return c.connect(ctx)
	}
	s := c.set
	if c.inbox != nil {
		c.inbox.account.BeginReturn()
	}
	own := record.Return{Group: c.Group.Name, AtS: seconds(s.now())}
	err := c.connect(ctx)
	if c.conn != nil {
		own.Clients, own.ConnectedAtS = 1, seconds(s.now())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.returns = MergeReturn(s.returns, own)
	return err
}

// Returns describes how each group that went offline came back. Call it once the clients have disconnected.
func (s *Set) Returns() []record.Return {
	s.mu.Lock()
	returns := slices.Clone(s.returns)
	s.mu.Unlock()
	for _, c := range s.Clients {
		if c.inbox == nil || c.Group.OfflineTo == 0 {
			continue
		}
		if delivered, last := c.inbox.account.Backlog(); delivered > 0 {
			returns = MergeReturn(returns, record.Return{Group: c.Group.Name, AtS: seconds(last), Backlog: delivered, DrainedAtS: seconds(last)})
		}
	}
	return returns
}

// MergeReturn adds what some of a group's clients did to that group's entry.
func MergeReturn(returns []record.Return, o record.Return) []record.Return {
	for i := range returns {
		if r := &returns[i]; r.Group == o.Group {
			r.AtS, r.ConnectedAtS, r.DrainedAtS = min(r.AtS, o.AtS), max(r.ConnectedAtS, o.ConnectedAtS), max(r.DrainedAtS, o.DrainedAtS)
			r.Clients, r.Backlog = r.Clients+o.Clients, r.Backlog+o.Backlog
			return returns
		}
	}
	return append(returns, o)
}

func seconds(ns int64) float64 { return time.Duration(ns).Seconds() }
