package ledger

import (
	"slices"

	"mqlab/loadgen/internal/spec"
)

// retained is one subscriber's account of retained messages. Its sink's shard guards it.
//
// A new subscription is owed the last retained message of each matching topic [MQTT-3.3.1-6]. A topic surely has one
// once the broker has acknowledged a retained message to it, or has delivered one to this subscriber.
// A copy from any other topic is counted only if it comes.
type retained struct {
	links []retainedLink
	// topics has the state of each topic in the latest subscription. Several links may share a topic.
	topics []retainedState
	// awaited counts the topics that are owed, and copies every retained message that has come.
	awaited, copies int64
}

type retainedLink struct {
	// topic is a place in topics, or -1 for a stream without retained messages.
	topic int
	// stored is how many of the stream's messages the broker had surely taken when the latest subscription began.
	// A copy of any but the last of those is stale.
	stored int64
	// copied is one past the highest number that has come as a retained message.
	copied int64
}

type retainedState uint8

const (
	uncertain retainedState = iota
	owed
	received
)

func retains(g *spec.Group) bool { return g.Retain }

// clears reports whether a group may publish an empty retained message, which removes the topic's [MQTT-3.3.1-10].
func clears(g *spec.Group) bool { return g.Retain && g.Text == "" && g.MinSize == 0 }

// newRetained returns nil for a sink that no retained message is for.
func (l *Ledger) newRetained(s *sink) *retained {
	hasRetained := func(id uint32) bool { return slices.ContainsFunc(l.plan.Streams[id].Groups, retains) }
	if s.Name != "" || !slices.ContainsFunc(s.Streams, hasRetained) { // a shared subscription gets none (MQTT 5, 4.8.2)
		return nil
	}
	r, places := &retained{links: make([]retainedLink, len(s.Streams))}, map[string]int{}
	for at, id := range s.Streams {
		r.links[at].topic = -1
		if topic := l.streams[id].topic; hasRetained(id) {
			if _, known := places[topic]; !known {
				places[topic] = len(places)
			}
			r.links[at].topic = places[topic]
		}
	}
	r.topics = make([]retainedState, len(places))
	return r
}

// Resubscribe says that a subscriber that has been away is about to make a new subscription, which a resumed session
// does not. What the subscription before it still lacks stays missing. The publishers must be in the same ledger.
func (in *Inbox) Resubscribe() {
	l, s := in.ledger, in.sink
	r := in.retained
	if r == nil {
		if r = l.newRetained(s); r == nil {
			return
		}
	}
	acked := make([]int64, len(s.Streams))
	for at, id := range s.Streams {
		for _, source := range l.streams[id].sources {
			if source.outbox.client.Group.Retain {
				acked[at] += source.outbox.ackedOn(source.topic)
			}
		}
	}

	s.shard.mu.Lock()
	defer s.shard.mu.Unlock()
	in.retained, r.awaited = r, 0
	clear(r.topics)
	for at := range r.links {
		if link := &r.links[at]; link.topic >= 0 {
			if link.stored = max(acked[at], link.copied, in.deliveredRetained(at)); link.stored > 0 {
				r.topics[link.topic] = owed
			}
		}
	}
	for at, id := range s.Streams {
		if slices.ContainsFunc(l.plan.Streams[id].Groups, clears) {
			r.topics[r.links[at].topic] = uncertain
		}
	}
	for _, state := range r.topics {
		if state == owed {
			r.awaited++
		}
	}
	s.shard.counts.RetainedExpected += r.awaited
	s.shard.counts.RetainedMissing += r.awaited
}

// deliveredRetained returns how many retained messages of a link the broker must have taken, given what it has delivered.
func (in *Inbox) deliveredRetained(at int) int64 {
	id := in.sink.Streams[at]
	if in.ledger.streams[id].bodies != nil {
		return in.reached[at]
	}
	for _, g := range in.ledger.plan.Streams[id].Groups {
		if !g.Retain {
			return 0 // without a stamp, every receipt may have been this group's
		}
	}
	return in.sink.links[at].next
}

// CancelResubscribe takes back Resubscribe, for a subscription that the broker did not accept.
func (in *Inbox) CancelResubscribe() {
	shard := in.sink.shard
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if r := in.retained; r != nil {
		shard.counts.RetainedExpected -= r.awaited
		shard.counts.RetainedMissing -= r.awaited
		r.awaited = 0
		clear(r.topics)
	}
}

// AwaitedRetained returns how many retained messages the latest subscription is still owed,
// and a count that rises with each retained message that comes.
func (in *Inbox) AwaitedRetained() (awaited, copies int64) {
	in.sink.shard.mu.Lock()
	defer in.sink.shard.mu.Unlock()
	if in.retained == nil {
		return 0, 0
	}
	return in.retained.awaited, in.retained.copies
}

// enterRetained checks off a message with the retain flag. seq is zero for one without a stamp.
func (in *Inbox) enterRetained(at int, seq int64) {
	r, counts := in.retained, &in.sink.shard.counts
	if r == nil || r.links[at].topic < 0 {
		return
	}
	link := &r.links[at]
	r.copies++
	link.copied = max(link.copied, seq+1)
	if stamped := in.ledger.streams[in.sink.Streams[at]].bodies != nil; stamped && seq+1 < link.stored {
		return
	}
	switch r.topics[link.topic] {
	case owed:
		r.awaited--
		counts.RetainedMissing--
	case uncertain:
		counts.RetainedExpected++
	case received: // overlapping filters bring a copy each
	}
	r.topics[link.topic] = received
}
