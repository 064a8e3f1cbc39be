package ledger

// backlog is the account of the messages that the broker has kept for a subscriber that was offline. Its sink's shard guards it.
type backlog struct {
	// ends has, for each stream, the count of messages published before the return. It is zero where the broker keeps none.
	ends []int64
	// delivered counts those that have arrived since, and last is when the latest did.
	delivered, last int64
	// dueBack is when the subscriber's latest planned absence was to end, and backAt when it last subscribed again.
	// Only these are kept of a subscriber that does not go offline.
	dueBack, backAt int64
}

func (s *Subscriber) ensureBacklog() *backlog {
	if s.backlog == nil {
		s.backlog = &backlog{}
	}
	return s.backlog
}

// BeginReturn records that a subscriber that was offline is about to connect. What has been published and has not arrived is its backlog.
func (s *Subscriber) BeginReturn() {
	ends := make([]int64, len(s.sink.Streams))
	for at, sent := range s.sent() {
		if s.brokerKeeps(sent.Stream) {
			ends[at] = sent.Published
		}
	}
	s.Lock()
	defer s.Unlock()
	s.ensureBacklog().ends = ends
}

// guessDue returns when a message of the backlog that has no stamp was due, if its publisher kept one rate until the return.
func (s *Subscriber) guessDue(at int, seq int64) int64 {
	if s.backlog == nil || s.backlog.ends == nil || seq >= s.backlog.ends[at] {
		return 0
	}
	return int64((float64(seq) + 0.5) / float64(s.backlog.ends[at]) * float64(s.group.OfflineTo))
}

// Backlog returns how many messages of its backlog the subscriber has received, and when the last of them arrived.
func (s *Subscriber) Backlog() (delivered, last int64) {
	s.Lock()
	defer s.Unlock()
	if s.backlog == nil {
		return 0, 0
	}
	return s.backlog.delivered, s.backlog.last
}
