// Package ledger accounts for every message. It records what was published, acknowledged and received,
// and works out what is missing, lost, duplicated or excused. It has no clock and no connection:
// every time is passed in, as nanoseconds from the start of publishing, which is the start of the warm-up.
//
// For each stream and each sink that must get it, the ledger keeps the next sequence number expected and the gaps below it.
// Loss, duplicates and order are therefore exact, in memory that does not grow with the number of messages.
//
// Lock order: Ledger.mu, then one shard. Two shards are never locked at once, and the lock of a Publisher or a Subscriber
// is that of its shard, which it shares with others. Whoever holds it may call only the methods that require it.
package ledger

import (
	"runtime"
	"sync"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Ledger is one process's part of the accounts of one wave. Add all its publishers and subscribers before any is used.
type Ledger struct {
	plan     *plan.Plan
	shards   []*shard
	from, to int64 // the measured part of the publishing phase, which follows the warm-up
	mayWaive bool  // whether any Sent can have Waived messages

	// lossPeriod is zero unless the load is disrupted; see History.
	lossPeriod int64

	sources           [][]source // the local publishers of each stream
	sinks             map[int]*sink
	unjoinedElsewhere []int // other ledgers' sinks that never joined, in order

	mu      sync.Mutex // guards latency, away and each shard's spare
	latency record.Histogram
	away    []Range
}

// source is a local publisher to a stream. topic is the stream's index among the publisher's topics.
type source struct {
	publisher *Publisher
	topic     int
}

// shard guards some of the publishers and sinks, and holds their counts.
type shard struct {
	mu     sync.Mutex
	counts record.Counts
	// latency has the latencies since the last call of Interval, which swaps it with spare to read it without the lock.
	latency, spare  *Durations
	lag, ack        Durations
	wills           int64 // the last wills received
	acked, unacked  int64
	gaps            int       // the number of gaps in all of the shard's trackers
	unstampedInTime int64     // the receipts without a stamp in the measured phase, duplicates included
	activity        *Activity // nil unless the load is disrupted
	last            int64     // the time of the latest send, receipt or final acknowledgement
}

// New returns an empty ledger.
func New(p *plan.Plan) *Ledger {
	l := &Ledger{plan: p, from: int64(p.Load.Warmup), to: int64(p.End), sources: make([][]source, len(p.Streams)), sinks: map[int]*sink{}}
	l.mayWaive = p.Load.TolerateRefusals || p.Load.Reconnects() || p.Load.Has(func(g *spec.Group) bool { return g.Will != "" })
	for range min(2*runtime.GOMAXPROCS(0)-1, 31) {
		l.shards = append(l.shards, &shard{latency: &Durations{}, spare: &Durations{}})
	}
	if p.Load.Disrupted() {
		l.lossPeriod = lossPeriod(p)
		for _, s := range l.shards {
			s.activity = &Activity{}
		}
	}
	return l
}

// JoinedSinks returns, for each stream, how many local sinks must get it, have joined, and hold back a closed loop.
func (l *Ledger) JoinedSinks() []int64 {
	counts := make([]int64, len(l.sources))
	for _, s := range l.sinks {
		if s.joined.Load() && !s.buildsBacklog {
			for _, id := range s.Streams {
				counts[id]++
			}
		}
	}
	return counts
}

func (l *Ledger) inTime(t int64) bool { return t >= l.from && t < l.to }

// Progress is a ledger's running totals.
type Progress struct{ Published, Delivered, Acked, Unacked, Foreign, Wills int64 }

// Progress returns the totals so far. Its cost does not depend on the number of clients.
func (l *Ledger) Progress() (p Progress) {
	for _, s := range l.shards {
		s.mu.Lock()
		p.Published += s.counts.Published
		p.Delivered += s.counts.Delivered
		p.Foreign += s.counts.Foreign
		p.Wills += s.wills
		p.Acked += s.acked
		p.Unacked += s.unacked
		s.mu.Unlock()
	}
	return p
}

// Interval returns the latencies recorded since it was last called.
func (l *Ledger) Interval() (interval record.Histogram) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.shards {
		s.mu.Lock()
		s.latency, s.spare = s.spare, s.latency
		s.mu.Unlock()
		interval.Add(s.spare.Histogram())
		s.spare.reset()
	}
	l.latency.Add(interval)
	return interval
}
