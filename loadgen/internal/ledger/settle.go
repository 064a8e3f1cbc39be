package ledger

import (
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
func (l *Ledger) Sent() []Sent {
	var all []Sent
	for id := range l.streams {
		if s := &l.streams[id]; len(s.sources) > 0 {
			all = append(all, s.sent(uint32(id)))
		}
	}
	return all
}

func (s *stream) sent(id uint32) Sent {
	sent := Sent{Stream: id}
	for _, source := range s.sources {
		published, owed := source.outbox.sentOn(source.topic)
		sent.Published += published
		sent.Owed += owed
	}
	return sent
}

// balance is where one link stands against what was sent.
type balance struct {
	missing, excused int64
	// extra counts copies after the first, and allowed how many of those overlapping filters permit.
	extra, allowed int64
}

func (l *Ledger) balance(s *sink, at int, sent Sent) balance {
	link := &s.links[at]
	var b balance
	var distinct int64
	if l.streams[s.Streams[at]].bodies != nil {
		b.missing, _ = link.absent(sent.Owed)
		missing, excused := link.absent(sent.Published)
		b.excused = excused + missing - b.missing
		distinct = sent.Published - missing - excused
		if link.holes != nil {
			b.extra = link.holes.extra
		}
	} else {
		required := sent.Owed
		if link.holes != nil {
			required -= link.holes.excused
		}
		distinct = min(link.next, sent.Published)
		b.missing = max(0, required-distinct)
		b.excused = sent.Published - distinct - b.missing
		b.extra = link.next - distinct
	}
	if s.Copies != nil {
		b.allowed = min(b.extra, int64(s.Copies[at]-1)*distinct)
	}
	return b
}

// eachLink visits the links of every sink that joined. elsewhere is what other ledgers' publishers sent.
func (l *Ledger) eachLink(elsewhere []Sent, visit func(b balance, link *link, stamped bool)) {
	totals := make([]Sent, len(l.streams))
	for _, sent := range slices.Concat(l.Sent(), elsewhere) {
		totals[sent.Stream].Published += sent.Published
		totals[sent.Stream].Owed += sent.Owed
	}
	for _, s := range l.sinks {
		if !s.joined.Load() {
			continue
		}
		s.shard.mu.Lock()
		for at, id := range s.Streams {
			visit(l.balance(s, at, totals[id]), &s.links[at], l.streams[id].bodies != nil)
		}
		s.shard.mu.Unlock()
	}
}

// Missing returns how many messages must still arrive, given what other ledgers' publishers sent.
func (l *Ledger) Missing(elsewhere []Sent) int64 {
	var missing int64
	l.eachLink(elsewhere, func(b balance, _ *link, _ bool) { missing += b.missing })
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
	for _, o := range l.outboxes {
		totals := o.Totals()
		c.Due += totals.Due
		c.DueInTime += o.times.dueInTime
		if o.client.Group.Retain {
			c.RetainedPublished += totals.Published
		}
	}
	c.Unrouted = l.unrouted()
	l.eachLink(elsewhere, func(b balance, link *link, stamped bool) {
		c.Lost += b.missing
		c.Excused += b.excused
		c.Repeated += b.allowed
		c.Duplicated += b.extra - b.allowed
		if !stamped {
			unstamped.receipts += link.next
			unstamped.copies += b.extra
			c.Untimed += link.next - b.extra + b.missing
		}
	})
	// Without a stamp, each copy was counted as a delivery when it came. Which they were is unknown, so the publishing phase has its share of them.
	if unstamped.copies > 0 {
		c.Delivered -= unstamped.copies
		c.DeliveredInTime -= int64(math.Round(float64(unstamped.copies) * float64(unstamped.inTime) / float64(unstamped.receipts)))
	}
	c.Expected = c.Delivered + c.Lost
	tally.Shares = l.shares()
	return tally, time.Duration(last)
}

func (l *Ledger) shares() []record.Share {
	var shares []record.Share
	for _, id := range slices.Sorted(maps.Keys(l.sinks)) {
		if s := l.sinks[id]; len(s.inboxes) > 1 {
			share := record.Share{Name: s.Name}
			for _, in := range s.inboxes {
				share.Received = append(share.Received, in.received)
			}
			shares = append(shares, share)
		}
	}
	return shares
}
