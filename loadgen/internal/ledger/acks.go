package ledger

import "slices"

// unanswered is what a publisher remembers of the messages that await an acknowledgement.
type unanswered struct {
	// runs, from head on, has their due times in order.
	runs []dueRun
	head int
	// refused has, in order, the numbers of those that the broker has already refused.
	refused []int64
}

// dueRun is a number of consecutive messages with one due time.
type dueRun struct{ due, count int64 }

// RecordDue records the due time of the next message, which the broker will acknowledge.
func (p *Publisher) RecordDue(due int64) {
	if p.unanswered == nil {
		p.unanswered = &unanswered{}
	}
	u := p.unanswered
	if last := len(u.runs) - 1; last >= u.head && u.runs[last].due == due {
		u.runs[last].count++
		return
	}
	if len(u.runs) == cap(u.runs) && u.head > len(u.runs)/2 {
		u.runs, u.head = u.runs[:copy(u.runs, u.runs[u.head:])], 0
	}
	u.runs = append(u.runs, dueRun{due, 1})
}

// RecordAcked records that the broker has answered the n oldest unacknowledged messages by now. It may follow Abandon.
func (p *Publisher) RecordAcked(now, n int64) {
	u, number := p.unanswered, p.acked
	p.acked += n
	p.shard.acked += n
	if !p.abandoned {
		p.shard.unacked -= n
	}
	for u != nil && number < p.acked && u.head < len(u.runs) {
		run := &u.runs[u.head]
		count := min(run.count, p.acked-number)
		number += count
		refused, _ := slices.BinarySearch(u.refused, number)
		accepted := count - int64(refused)
		if u.refused = u.refused[refused:]; run.due >= p.ledger.from && accepted > 0 {
			p.shard.ack.recordMany(now-run.due, accepted)
		}
		if p.shard.counts.Acknowledged += accepted; p.ledger.inTime(now) {
			p.shard.counts.AcknowledgedInTime += accepted
		}
		if run.count -= count; run.count == 0 {
			u.head++
		}
	}
}

// RecordRefused records that the broker has refused the unacknowledged message at a position, from 0. RecordAcked must cover it later.
// It returns the message's stream.
func (p *Publisher) RecordRefused(position int64) (stream uint32) {
	number := p.acked + position
	if u := p.unanswered; u != nil {
		at, again := slices.BinarySearch(u.refused, number)
		if again { // it was refused, and then sent again with the older messages
			return p.client.Streams[number%int64(len(p.client.Streams))]
		}
		u.refused = slices.Insert(u.refused, at, number)
	}
	p.shard.counts.Refused++
	return p.waive(number)
}

// waive records that one of the publisher's messages need not arrive, and returns its stream.
func (p *Publisher) waive(number int64) (stream uint32) {
	return p.addTo(&p.ensureNotes().waived, number)
}

// addTo adds one of the publisher's messages to the ranges of its topic, and returns its stream.
func (p *Publisher) addTo(byTopic *[][]Range, number int64) (stream uint32) {
	topics := int64(len(p.client.Streams))
	if *byTopic == nil {
		*byTopic = make([][]Range, topics)
	}
	ranges := &(*byTopic)[number%topics]
	*ranges = withNumber(*ranges, number/topics)
	return p.client.Streams[number%topics]
}
