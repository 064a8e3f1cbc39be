package ledger

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"mqlab/loadgen/internal/plan"
	"mqlab/record"
)

// Sent is how many messages went into a stream.
type Sent struct {
	Stream uint32
	// Owed leaves out those that the broker had not acknowledged when their publisher lost its connection.
	Published, Owed int64
	// Waived has the messages that the broker refused, and the wills that it may or may not have had cause to send.
	// For a stream without stamps only their number means anything.
	Waived []Range
	// Unknown has the messages that were left unknown on a reconnect. They are in Waived too, and are excused if they do not arrive.
	Unknown []Range
	// Interrupted says that a publisher has lost a connection and was to reconnect.
	Interrupted bool
	History     *History
}

func (s *Sent) add(o Sent) {
	s.Published, s.Owed, s.Waived = s.Published+o.Published, s.Owed+o.Owed, append(s.Waived, o.Waived...)
	s.Unknown, s.Interrupted, s.History = append(s.Unknown, o.Unknown...), s.Interrupted || o.Interrupted, cmp.Or(o.History, s.History)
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
		own, _ := source.counts()
		sent.add(own)
	}
	return sent
}

// balance compares what one tracker has received with what was sent.
type balance struct {
	distinct, missing, excused int64
	// extra counts copies after the first, and allowed how many of those the protocol permits: for overlapping filters, or as redelivered after a fault.
	extra, allowed, redelivered int64
}

func (l *Ledger) balance(s *sink, at int, sent Sent) (b balance) {
	t := &s.trackers[at]
	a := cmp.Or(t.anomalies, &anomalies{})
	var waived int64 // the waived messages that did not arrive
	if l.plan.Streams[s.Streams[at]].Stamped {
		b.missing, _ = t.absent(sent.Owed)
		missing, excused := t.absent(sent.Published)
		b.distinct, b.extra = sent.Published-missing-excused, a.extra
		if len(sent.Waived) > 0 {
			notOwed, _ := t.absentAmong(sent.Waived, sent.Owed)
			missing, excused = t.absentAmong(sent.Waived, sent.Published)
			b.missing, waived = b.missing-notOwed, missing+excused
			missing, excused = t.absentAmong(sent.Unknown, sent.Published)
			waived -= missing + excused
		}
	} else {
		b.distinct = min(t.next, sent.Published)
		waived = min(countBetween(sent.Waived, 0, sent.Published), sent.Published-b.distinct)
		b.missing, b.extra = max(0, sent.Owed-a.excused-b.distinct-waived), t.next-b.distinct
		waived = max(0, waived-countBetween(sent.Unknown, 0, sent.Published))
	}
	b.excused = sent.Published - b.distinct - b.missing - waived
	if s.Copies != nil {
		b.allowed = min(b.extra, int64(s.Copies[at]-1)*b.distinct)
	}
	return b
}

// eachTracker visits the trackers of every sink that joined. elsewhere is what other ledgers' publishers sent.
func (l *Ledger) eachTracker(elsewhere []Sent, visit func(b balance, s *sink, at int, sent Sent)) {
	totals := make([]Sent, len(l.sources))
	for _, sent := range slices.Concat(l.Sent(), elsewhere) {
		totals[sent.Stream].add(sent)
	}
	for _, s := range l.sinks {
		if s.joined.Load() {
			s.shard.mu.Lock()
			for at, id := range s.Streams {
				totals[id].Stream = id
				visit(l.balance(s, at, totals[id]), s, at, totals[id])
			}
			s.shard.mu.Unlock()
		}
	}
}

// eachFinal is eachTracker with the final balances.
func (l *Ledger) eachFinal(elsewhere []Sent, visit func(b balance, t *tracker, stream *plan.Stream, sent Sent)) {
	l.eachTracker(elsewhere, func(b balance, s *sink, at int, sent Sent) {
		l.allowForFaults(&b, s, sent)
		visit(b, &s.trackers[at], &l.plan.Streams[sent.Stream], sent)
	})
}

// Missing returns how many messages and wills must still arrive, given what other ledgers' publishers sent.
func (l *Ledger) Missing(elsewhere []Sent) (missing int64) {
	l.eachTracker(elsewhere, func(b balance, _ *sink, _ int, _ Sent) { missing += b.missing })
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
		tally.Add(record.Tally{Counts: s.counts, SendLag: s.lag.Histogram(), Ack: s.ack.Histogram()})
		last = max(last, s.last)
		unstamped.inTime += s.unstampedInTime
		s.mu.Unlock()
	}
	c := &tally.Counts
	c.Unrouted = l.unrouted()
	l.eachFinal(elsewhere, func(b balance, t *tracker, stream *plan.Stream, sent Sent) {
		if stream.Will {
			settleWills(c, b, t, sent)
			return
		}
		c.Lost += b.missing
		c.Excused += b.excused
		c.Repeated += b.allowed
		c.Redelivered += b.redelivered
		c.Duplicated += b.extra - b.allowed
		if !stream.Stamped {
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
