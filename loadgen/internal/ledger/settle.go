package ledger

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"mqlab/record"
)

// Sent is how many messages went into a stream.
type Sent struct {
	Stream uint32
	// Owed leaves out those that the broker had not acknowledged when their publisher lost its connection.
	Published, Owed int64
}

// Sent returns what the local publishers have sent, for each stream that they publish to.
func (l *Ledger) Sent() (all []Sent) {
	for id, sources := range l.sources {
		if len(sources) > 0 {
			all = append(all, l.sent(uint32(id)))
		}
	}
	return all
}

func (l *Ledger) sent(id uint32) Sent {
	sent := Sent{Stream: id}
	for _, source := range l.sources[id] {
		published, owed, _ := source.counts()
		sent.Published += published
		sent.Owed += owed
	}
	return sent
}

// balance compares what one tracker has received with what was sent.
type balance struct {
	missing, excused int64
	// extra counts copies after the first, and allowed how many of those overlapping filters permit.
	extra, allowed int64
}

func (l *Ledger) balance(s *sink, at int, sent Sent) (b balance) {
	t := &s.trackers[at]
	a := cmp.Or(t.anomalies, &anomalies{})
	var distinct int64
	if l.plan.Streams[s.Streams[at]].Stamped {
		b.missing, _ = t.absent(sent.Owed)
		missing, excused := t.absent(sent.Published)
		distinct = sent.Published - missing - excused
		b.extra = a.extra
	} else {
		distinct = min(t.next, sent.Published)
		b.missing = max(0, sent.Owed-a.excused-distinct)
		b.extra = t.next - distinct
	}
	b.excused = sent.Published - distinct - b.missing
	if s.Copies != nil {
		b.allowed = min(b.extra, int64(s.Copies[at]-1)*distinct)
	}
	return b
}

// eachTracker visits the trackers of every sink that joined. elsewhere is what other ledgers' publishers sent.
func (l *Ledger) eachTracker(elsewhere []Sent, visit func(b balance, t *tracker, stamped bool)) {
	totals := make([]Sent, len(l.sources))
	for _, sent := range slices.Concat(l.Sent(), elsewhere) {
		totals[sent.Stream].Published += sent.Published
		totals[sent.Stream].Owed += sent.Owed
	}
	for _, s := range l.sinks {
		if s.joined.Load() {
			s.shard.mu.Lock()
			for at, id := range s.Streams {
				visit(l.balance(s, at, totals[id]), &s.trackers[at], l.plan.Streams[id].Stamped)
			}
			s.shard.mu.Unlock()
		}
	}
}

// Missing returns how many messages must still arrive, given what other ledgers' publishers sent.
func (l *Ledger) Missing(elsewhere []Sent) (missing int64) {
	l.eachTracker(elsewhere, func(b balance, _ *tracker, _ bool) { missing += b.missing })
	return missing
}

// Settle closes the accounts, once no connection is left: whatever is missing is lost.
// It also returns the time from the start of publishing to the last send, receipt or acknowledgement.
func (l *Ledger) Settle(elsewhere []Sent) (record.Tally, time.Duration) {
	l.Interval()
	tally := record.Tally{Latency: l.latency}
	var last int64
	var unstamped struct{ receipts, copies, inTime int64 }
	for _, s := range l.shards {
		s.mu.Lock()
		tally.Add(record.Tally{Counts: s.counts, SendLag: s.lag.Histogram()})
		last = max(last, s.last)
		unstamped.inTime += s.unstampedInTime
		s.mu.Unlock()
	}
	c := &tally.Counts
	c.Unrouted = l.unrouted()
	l.eachTracker(elsewhere, func(b balance, t *tracker, stamped bool) {
		c.Lost += b.missing
		c.Excused += b.excused
		c.Repeated += b.allowed
		c.Duplicated += b.extra - b.allowed
		if !stamped {
			unstamped.receipts += t.next
			unstamped.copies += b.extra
			c.Untimed += t.next - b.extra + b.missing
		}
	})
	// A duplicate without a stamp was counted as a delivery. When it arrived is unknown, so the measured phase is corrected in proportion.
	if unstamped.copies > 0 {
		c.Delivered -= unstamped.copies
		c.DeliveredInTime -= int64(math.Round(float64(unstamped.copies) * float64(unstamped.inTime) / float64(unstamped.receipts)))
	}
	c.Expected = c.Delivered + c.Lost
	tally.Shares = l.shares()
	return tally, time.Duration(last)
}

// shares returns how many messages each member of a shared subscription or queue has received.
func (l *Ledger) shares() (shares []record.Share) {
	for _, id := range slices.Sorted(maps.Keys(l.sinks)) {
		if s := l.sinks[id]; len(s.members) > 1 {
			share := record.Share{Name: s.Name}
			for _, member := range s.members {
				share.Received = append(share.Received, member.received)
			}
			shares = append(shares, share)
		}
	}
	return shares
}
