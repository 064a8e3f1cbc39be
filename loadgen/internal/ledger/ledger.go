// Package ledger accounts for every message: it stamps each as it is sent, and checks each off as it arrives.
//
// It keeps, for each stream and each sink that must get it, the next number expected and the gaps below it.
// Loss, duplicates and order are therefore exact, in memory that does not grow with the number of messages.
//
// Lock order: a shard, then the pacer. No lock is held while a connection is woken.
package ledger

import (
	"context"
	"hash/fnv"
	"math"
	"runtime"
	"sync"
	"sync/atomic"

	"mqlab/loadgen/internal/pace"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Ledger is one process's part of the accounts of one wave. Open all its outboxes and inboxes before any is used.
type Ledger struct {
	plan   *plan.Plan
	pacer  *pace.Pacer
	key    uint64
	bodies map[*spec.Group]*bodies
	shards []*shard
	// origin is when publishing begins, warm-up and all, on the driver's clock.
	origin atomic.Int64
	// The publishing phase proper, in nanoseconds from the origin.
	from, to int64
	// sending ends all sending; see StopWith.
	sending context.Context

	streams  []stream
	outboxes []*Outbox
	sinks    map[int]*sink
	// unjoinedElsewhere lists, in order, other ledgers' sinks that never joined.
	unjoinedElsewhere []int

	// mu guards latency and each shard's spare.
	mu      sync.Mutex
	latency record.Histogram
}

// stream is what this process knows of a plan.Stream.
type stream struct {
	topic string
	// bodies is nil for a stream without stamps.
	bodies *bodies
	// sources are the local publishers to it.
	sources []source
	// listeners counts the local sinks that must get it. Each receipt repays that part, weight, of a message.
	listeners int64
	weight    atomic.Int64
	// turn takes the sources in turn to repay, where a receipt does not say whose it is.
	turn atomic.Uint32
}

type source struct {
	outbox *Outbox
	topic  int
}

// shard guards some of the outboxes and sinks, and holds their counts.
type shard struct {
	mu     sync.Mutex
	counts record.Counts
	// latency is that since the last interval ended; spare takes its place while it is read.
	latency, spare *Durations
	lag            Durations
	acked, unacked int64
	gaps           int
	// unstampedInTime counts the receipts without a stamp in the publishing phase, copies too.
	unstampedInTime int64
	// last is the time of the latest send, receipt or final acknowledgement.
	last int64
}

// New returns an empty ledger whose publishers the pacer wakes.
func New(p *plan.Plan, pacer *pace.Pacer) *Ledger {
	key := fnv.New64a()
	_, _ = key.Write([]byte(p.Token))
	l := &Ledger{
		plan: p, pacer: pacer, key: key.Sum64(), sending: context.Background(),
		bodies:  map[*spec.Group]*bodies{},
		from:    int64(p.Load.Warmup),
		to:      int64(p.Load.Warmup + p.Load.Duration),
		streams: make([]stream, len(p.Streams)),
		sinks:   map[int]*sink{},
	}
	l.origin.Store(never / 2) // until Begin, any time is before it
	if p.Load.Duration == 0 {
		l.to = math.MaxInt64
	}
	for i := range p.Load.Groups {
		if g := &p.Load.Groups[i]; g.Role == spec.Publisher {
			l.bodies[g] = newBodies(g, p.Load.Seed)
		}
	}
	for id, s := range p.Streams {
		l.streams[id].topic = s.Topic
		if s.Groups[0].Stamped() {
			l.streams[id].bodies = l.bodies[s.Groups[0]]
		}
	}
	for range min(2*runtime.GOMAXPROCS(0)-1, 31) {
		l.shards = append(l.shards, &shard{latency: &Durations{}, spare: &Durations{}})
	}
	return l
}

// Begin sets when publishing begins, on the driver's clock. Call it once the subscribers have joined,
// and before any outbox starts.
func (l *Ledger) Begin(origin int64) {
	for _, s := range l.sinks {
		if s.joined.Load() {
			for _, id := range s.Streams {
				l.streams[id].listeners++
			}
		}
	}
	for id := range l.streams {
		if s := &l.streams[id]; s.listeners > 0 && len(s.sources) > 0 {
			s.weight.Store((wholeMessage + s.listeners - 1) / s.listeners)
		}
	}
	l.origin.Store(origin)
}

// StopWith has the outboxes hand out nothing once ctx has ended. Call it before any starts.
// They look for themselves, since a goroutine that stopped them would first wait its turn behind every busy client.
func (l *Ledger) StopWith(ctx context.Context) { l.sending = ctx }

func (l *Ledger) inTime(t int64) bool { return t >= l.from && t < l.to }

// Progress is a ledger's running totals.
type Progress struct {
	Published, Delivered, Acked, Unacked int64
}

// Progress is cheap at any size.
func (l *Ledger) Progress() Progress {
	var p Progress
	for _, s := range l.shards {
		s.mu.Lock()
		p.Published += s.counts.Published
		p.Delivered += s.counts.Delivered
		p.Acked += s.acked
		p.Unacked += s.unacked
		s.mu.Unlock()
	}
	return p
}

// Interval returns the latencies recorded since it was last called.
func (l *Ledger) Interval() record.Histogram {
	l.mu.Lock()
	defer l.mu.Unlock()
	var interval record.Histogram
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
