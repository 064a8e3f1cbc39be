package ledger

import (
	"slices"
	"sync"
	"sync/atomic"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

// sink is the account of a plan.Sink. Its shard guards it and its members.
type sink struct {
	*plan.Sink
	shard *shard
	// joined says that a member has subscribed. The broker owes no message to a sink that never joined.
	joined atomic.Bool
	// churned says that a member has left, after which a broker may send again what it had not seen acknowledged.
	churned bool
	// interrupted says that a member has lost its connection, and was to reconnect.
	interrupted bool
	// buildsBacklog says that all members go offline, and that the broker keeps their messages. A closed loop does not wait for such a sink.
	buildsBacklog bool
	// trackers has an entry for each of the sink's streams. An index into the two is called "at".
	trackers []tracker
	members  []*Subscriber
}

// find returns the index of a stream among the sink's, if it has that stream.
func (k *sink) find(stream uint32) (at int, found bool) {
	// A sink's streams are usually consecutive, which saves the search.
	if len(k.Streams) > 0 {
		if at = int(stream) - int(k.Streams[0]); uint(at) < uint(len(k.Streams)) && k.Streams[at] == stream {
			return at, true
		}
	}
	return slices.BinarySearch(k.Streams, stream)
}

// Subscriber is the account of one subscriber. Record, RecordForeign and RecordWill require its lock, so that a batch takes it only once.
// The other methods must be called without it.
type Subscriber struct {
	*sync.Mutex
	ledger *Ledger
	sink   *sink
	group  *spec.Group
	// reached is, for each stream, one past the highest number that this subscriber has received.
	// A broker promises order to each member of a sink separately.
	reached  []int64
	received int64
	retained *retained // nil until the subscriber subscribes again to topics with retained messages
	backlog  *backlog  // nil until the subscriber returns from a planned absence
}

// AddSubscriber opens the account of a subscriber in the plan. All members of a sink must be in one ledger.
func (l *Ledger) AddSubscriber(client int) *Subscriber {
	c := &l.plan.Clients[client]
	k := l.sinks[c.Sink]
	if k == nil {
		k = &sink{Sink: &l.plan.Sinks[c.Sink], shard: l.shards[c.Sink%len(l.shards)], buildsBacklog: true}
		k.trackers = make([]tracker, len(k.Streams))
		l.sinks[c.Sink] = k
	}
	s := &Subscriber{Mutex: &k.shard.mu, ledger: l, sink: k, group: c.Group, reached: make([]int64, len(k.Streams))}
	k.members, k.buildsBacklog = append(k.members, s), k.buildsBacklog && c.Group.OfflineTo > 0 && l.plan.OutlivesConnection(c.Group)
	return s
}

// Join records that the broker has accepted the subscription.
func (s *Subscriber) Join() { s.sink.joined.Store(true) }

// Receipt describes a received message that belongs to one of the plan's streams.
type Receipt struct {
	Stream                         uint32
	Seq, Due                       int64 // zero unless the message is Stamped
	Stamped, Retained, Redelivered bool
}

// RecordForeign records a received message that belongs to none of the plan's streams.
func (s *Subscriber) RecordForeign(now int64, retained bool) {
	counts := &s.sink.shard.counts
	if counts.Foreign++; s.ledger.inTime(now) && !retained {
		counts.ForeignInTime++
	}
}

// HoldsBackClosedLoops reports whether a publisher at rate max waits for its messages to reach this subscriber's sink.
func (s *Subscriber) HoldsBackClosedLoops() bool { return !s.sink.buildsBacklog }

// Record records a message that was received at now. It returns how many of the stream's messages are no longer in flight
// to the sink as a result: this one, and any that it has overtaken.
func (s *Subscriber) Record(now int64, r *Receipt) (completed int64) {
	shard := s.sink.shard
	at, subscribed := s.sink.find(r.Stream)
	switch {
	case r.Retained && !r.Stamped && now < 0: // it only looks like ours, since nothing has been published yet
		shard.counts.Foreign++
	case !subscribed:
		shard.counts.Misrouted++
	case r.Retained && s.sink.churned:
		shard.counts.Repeated++
		s.recordRetained(at, r)
		if r.Stamped && s.sink.interrupted { // if this is the only copy, the message is still not lost
			s.excuse(at, r.Seq, r.Seq+1)
		}
	case r.Stamped:
		return s.recordStamped(now, at, r)
	default:
		seq := s.sink.trackers[at].next
		s.sink.trackers[at].next++
		if s.recordDelivered(now, at, seq, s.guessDue(at, seq)) {
			shard.unstampedInTime++
		}
		return 1
	}
	return 0
}

func (s *Subscriber) recordStamped(now int64, at int, r *Receipt) (completed int64) {
	shard, tracker, shared := s.sink.shard, &s.sink.trackers[at], len(s.sink.members) > 1
	next := tracker.next
	arrival := tracker.arrive(r.Seq, &shard.gaps)
	switch arrival {
	case tooLate:
		shard.counts.Unclassified++
		return 0
	case duplicate:
		if !s.mayRepeat(r.Redelivered) {
			tracker.anomalies.extra++
		} else if shard.counts.Repeated++; shard.activity != nil {
			shard.counts.Redelivered++
		}
		return 0
	case firstCopy, excusedCopy:
	}
	if r.Seq >= s.reached[at] {
		s.reached[at] = r.Seq + 1
	} else if !s.mayComeLate(arrival, r.Redelivered) {
		shard.counts.OutOfOrder++
	}
	if shard.activity != nil {
		shard.activity.noteArrived(r.Due, s.presentFrom(), now)
	}
	s.recordDelivered(now, at, r.Seq, r.Due)
	if r.Due >= s.ledger.from {
		shard.latency.Record(now - r.Due)
	}
	if shared {
		return 1
	}
	return tracker.next - next // the messages that it overtook are most likely lost
}

// mayComeLate reports whether a message may follow a later one: if a member of a shared sink or an AMQP consumer had it when it left,
// and the broker has taken it back, or if it was first sent while the subscriber had lost its connection.
func (s *Subscriber) mayComeLate(a arrival, redelivered bool) bool {
	requeued := redelivered && s.ledger.plan.Load.Protocol == spec.AMQP
	return s.sink.churned && len(s.sink.members) > 1 || s.sink.interrupted && (a == excusedCopy || requeued)
}

// mayRepeat reports whether the protocol allows a second copy of a message.
func (s *Subscriber) mayRepeat(redelivered bool) bool {
	return redelivered && s.sink.churned && s.group.QoS < 2
}

// recordDelivered reports whether the delivery counts in the rate. One of the warm-up that was kept for an offline subscriber does not.
// Other messages that arrive after the warm-up's end make up for those that arrive after the end of publishing.
func (s *Subscriber) recordDelivered(now int64, at int, seq, due int64) (inTime bool) {
	shard, inTime := s.sink.shard, s.ledger.inTime(now)
	if b := s.backlog; b != nil && b.ends != nil && seq < b.ends[at] {
		b.delivered, b.last, inTime = b.delivered+1, now, inTime && due >= s.ledger.from
	}
	if shard.activity != nil {
		shard.activity.noteDelivered(now)
	}
	s.received++
	shard.counts.Delivered++
	shard.last = max(shard.last, now)
	if inTime {
		shard.counts.DeliveredInTime++
	}
	return inTime
}
