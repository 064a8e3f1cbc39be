// Package pace says when each message is due, and wakes its publisher then.
//
// A due time is a function of the message's number and never of the last send, so a slow broker
// cannot slow the load down and hide its own delay.
package pace

import (
	"math"
	"math/rand/v2"
	"time"

	"mqlab/loadgen/internal/spec"
)

// Schedule yields one publisher's due times, in order, as nanoseconds from its start. A copy advances independently.
type Schedule struct {
	segments        []spec.Segment
	poisson         bool
	random          rand.PCG
	phase           float64
	total, position float64 // the area under the whole rate curve, and the area up to the latest message
	next, count     int64
	// segments[0] begins at this time, after this much area.
	segmentStart time.Duration
	segmentArea  float64
}

// NewSchedule spreads messages over the rate's segments. phase, from 0 up to 1, is how far into each
// period this publisher sends: publishers with evenly spread phases send rate × duration messages each on average.
// A positive count fixes the number of messages instead, at the first segment's rate.
func NewSchedule(rate spec.Rate, count int64, phase float64, seed uint64) Schedule {
	s := Schedule{segments: rate.Segments, poisson: rate.Poisson, phase: phase, count: count}
	s.random.Seed(seed, math.Float64bits(phase))
	if count > 0 {
		s.segments, s.total = s.segments[:1], float64(count)
		return s
	}
	for _, segment := range s.segments {
		s.total += area(segment)
	}
	// The factor just below 1 keeps a product such as 0.1 × 30 from gaining a message by rounding.
	s.count = max(0, int64(math.Ceil(s.total*(1-1e-14)-phase)))
	return s
}

func area(s spec.Segment) float64 { return (s.From + s.To) / 2 * s.Length.Seconds() }

// Left returns how many messages are still to come.
func (s *Schedule) Left() int64 { return s.count - s.next }

// Next returns the next due time. It may be called only while Left is positive.
func (s *Schedule) Next() int64 {
	if s.poisson {
		// Given their number, Poisson arrivals are uniformly distributed points; this draws the earliest of those that remain.
		uniform := float64(s.random.Uint64()>>11+1) / (1 << 53)
		s.position += (s.total - s.position) * -math.Expm1(math.Log(uniform)/float64(s.Left()))
	} else {
		s.position = float64(s.next) + s.phase
	}
	s.next++
	for len(s.segments) > 1 && s.position >= s.segmentArea+area(s.segments[0]) {
		s.segmentArea += area(s.segments[0])
		s.segmentStart += s.segments[0].Length
		s.segments = s.segments[1:]
	}
	return int64(s.segmentStart) + int64(math.Round(timeOf(s.segments[0], s.position-s.segmentArea)*1e9))
}

// timeOf returns the seconds that a segment takes to cover x messages.
func timeOf(s spec.Segment, x float64) float64 {
	switch {
	case x <= 0:
		return 0
	case s.From == s.To:
		return x / s.From
	}
	slope := (s.To - s.From) / s.Length.Seconds()
	return 2 * x / (s.From + math.Sqrt(max(0, s.From*s.From+2*slope*x)))
}
