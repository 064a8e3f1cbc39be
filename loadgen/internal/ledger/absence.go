package ledger

// Absence is the account of a subscriber's absence. The publishers of the streams that it may excuse must be in the same ledger.
//
// Messages published before the subscriber began to leave must arrive, and so must those published once it has subscribed again.
// Those in between are excused, unless the broker has promised to keep them.
type Absence struct {
	subscriber *Subscriber
	// from is, for each stream, the first number that may be excused: the count published when the absence began,
	// or one past a higher number that has been received since.
	from []int64
	// unplanned says that the subscriber lost its connection; see BeginInterruption.
	unplanned bool
}

// BeginAbsence records that the subscriber is about to leave. It should stay connected while any message is Awaited.
func (s *Subscriber) BeginAbsence() *Absence {
	a := &Absence{subscriber: s, from: make([]int64, len(s.sink.Streams))}
	for at, id := range s.sink.Streams {
		a.from[at] = s.ledger.sent(id).Published
	}
	s.Lock()
	defer s.Unlock()
	s.sink.churned = true
	return a
}

// sent returns what has been published to each of the subscriber's streams. It takes the publishers' locks.
func (s *Subscriber) sent() []Sent {
	all := make([]Sent, len(s.sink.Streams))
	for at, id := range s.sink.Streams {
		all[at] = s.ledger.sent(id)
	}
	return all
}

// Awaited returns how many messages have yet to arrive that the broker would not keep for the subscriber.
// A message that a later one has overtaken is not awaited, and the absence does not excuse it.
func (a *Absence) Awaited() (awaited int64) {
	s := a.subscriber
	waived := func(int) []Range { return nil }
	if s.ledger.mayWaive {
		sent := s.sent()
		waived = func(at int) []Range { return sent[at].Waived }
	}
	s.Lock()
	defer s.Unlock()
	for at, id := range s.sink.Streams {
		switch stamped, next := s.ledger.plan.Streams[id].Stamped, s.sink.trackers[at].next; {
		case s.brokerKeeps(id):
		case stamped && len(s.sink.members) == 1:
			a.from[at] = max(a.from[at], next)
			awaited += a.from[at] - next - countBetween(waived(at), next, a.from[at])
		case stamped && s.reached[at] > a.from[at]: // what is missing can only be on its way to another member
		default:
			awaited += s.missing(at, a.from[at], waived(at))
		}
	}
	return awaited
}

// End ends the absence, once the subscription is accepted again.
// It returns, for each stream of the subscriber's sink, how many missing messages it has excused.
func (a *Absence) End() (excused []int64) {
	s := a.subscriber
	all := s.sent()
	excused = make([]int64, len(all))
	s.Lock()
	defer s.Unlock()
	for at, sent := range all {
		if !a.keeps(sent.Stream) {
			before := s.missing(at, sent.Published, sent.Waived)
			s.excuse(at, a.from[at], sent.Published)
			excused[at] = before - s.missing(at, sent.Published, sent.Waived)
		}
	}
	return excused
}

// EndWithoutReturn ends the absence of a subscriber that could not connect again.
// If it left as planned and is its sink's only member, what the broker still keeps for it can never arrive, and does not count as lost.
func (a *Absence) EndWithoutReturn() {
	const all = 1 << 40 // more messages than a stream can have
	s := a.subscriber
	s.Lock()
	defer s.Unlock()
	for at, id := range s.sink.Streams {
		if !a.keeps(id) {
			s.excuse(at, a.from[at], all)
		} else if len(s.sink.members) == 1 && !a.unplanned {
			s.excuse(at, s.sink.trackers[at].next, all)
		}
	}
}

// missing returns how many of a stream's first n messages must still arrive.
func (s *Subscriber) missing(at int, n int64, waived []Range) int64 {
	return s.ledger.balance(s.sink, at, Sent{Published: n, Owed: n, Waived: waived}).missing
}

// excuse records that a stream's messages from one number up to another need not arrive.
func (s *Subscriber) excuse(at int, from, to int64) {
	if tracker := &s.sink.trackers[at]; s.ledger.plan.Streams[s.sink.Streams[at]].Stamped {
		tracker.excuse(from, to, &s.sink.shard.gaps)
	} else {
		tracker.ensureAnomalies().excused += max(0, to-from)
	}
}

// brokerKeeps reports whether the broker must keep a stream's messages for the subscriber while it is away as planned.
func (s *Subscriber) brokerKeeps(stream uint32) bool {
	return s.ledger.plan.KeptWhileAway(s.group, stream)
}
