package ledger

import (
	"slices"

	"mqlab/loadgen/internal/spec"
)

// retained is one subscriber's account of retained messages. Its sink's shard guards it.
//
// A new subscription is owed the last retained message of each matching topic [MQTT-3.3.1-6]. A topic certainly has one
// once the broker has acknowledged a retained message to it, or has delivered one to this subscriber.
// A copy from any other topic is counted only if it arrives.
type retained struct {
	streams   []retainedStream
	topics    []retainedState // the state of each topic in the latest subscription; several streams may share a topic
	clearable []bool          // for each topic, whether a publisher may remove its retained message
	// awaited counts the topics whose message is owed, and copies counts the retained messages that have arrived.
	awaited, copies int64
}

type retainedStream struct {
	topic int // an index into topics, or -1 for a stream without retained messages
	// stored is how many of the stream's messages the broker had certainly accepted when the latest subscription began.
	// A copy of any but the last of those is stale.
	stored  int64
	reached int64 // one past the highest number that has arrived as a retained message
}

type retainedState uint8

const (
	uncertain retainedState = iota
	owed
	received
)

// clears reports whether a group may publish an empty retained message, which removes the topic's retained message [MQTT-3.3.1-10].
func clears(g *spec.Group) bool { return g.Retain && g.Text == "" && g.MinSize == 0 }

// newRetained returns nil for a sink that no retained message is for.
func (l *Ledger) newRetained(k *sink) *retained {
	retains := func(g *spec.Group) bool { return g.Retain }
	hasRetained := func(id uint32) bool { return slices.ContainsFunc(l.plan.Streams[id].Groups, retains) }
	if k.Name != "" || !slices.ContainsFunc(k.Streams, hasRetained) { // a shared subscription gets none (MQTT 5, 4.8.2)
		return nil
	}
	r, indexes := &retained{streams: make([]retainedStream, len(k.Streams))}, map[string]int{}
	for at, id := range k.Streams {
		r.streams[at].topic = -1
		if topic := l.plan.Streams[id].Topic; hasRetained(id) {
			if _, known := indexes[topic]; !known {
				indexes[topic] = len(indexes)
				r.topics, r.clearable = append(r.topics, uncertain), append(r.clearable, false)
			}
			i := indexes[topic]
			r.streams[at].topic, r.clearable[i] = i, r.clearable[i] || slices.ContainsFunc(l.plan.Streams[id].Groups, clears)
		}
	}
	return r
}

// Resubscribe records that a subscriber that has been away is about to make a new subscription. A resumed session makes none.
// Retained messages that the previous subscription still lacks stay missing. The publishers must be in the same ledger.
func (s *Subscriber) Resubscribe() {
	l, k, r := s.ledger, s.sink, s.retained
	if r == nil {
		if r = l.newRetained(k); r == nil {
			return
		}
	}
	acked := make([]int64, len(k.Streams))
	for at, id := range k.Streams {
		for _, source := range l.sources[id] {
			if _, n := source.counts(); source.publisher.client.Group.Retain {
				acked[at] += n
			}
		}
	}

	s.Lock()
	defer s.Unlock()
	s.retained, r.awaited = r, 0
	clear(r.topics)
	for at := range r.streams {
		if stream := &r.streams[at]; stream.topic >= 0 {
			stream.stored = max(acked[at], stream.reached, s.deliveredRetained(at))
			if stream.stored > 0 && !r.clearable[stream.topic] && r.topics[stream.topic] != owed {
				r.topics[stream.topic] = owed
				r.awaited++
			}
		}
	}
	k.shard.counts.RetainedExpected += r.awaited
	k.shard.counts.RetainedMissing += r.awaited
}

// deliveredRetained returns how many retained messages of a stream the broker must have accepted, given what it has delivered.
func (s *Subscriber) deliveredRetained(at int) int64 {
	stream := &s.ledger.plan.Streams[s.sink.Streams[at]]
	if stream.Stamped {
		return s.reached[at]
	}
	if slices.ContainsFunc(stream.Groups, func(g *spec.Group) bool { return !g.Retain }) {
		return 0 // without a stamp, every receipt may have come from a group that does not retain
	}
	return s.sink.trackers[at].next
}

// CancelResubscribe undoes Resubscribe, for a subscription that the broker did not accept.
func (s *Subscriber) CancelResubscribe() {
	s.Lock()
	defer s.Unlock()
	if r, counts := s.retained, &s.sink.shard.counts; r != nil {
		counts.RetainedExpected -= r.awaited
		counts.RetainedMissing -= r.awaited
		r.awaited = 0
		clear(r.topics)
	}
}

// AwaitedRetained returns how many retained messages the latest subscription is still owed,
// and a count that rises with each retained message that arrives.
func (s *Subscriber) AwaitedRetained() (awaited, copies int64) {
	s.Lock()
	defer s.Unlock()
	if s.retained == nil {
		return 0, 0
	}
	return s.retained.awaited, s.retained.copies
}

// recordRetained records a message with the retain flag.
func (s *Subscriber) recordRetained(at int, m *Receipt) {
	r, counts := s.retained, &s.sink.shard.counts
	if r == nil || r.streams[at].topic < 0 {
		return
	}
	stream := &r.streams[at]
	r.copies++
	stream.reached = max(stream.reached, m.Seq+1)
	if m.Stamped && m.Seq+1 < stream.stored {
		return
	}
	switch r.topics[stream.topic] {
	case owed:
		r.awaited--
		counts.RetainedMissing--
	case uncertain:
		counts.RetainedExpected++
	case received: // overlapping filters bring a copy each
	}
	r.topics[stream.topic] = received
}
