package mqtt

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/broker/internal/auth"
	wire "mqlab/internal/wire/mqtt"
)

// neverExpires is the expiry interval of a session that does not expire.
const neverExpires = math.MaxUint32

// A session's status tells publishers, without a lock, whether they may add to it.
const (
	online uint32 = iota
	congested
	offline
	ended // an ended session has no subscriptions
)

// A session is the state of one client identifier. The fields that a delivery needs come first, so that they share a cache line.
type session struct {
	mu       sync.Mutex
	status   atomic.Uint32 // changed under mu
	expiry   uint32        // how many seconds the session outlives its connection
	outbound outbound      // zero while offline
	outbox   *outbox       // allocated for the first message that is queued or in flight
	server   *Server
	waiters  []*client // publishers that are blocked until the congestion ends
	excess   int       // bytes admitted since the session became congested

	id     string
	serial uint64
	access *auth.Access

	lists []*subscriberList // its subscriptions; guarded by router.mu

	// Guarded by Server.mu.
	offlineState *offlineState
	takeovers    []connectRequest // new connections that wait for the current one to close

	// unreleased holds the QoS 2 identifiers that have been routed and await PUBREL. It belongs to the connected client.
	unreleased map[uint16]struct{}
}

// An offlineState holds the will and the timers of an offline session. They are cancelled if the client reconnects.
type offlineState struct {
	will                   *will
	willTimer, expiryTimer *time.Timer
}

func (a *offlineState) cancel() {
	if a == nil {
		return
	}
	for _, timer := range []*time.Timer{a.willTimer, a.expiryTimer} {
		if timer != nil {
			timer.Stop()
		}
	}
}

// attach finds or creates the requested session and sends the CONNACK. It returns nil if the request must wait for a takeover.
func (s *Server) attach(r connectRequest) (*session, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := s.sessions[r.id]
	if found == nil && r.expiry > 0 && s.count.offlineSessions.Load() >= int64(s.config.MaxOfflineSessions) {
		return nil, &refusal{wire.QuotaExceeded, "too many sessions are offline", s.count.sessionsRefused}
	}
	if found != nil && found.offlineState == nil {
		found.takeovers = append(found.takeovers, r)
		old := found.outbound.client
		old.conn.Run(func() { old.closeWithReason(wire.SessionTakenOver) }) // [MQTT-3.1.4-2]
		return nil, nil
	}
	// Another user must not inherit messages that the ACL would keep from it.
	if found != nil && (r.cleanStart || found.access.User() != r.access.User()) {
		s.end(found) // [MQTT-3.1.2-6]
		found = nil
	}
	r.client.conn.Write(r.connack(found != nil))
	if found == nil {
		s.serial++
		found = &session{server: s, id: r.id, serial: s.serial, access: r.access, outbound: r.outbound, expiry: r.expiry}
		s.sessions[r.id] = found
		s.count.sessions.Add(1)
		return found, nil
	}
	found.offlineState.cancel() // a delayed will is never sent [MQTT5-3.1.3-9]
	found.offlineState = nil
	s.offline.remove(found)
	s.count.offlineSessions.Add(-1)
	found.mu.Lock()
	defer found.mu.Unlock()
	s.count.offlineBytes.Add(-int64(found.outbox.size()))
	found.outbound, found.expiry = r.outbound, r.expiry
	found.outbox.rewind()
	found.status.Store(online)
	return found, nil
}

// detach takes a session offline, and sends or schedules its will and schedules its expiry.
func (s *Server) detach(session *session, will *will) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A session that ends here never has the status offline, because its backlog could then cause a message to be refused.
	expiry, status := session.expiry, offline
	if expiry == 0 {
		s.router.unsubscribeAll(session)
		status = ended
	} else {
		s.offline.add(session)
	}
	session.mu.Lock()
	session.outbound = outbound{}
	session.endCongestion(status)
	if status == offline {
		s.count.offlineBytes.Add(int64(session.outbox.size()))
	}
	session.mu.Unlock()

	state := &offlineState{will: will}
	session.offlineState = state
	s.count.offlineSessions.Add(1)
	later := func(seconds uint32, act func()) *time.Timer {
		return time.AfterFunc(time.Duration(seconds)*time.Second, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			if session.offlineState == state {
				act()
			}
		})
	}
	if expiry == 0 {
		s.end(session)
	} else if expiry != neverExpires {
		state.expiryTimer = later(expiry, func() { s.end(session) })
	}
	if state.will != nil && will.delay > 0 {
		state.willTimer = later(will.delay, func() { s.sendWill(session) })
	} else if state.will != nil {
		s.sendWill(session)
	}
	for _, r := range session.takeovers {
		r.client.conn.Run(r.acquireSession)
	}
	session.takeovers = nil
}

// end deletes an offline session, and sends its will if that was still delayed. The caller holds s.mu.
func (s *Server) end(session *session) {
	delete(s.sessions, session.id)
	s.offline.remove(session)
	s.count.sessions.Add(-1)
	s.count.offlineSessions.Add(-1)
	s.router.unsubscribeAll(session)

	session.mu.Lock()
	box := session.outbox
	if session.outbox = nil; session.status.Swap(ended) == offline {
		s.count.offlineBytes.Add(-int64(box.size()))
	}
	session.mu.Unlock()

	var others route
	lost := box.discard(func(d *delivery) bool {
		return d.group != 0 && !s.stopping.Load() && s.reassign(&others, d)
	})
	if lost > 0 {
		s.count.discarded.Add(int64(lost))
		s.config.Log.Warn("discarding the unacknowledged MQTT messages of a session that has ended", "client", session.id, "messages", lost)
	}

	s.sendWill(session)
	session.offlineState.cancel()
	session.offlineState = nil
}

// changeExpiry applies a DISCONNECT's expiry interval. It reports false for an attempt to raise an interval of 0.
func (s *session) changeExpiry(seconds uint32) (ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ok = s.expiry > 0 || seconds == 0; ok {
		s.expiry = seconds
	}
	return ok
}
