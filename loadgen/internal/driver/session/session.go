// Package session holds the client's half of an MQTT session, which outlives its connections and follows it from node to node.
package session

import "sync"

// Session is safe for concurrent use. The zero value is a new session that sends nothing again.
type Session struct {
	mu sync.Mutex
	// flows is nil until there is something to keep in it, so that an idle client's session stays small.
	flows *flows
	// resends does not change; see NewResending.
	resends                            bool
	subscribed, unfinished, connecting bool
}

// flows holds the messages whose exchange of packets is not complete.
type flows struct {
	// unreleased has the QoS 2 messages that were delivered and that the broker has not yet released.
	unreleased map[uint16]certainty
	outbound
}

// certainty says whether the broker is known to still have the session in which it sent a message.
type certainty bool

const certain, doubtful certainty = true, false

func (s *Session) ensureFlows() *flows {
	if s.flows == nil {
		s.flows = &flows{map[uint16]certainty{}, outbound{released: map[uint16]struct{}{}}}
	}
	return s.flows
}

// Connect notes that a CONNECT is about to be sent, and reports whether it must ask for a new session.
func (s *Session) Connect() (startAnew bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// If the last CONNECT had no answer, it may have made a new session, which the broker would now say that it has kept.
	if s.connecting {
		s.subscribed = false
		for id := range s.ensureFlows().unreleased {
			s.flows.unreleased[id] = doubtful
		}
	}
	s.connecting = true
	return s.unfinished
}

// Begin notes that the broker has accepted the connection, and whether it has kept the session.
func (s *Session) Begin(resumed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.connecting = false; !resumed {
		s.flows, s.subscribed, s.unfinished = nil, false, false
	} else if s.flows != nil {
		s.flows.answered = nil
	}
}

// HasSubscriptions reports whether the broker has kept the client's subscriptions. Subscribing again would deliver the
// retained messages again, and the SUBACK would wait behind the session's whole backlog.
func (s *Session) HasSubscriptions() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.subscribed
}

// MarkSubscribed notes that the broker has granted all the client's filters.
func (s *Session) MarkSubscribed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.subscribed = true
}

// MarkReceived notes a QoS 2 message, and reports whether it is new [MQTT-4.3.3-2]. dup is the packet's DUP flag.
func (s *Session) MarkReceived(id uint16, dup bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	unreleased := s.ensureFlows().unreleased
	earlier, known := unreleased[id]
	unreleased[id] = certain
	return !known || earlier == doubtful && !dup
}

// Release notes a PUBREL from the broker.
func (s *Session) Release(id uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.ensureFlows().unreleased, id)
}

// Abandon notes that a publisher's connection ended with messages unacknowledged. Unless they are sent again, the
// next connection starts a new session: in the old one the broker would drop new QoS 2 messages as repeats of those.
func (s *Session) Abandon() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unfinished = !s.resends
}
