package ledger

import (
	"bytes"
	"slices"
	"sync/atomic"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

// sink is the account of a plan.Sink. Its shard guards the links and the inboxes.
type sink struct {
	*plan.Sink
	shard *shard
	// joined says that a member has subscribed. A sink that never did is owed nothing.
	joined atomic.Bool
	// links has an entry for each of the sink's streams.
	links   []link
	inboxes []*Inbox
	// churned says that a member has left, after which a broker may send again what it had not seen acknowledged.
	churned bool
}

// Inbox is one subscriber's messages. It implements driver.BatchInbox.
type Inbox struct {
	ledger *Ledger
	sink   *sink
	group  *spec.Group
	// reached is, for each link, one past the highest number that this subscriber has had. Order is promised to each alone.
	reached  []int64
	received int64
	// batches counts the calls that brought it messages of any kind.
	batches int64
	// retained is nil until the subscriber subscribes again to topics with retained messages.
	retained *retained
}

// Inbox opens the inbox of a subscriber in the plan. All members of a sink must be in one ledger.
func (l *Ledger) Inbox(client int) *Inbox {
	c := &l.plan.Clients[client]
	s := l.sinks[c.Sink]
	if s == nil {
		s = &sink{Sink: &l.plan.Sinks[c.Sink], shard: l.shards[c.Sink%len(l.shards)]}
		s.links = make([]link, len(s.Streams))
		l.sinks[c.Sink] = s
	}
	in := &Inbox{ledger: l, sink: s, group: c.Group, reached: make([]int64, len(s.links))}
	s.inboxes = append(s.inboxes, in)
	return in
}

// Join says that the broker has accepted the subscription.
func (in *Inbox) Join() { in.sink.joined.Store(true) }

// Activity returns a number that rises whenever messages arrive.
func (in *Inbox) Activity() int64 {
	in.sink.shard.mu.Lock()
	defer in.sink.shard.mu.Unlock()
	return in.batches
}

// Receive implements driver.Inbox.
func (in *Inbox) Receive(now int64, topic, payload []byte, flags driver.Flags) {
	in.ReceiveBatch(now, []driver.Delivery{{Topic: topic, Payload: payload, Flags: flags}})
}

// ReceiveBatch implements driver.BatchInbox.
func (in *Inbox) ReceiveBatch(now int64, batch []driver.Delivery) {
	l, shard := in.ledger, in.sink.shard
	now -= l.origin.Load()
	// A run of one publisher's messages is repaid at once, and outside the lock, as that may wake it.
	var creditor *stream
	var arrived int64
	shard.mu.Lock()
	in.batches++
	for i := range batch {
		from, n := in.check(now, &batch[i])
		if n == 0 || from.weight.Load() == 0 {
			continue
		}
		if arrived > 0 && (from != creditor || len(from.sources) > 1) {
			shard.mu.Unlock()
			creditor.repay(arrived)
			arrived = 0
			shard.mu.Lock()
		}
		creditor, arrived = from, arrived+n
	}
	shard.mu.Unlock()
	if arrived > 0 {
		creditor.repay(arrived)
	}
}

// check counts a message, and returns how many of which stream are thereby no longer on their way.
func (in *Inbox) check(now int64, m *driver.Delivery) (from *stream, arrived int64) {
	l, counts := in.ledger, &in.sink.shard.counts
	s, stamped, ours := l.identify(m.Topic, m.Payload)
	at, subscribed := in.sink.linkOf(s.stream)
	switch {
	case !ours, !stamped && m.Flags&driver.Retained != 0 && now < 0: // it only looks like ours: none has been sent yet
		counts.Foreign++
	case !subscribed:
		counts.Misrouted++
	case m.Flags&driver.Retained != 0 && in.sink.churned:
		counts.Repeated++
		in.enterRetained(at, s.seq)
	case stamped:
		return &l.streams[s.stream], in.enter(at, s, now, m.Flags)
	default:
		in.sink.links[at].next++
		if l.inTime(now) {
			in.sink.shard.unstampedInTime++
		}
		in.deliver(now)
		return &l.streams[s.stream], 1
	}
	return nil, 0
}

// identify finds the stream of a message, provided that its topic and every byte are as they were sent.
func (l *Ledger) identify(topic, payload []byte) (s stamp, stamped, ours bool) {
	if s, ok := readStamp(payload, l.key); ok && int(s.stream) < len(l.streams) {
		stream := &l.streams[s.stream]
		if stream.bodies != nil && stream.topic == string(topic) &&
			bytes.Equal(payload[spec.StampSize:], stream.bodies.of(s.stream, s.seq)) {
			return s, true, true
		}
	}
	if id, ok := l.plan.Unstamped[string(topic)]; ok {
		for _, group := range l.plan.Streams[id].Groups {
			if l.bodies[group].includes(payload) {
				return stamp{stream: id}, false, true
			}
		}
	}
	return stamp{}, false, false
}

func (s *sink) linkOf(stream uint32) (int, bool) {
	if len(s.Streams) > 0 {
		// Streams mostly run on without a break.
		if at := int(stream) - int(s.Streams[0]); at >= 0 && at < len(s.Streams) && s.Streams[at] == stream {
			return at, true
		}
	}
	return slices.BinarySearch(s.Streams, stream)
}

// enter checks off a stamped message, and returns how many messages are thereby no longer on their way.
func (in *Inbox) enter(at int, s stamp, now int64, flags driver.Flags) int64 {
	shard, link := in.sink.shard, &in.sink.links[at]
	redelivered := flags&driver.Redelivered != 0 && in.sink.churned
	next := link.next
	switch link.arrive(s.seq, &shard.gaps) {
	case tooLate:
		shard.counts.Unclassified++
		return 0
	case copied:
		if redelivered && in.group.QoS < 2 {
			shard.counts.Repeated++
		} else {
			link.holes.extra++
		}
		return 0
	case fresh:
	}
	if s.seq >= in.reached[at] {
		in.reached[at] = s.seq + 1
	} else if len(in.sink.inboxes) == 1 || !in.sink.churned { // what a leaving member hands back comes late by right
		shard.counts.OutOfOrder++
	}
	in.deliver(now)
	if latency := s.age(now); now-latency >= in.ledger.from {
		shard.latency.Record(latency)
	}
	if len(in.sink.inboxes) > 1 {
		return 1
	}
	return link.next - next // those that it overtook are most likely lost
}

func (in *Inbox) deliver(now int64) {
	shard := in.sink.shard
	in.received++
	shard.counts.Delivered++
	shard.last = max(shard.last, now)
	if in.ledger.inTime(now) {
		shard.counts.DeliveredInTime++
	}
}

func (s *stream) repay(messages int64) {
	source := 0
	if len(s.sources) > 1 {
		source = int(s.turn.Add(1) % uint32(len(s.sources)))
	}
	s.sources[source].outbox.repay(messages * s.weight.Load())
}
