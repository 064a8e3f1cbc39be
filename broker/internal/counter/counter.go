// Package counter holds the broker's own metrics.
package counter

import "sync/atomic"

// A Counter is one named number. Every core shares it, so a hot path adds once per batch.
type Counter struct {
	atomic.Int64
	Name  string
	Help  string
	Gauge bool // it goes down as well as up
}

// A Set lists counters for the metrics endpoint. Declare them all before serving. The zero Set is ready to use.
type Set struct {
	all []*Counter
}

// Counter declares a number that only grows. Its name ends in "_total".
func (s *Set) Counter(name, help string) *Counter {
	c := &Counter{Name: name, Help: help}
	s.all = append(s.all, c)
	return c
}

// Gauge declares a number that goes up and down.
func (s *Set) Gauge(name, help string) *Counter {
	c := s.Counter(name, help)
	c.Gauge = true
	return c
}

// All returns the counters in the order declared.
func (s *Set) All() []*Counter { return s.all }
