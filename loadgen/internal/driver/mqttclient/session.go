package mqttclient

import (
	"sync"

	"mqlab/loadgen/internal/driver"
)

// Session is the client's half of an MQTT session. It is safe for concurrent use.
type Session struct {
	mu sync.Mutex
	// unreleased has the QoS 2 messages that were delivered and that the broker has not yet released.
	unreleased             map[uint16]struct{}
	subscribed, unfinished bool
}

// hasSubscriptions reports whether the broker has kept the client's subscriptions. Subscribing again would deliver the
// retained messages again, and the SUBACK would wait behind the session's whole backlog.
func (s *Session) hasSubscriptions() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.subscribed
}

func (s *Session) markSubscribed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.subscribed = true
}

// MarkReceived notes a QoS 2 message, and reports whether it is new [MQTT-4.3.3-2].
func (s *Session) MarkReceived(id uint16) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unreleased == nil {
		s.unreleased = map[uint16]struct{}{}
	}
	before := len(s.unreleased)
	s.unreleased[id] = struct{}{}
	return len(s.unreleased) > before
}

// Release notes a PUBREL.
func (s *Session) Release(id uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.unreleased, id)
}

// Abandon notes that a publisher's connection ended with messages unacknowledged. They are never sent again, so the
// next connection starts a new session: in the old one the broker would drop new QoS 2 messages as repeats of those.
func (s *Session) Abandon() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unfinished = true
}

func (s *Session) abandoned() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.unfinished
}

func (s *Session) begin(resumed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !resumed {
		s.unreleased, s.subscribed, s.unfinished = nil, false, false
	}
}

// Sessions keeps persistent clients' sessions between their connections. It is safe for concurrent use.
type Sessions struct {
	mu   sync.Mutex
	byID map[string]*Session
}

// Of returns the session for a client's next connection.
func (all *Sessions) Of(c *driver.Client) *Session {
	if !c.Group.Persistent {
		return &Session{}
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.byID == nil {
		all.byID = map[string]*Session{}
	}
	if all.byID[c.ID] == nil {
		all.byID[c.ID] = &Session{}
	}
	return all.byID[c.ID]
}

// Drop discards the clients' sessions.
func (all *Sessions) Drop(clients []*driver.Client) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, c := range clients {
		delete(all.byID, c.ID)
	}
}
