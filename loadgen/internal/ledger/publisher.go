package ledger

import (
	"cmp"
	"slices"
	"sync"

	"mqlab/loadgen/internal/plan"
)

// Publisher is the account of one publisher, which must take its topics in turn and have its messages acknowledged in order.
// Its methods and fields require its lock. The caller may guard its own state with that lock too, so that a batch needs only one.
type Publisher struct {
	*sync.Mutex
	ledger *Ledger
	shard  *shard
	client *plan.Client
	// Published counts the messages sent, and Due those that the scenario asks for. In a closed loop without a count they are equal.
	Due, Published, acked  int64
	abandoned, interrupted bool
	// unanswered is nil until a message awaits an acknowledgement.
	unanswered *unanswered
	// notes is nil until there is something to note.
	notes *notes
}

// notes is what only some publishers' accounts need.
type notes struct {
	// waived has, for each topic, the messages that need not arrive although they were acknowledged, and unknown
	// those of them that the broker never answered. Each is nil until there is one.
	waived, unknown [][]Range
	marks           []Mark
}

func (p *Publisher) ensureNotes() *notes {
	if p.notes == nil {
		p.notes = &notes{}
	}
	return p.notes
}

// AddPublisher opens the account of a publisher in the plan. due and dueInTime count the messages that the scenario
// asks of it, in all and in the measured phase.
func (l *Ledger) AddPublisher(client int, due, dueInTime int64) *Publisher {
	shard := l.shards[client%len(l.shards)]
	shard.counts.Due += due
	shard.counts.DueInTime += dueInTime
	p := &Publisher{Mutex: &shard.mu, ledger: l, shard: shard, client: &l.plan.Clients[client], Due: due}
	for topic, id := range p.client.Streams {
		l.sources[id] = append(l.sources[id], source{p, topic})
	}
	return p
}

// RecordPublished records that the next n messages were sent at now. n must be positive.
func (p *Publisher) RecordPublished(now, n int64) {
	shard, group := p.shard, p.client.Group
	if p.ledger.lossPeriod > 0 {
		p.mark(now)
	}
	if p.Published += n; p.Published > p.Due {
		shard.counts.Due += p.Published - p.Due
		p.Due = p.Published
	}
	shard.counts.Published += n
	shard.last = max(shard.last, now)
	if p.ledger.inTime(now) {
		shard.counts.PublishedInTime += n
		if group.Rate.Max {
			shard.counts.DueInTime += n
		}
	}
	if group.Acknowledged() {
		shard.unacked += n
	}
	if group.Retain {
		shard.counts.RetainedPublished += n
	}
}

// RecordLag records how late one message was sent, unless it belongs to the warm-up. The time before the publisher
// last reconnected is left out, since the generator did not cause that delay.
func (p *Publisher) RecordLag(now, due, reconnected int64) {
	if due >= p.ledger.from {
		p.shard.lag.Record(now - max(due, min(reconnected, now)))
	}
}

// RecordWindowWait records that a message that is due has to wait for an acknowledgement.
func (p *Publisher) RecordWindowWait() { p.shard.counts.WindowWaits++ }

// RecordFinalAck records when the publisher's very last message was acknowledged.
func (p *Publisher) RecordFinalAck(now int64) { p.shard.last = max(p.shard.last, now) }

// Abandon records that the publisher has lost its connection and will publish no more.
// Its unacknowledged messages may or may not arrive, and no longer count in Progress.Unacked.
func (p *Publisher) Abandon() {
	if !p.abandoned {
		p.shard.unacked -= p.Unacked()
	}
	p.abandoned = true
}

// Unacked returns how many messages await an acknowledgement. It is zero where the broker sends none.
func (p *Publisher) Unacked() int64 {
	if !p.client.Group.Acknowledged() {
		return 0
	}
	return p.Published - p.acked
}

// counts returns what the source has sent to its stream, and how many of the stream's messages the broker is known to have accepted
// or replaced. It takes the publisher's lock, so that these are consistent.
func (s source) counts() (sent Sent, accepted int64) {
	p := s.publisher
	p.Lock()
	defer p.Unlock()
	owed := p.Published
	if p.abandoned {
		owed -= p.Unacked()
	}
	n := cmp.Or(p.notes, &notes{})
	h := History{Marks: n.marks, Topic: int64(s.topic), Topics: int64(len(p.client.Streams))}
	sent = Sent{Stream: p.client.Streams[s.topic], Published: h.among(p.Published), Owed: h.among(owed), Interrupted: p.interrupted}
	if accepted = h.among(p.acked); n.marks != nil {
		sent.History = new(h)
	}
	if n.unknown != nil {
		sent.Unknown = slices.Clone(n.unknown[s.topic])
	}
	if n.waived != nil {
		sent.Waived = slices.Clone(n.waived[s.topic])
		if i := firstEndingAfter(sent.Waived, accepted-1); i < len(sent.Waived) {
			accepted = min(accepted, sent.Waived[i].From)
		}
	}
	return sent, accepted
}
