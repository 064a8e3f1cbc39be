package ledger

import (
	"math"

	"mqlab/loadgen/internal/plan"
	"mqlab/record"
)

// Will is the account of one client's last wills. Each connection's will has as its number the count of earlier connections that
// ended without a DISCONNECT, so the wills that are owed form a stream like any other. Its methods take its lock.
type Will struct{ account *Publisher }

// AddWill opens the account of the wills of a client in the plan.
func (l *Ledger) AddWill(client int) *Will {
	stream, shard := l.plan.Clients[client].Will, l.shards[client%len(l.shards)]
	p := &Publisher{Mutex: &shard.mu, ledger: l, shard: shard, client: &plan.Client{Group: l.plan.Streams[stream].Groups[0], Streams: []uint32{stream}}}
	l.sources[stream] = []source{{publisher: p}}
	return &Will{p}
}

// Next returns the number of the next connection's will.
func (w *Will) Next() int64 {
	w.account.Lock()
	defer w.account.Unlock()
	return w.account.Published
}

// RecordSet records that the broker has accepted a connection with a will.
func (w *Will) RecordSet() {
	w.account.Lock()
	defer w.account.Unlock()
	w.account.shard.counts.WillsSet++
}

// RecordTriggered records that a connection has ended, or is about to, without a DISCONNECT. If that is not certain,
// or not every subscriber is there, its will is not owed: it may arrive or not.
func (w *Will) RecordTriggered(owed bool) {
	p := w.account
	p.Lock()
	defer p.Unlock()
	if !owed {
		p.waive(p.Published)
	}
	p.Published++
	p.acked++
}

// RecordWill records a last will that was received. It requires the subscriber's lock.
func (s *Subscriber) RecordWill(stream uint32, seq int64, redelivered bool) {
	shard := s.sink.shard
	at, subscribed := s.sink.find(stream)
	if !subscribed {
		shard.counts.Misrouted++
		return
	}
	shard.wills++
	s.reached[at] = max(s.reached[at], seq+1)
	if tracker := &s.sink.trackers[at]; tracker.arrive(seq, &shard.gaps) == duplicate && !s.mayRepeat(redelivered) {
		tracker.anomalies.extra++
	}
}

// settleWills adds up what one sink has received of one client's wills.
func settleWills(c *record.Counts, b balance, t *tracker, sent Sent) {
	missing, excused := t.absentAmong([]Range{{sent.Published, math.MaxInt64}}, t.next)
	untriggered := max(0, t.next-sent.Published) - missing - excused
	c.WillsExpected += b.distinct + b.missing
	c.WillsMissing += b.missing
	c.WillsUnexpected += untriggered + b.extra - b.allowed
}
