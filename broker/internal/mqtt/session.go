package mqtt

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/broker/internal/auth"
	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/mqtt"
)

// neverExpires is the expiry interval of a session that does not expire.
const neverExpires = math.MaxUint32

// A session's status tells publishers, without a lock, whether they may add to it.
const (
	online uint32 = iota
	congested
	offline
	ended
)

// A session is the state of one client identifier. The fields that a delivery needs come first, so that they share a cache line.
type session struct {
	mu       sync.Mutex
	status   atomic.Uint32 // changed under mu
	expiry   uint32        // how many seconds the session outlives its connection
	outbound outbound      // zero while offline
	outbox   *outbox       // allocated for the first message that is queued or in flight
	server   *Server
	stored   *storedSession // nil unless the session outlives the process
	overload *overloadState // allocated when the session is first full
	waiters  []*client      // publishers that are blocked until the congestion ends
	excess   int            // bytes admitted since the session became congested

	id     string
	serial uint64
	access *auth.Access

	lists []*subscriberList // its subscriptions; guarded by router.mu

	offlineState *offlineState // guarded by Server.mu

	// unreleased holds the QoS 2 identifiers that have been routed and await PUBREL. It belongs to the connected client.
	unreleased map[uint16]store.Ref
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
	if err := s.checkDisk(&r, found); err != nil {
		return nil, err
	}
	if found != nil && found.offlineState == nil {
		s.takeovers[found] = append(s.takeovers[found], r)
		old := found.outbound.client
		old.conn.Run(func() { old.closeWithReason(wire.SessionTakenOver) }) // [MQTT-3.1.4-2]
		return nil, nil
	}
	// Another user must not inherit messages that the ACL would keep from it.
	if found != nil && (r.cleanStart || found.access.User() != r.access.User()) {
		s.end(found) // [MQTT-3.1.2-6]
		found = nil
	}
	if found == nil {
		found = s.newSession(r.id)
		if found.access, found.outbound, found.expiry = r.access, r.outbound, r.expiry; r.expiry > 0 && s.config.Store != nil {
			found.saveNewSession()
		}
		found.saveConnection(&r)
		r.client.conn.Write(r.connack(false))
		return found, nil
	}
	found.offlineState.cancel()
	s.cancelWill(found.offlineState.will) // a delayed will is never sent [MQTT5-3.1.3-9]
	found.offlineState = nil
	s.offline.remove(found)
	s.count.offlineSessions.Add(-1)
	found.mu.Lock()
	defer found.mu.Unlock()
	s.count.offlineBytes.Add(-int64(found.outbox.size()))
	found.outbound, found.expiry = r.outbound, r.expiry
	found.saveConnection(&r)
	r.client.conn.Write(r.connack(true))
	found.outbox.rewind()
	found.status.Store(online)
	return found, nil
}

// newSession adds a session that is online. The caller holds s.mu.
func (s *Server) newSession(id string) *session {
	s.serial++
	s.sessions[id] = &session{server: s, id: id, serial: s.serial}
	s.count.sessions.Add(1)
	return s.sessions[id]
}

// detach takes a session offline, and sends or schedules its will and schedules its expiry.
func (s *Server) detach(session *session, will *will) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A session that ends here never has the status offline, because its backlog could then cause a message to be refused.
	status := offline
	if session.expiry == 0 {
		status = ended
	} else if session.stored != nil {
		session.saveState(wallTime(time.Now()))
	}
	s.takeOffline(session, status, will)
	s.startOfflineTimers(session, 0)
	for _, r := range s.takeovers[session] {
		r.client.conn.Run(r.acquireSession)
	}
	delete(s.takeovers, session)
}

// takeOffline gives a session the status offline or ended. The caller holds s.mu.
func (s *Server) takeOffline(session *session, status uint32, will *will) {
	if status == offline {
		s.offline.add(session)
	}
	session.mu.Lock()
	session.outbound = outbound{}
	session.endCongestion(status)
	if status == offline {
		s.count.offlineBytes.Add(int64(session.outbox.size()))
	}
	session.mu.Unlock()
	session.offlineState = &offlineState{will: will}
	s.count.offlineSessions.Add(1)
}

// startOfflineTimers ends a session and sends its will, now or when that is due. It has been offline for elapsed. The caller holds s.mu.
func (s *Server) startOfflineTimers(of *session, elapsed time.Duration) {
	state := of.offlineState
	after := func(seconds uint32, act func(*Server, *session)) *time.Timer {
		wait := time.Duration(seconds)*time.Second - elapsed
		if wait <= 0 {
			act(s, of)
			return nil
		}
		return time.AfterFunc(wait, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			if of.offlineState == state && !s.stopping.Load() {
				act(s, of)
			}
		})
	}
	if of.expiry != neverExpires {
		state.expiryTimer = after(of.expiry, (*Server).end)
	}
	if state.will != nil {
		state.willTimer = after(state.will.delay, (*Server).sendWill)
	}
}

// end deletes an offline session, and sends its will if that was still delayed. The caller holds s.mu.
func (s *Server) end(session *session) {
	delete(s.sessions, session.id)
	s.offline.remove(session)
	s.count.sessions.Add(-1)
	s.count.offlineSessions.Add(-1)
	s.router.unsubscribeAll(session)

	s.beginTransaction() // a crash leaves the whole session or none of it, and a reassigned message with one member
	session.mu.Lock()
	box := session.outbox
	if session.outbox = nil; session.status.Swap(ended) == offline {
		s.count.offlineBytes.Add(-int64(box.size()))
	}
	session.mu.Unlock()
	session.deleteSession()
	var others route
	lost := session.discard(box, func(d *delivery) bool {
		return d.group != 0 && (!s.stopping.Load() || s.config.Store != nil) && s.reassign(&others, d)
	})
	s.endTransaction()
	session.logDropped()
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
