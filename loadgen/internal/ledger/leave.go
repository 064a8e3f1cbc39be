package ledger

import (
	"slices"

	"mqlab/loadgen/internal/spec"
)

// Leave is a subscriber's planned absence. Its publishers must be in the same ledger.
//
// What was published before it began to leave must arrive, and so must what is published once it has subscribed again.
// What lies between must arrive only where the broker has promised to keep it.
type Leave struct {
	inbox *Inbox
	// cut is, for each link, how much had been published, or has gone by since.
	cut []int64
}

// Leave begins an absence. The subscriber should stay while any message is Awaited.
func (in *Inbox) Leave() Leave {
	v := Leave{inbox: in, cut: in.published()}
	in.sink.shard.mu.Lock()
	defer in.sink.shard.mu.Unlock()
	in.sink.churned = true
	return v
}

func (in *Inbox) published() []int64 {
	counts := make([]int64, len(in.sink.Streams))
	for at, id := range in.sink.Streams {
		counts[at] = in.ledger.streams[id].sent(id).Published
	}
	return counts
}

// Awaited returns how many messages have yet to come that the broker would not keep for the subscriber.
// One that a later message has overtaken is not worth waiting for, and the absence does not excuse it.
func (v Leave) Awaited() int64 {
	in := v.inbox
	in.sink.shard.mu.Lock()
	defer in.sink.shard.mu.Unlock()
	var awaited int64
	for at, id := range in.sink.Streams {
		stamped := in.ledger.streams[id].bodies != nil
		switch next := in.sink.links[at].next; {
		case in.keeps(id):
		case stamped && len(in.sink.inboxes) == 1:
			v.cut[at] = max(v.cut[at], next)
			awaited += v.cut[at] - next
		case stamped && in.reached[at] > v.cut[at]: // what is missing can only be on its way to another member
		default:
			awaited += in.ledger.balance(in.sink, at, Sent{Published: v.cut[at], Owed: v.cut[at]}).missing
		}
	}
	return awaited
}

// End ends the absence, once the subscription is accepted again.
// A closed loop gets back the room that the excused messages took up.
func (v Leave) End() {
	in := v.inbox
	published := in.published()
	before := in.missing(published)
	v.excuse(published)
	for at, after := range in.missing(published) {
		if s := &in.ledger.streams[in.sink.Streams[at]]; after < before[at] && !in.keeps(in.sink.Streams[at]) {
			for range s.sources {
				s.repay((before[at] - after + int64(len(s.sources)) - 1) / int64(len(s.sources)))
			}
		}
	}
}

// missing returns, for each link, how many of so many messages must still come.
func (in *Inbox) missing(published []int64) []int64 {
	in.sink.shard.mu.Lock()
	defer in.sink.shard.mu.Unlock()
	missing := make([]int64, len(published))
	for at, n := range published {
		missing[at] = in.ledger.balance(in.sink, at, Sent{Published: n, Owed: n}).missing
	}
	return missing
}

// Forever ends the absence of a subscriber that could not return.
// Where it has the sink to itself, what the broker still keeps for it can never arrive, and is not lost.
func (v Leave) Forever() {
	const all = 1 << seqBits
	v.excuse(slices.Repeat([]int64{all}, len(v.cut)))
	in := v.inbox
	in.sink.shard.mu.Lock()
	defer in.sink.shard.mu.Unlock()
	for at, id := range in.sink.Streams {
		if len(in.sink.inboxes) == 1 && in.keeps(id) {
			in.excuse(at, in.sink.links[at].next, all)
		}
	}
}

func (v Leave) excuse(published []int64) {
	in := v.inbox
	in.sink.shard.mu.Lock()
	defer in.sink.shard.mu.Unlock()
	for at, id := range in.sink.Streams {
		if !in.keeps(id) {
			in.excuse(at, v.cut[at], published[at])
		}
	}
}

// excuse says that a link's messages from one number up to another need not come.
func (in *Inbox) excuse(at int, from, to int64) {
	if link := &in.sink.links[at]; in.ledger.streams[in.sink.Streams[at]].bodies != nil {
		link.excuse(from, to, &in.sink.shard.gaps)
	} else {
		link.ensureHoles().excused += to - from
	}
}

// keeps reports whether the broker must keep a stream's messages for the subscriber while it is away.
func (in *Inbox) keeps(stream uint32) bool {
	p := in.ledger.plan
	if p.Load.Protocol == spec.AMQP {
		return in.group.Queue != "" && in.group.AckEvery > 0
	}
	for _, publisher := range p.Streams[stream].Groups {
		if publisher.QoS == 0 {
			return false
		}
	}
	return in.group.Persistent && in.group.QoS > 0
}
