package mqtt

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/broker/internal/auth"
	wire "mqlab/internal/wire/mqtt"
)

// never is the expiry interval of a session that does not expire.
const never = math.MaxUint32

// A session's status tells publishers, without a lock, whether they may add to it.
const (
	online uint32 = iota
	congested
	offline
	ended // and so has no subscriptions
)

// A session is the state of one client identifier. What a delivery needs comes first, to share a cache line.
type session struct {
	mu      sync.Mutex
	status  atomic.Uint32 // changed under mu
	expiry  uint32        // seconds that it outlives its connection
	link    link          // zero while offline
	box     *outbox       // from the first message that must be remembered
	server  *Server
	waiters []*client // blocked until it is no longer congested
	excess  int       // bytes let in since it became congested

	id     string
	serial uint64
	access *auth.Access

	lists []*list // its subscriptions; guarded by router.mu

	// Guarded by Server.mu.
	absence    *absence
	successors []joiner // wait for its connection to close

	// unreleased holds the QoS 2 identifiers that have been routed and await PUBREL. It belongs to the connected client.
	unreleased map[uint16]struct{}
}

// An absence is what happens to an offline session unless its client returns.
type absence struct {
	will           *will
	willAt, expiry *time.Timer
}

func (a *absence) cancel() {
	if a == nil {
		return
	}
	for _, timer := range []*time.Timer{a.willAt, a.expiry} {
		if timer != nil {
			timer.Stop()
		}
	}
}

// attach finds or makes the joiner's session and sends the CONNACK. It returns nil if the joiner must wait.
func (s *Server) attach(j joiner) (*session, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := s.sessions[j.id]
	if found == nil && j.expiry > 0 && s.count.offlineSessions.Load() >= int64(s.config.MaxOfflineSessions) {
		return nil, &refusal{wire.QuotaExceeded, "too many sessions are offline", s.count.sessionsRefused}
	}
	if found != nil && found.absence == nil {
		found.successors = append(found.successors, j)
		old := found.link.client
		old.conn.Run(func() { old.dismiss(wire.SessionTakenOver) }) // [MQTT-3.1.4-2]
		return nil, nil
	}
	// Another user must not inherit messages that the ACL would keep from it.
	if found != nil && (j.cleanStart || found.access.User() != j.access.User()) {
		s.end(found) // [MQTT-3.1.2-6]
		found = nil
	}
	j.client.conn.Write(j.connack(found != nil))
	if found == nil {
		s.serial++
		found = &session{server: s, id: j.id, serial: s.serial, access: j.access, link: j.link, expiry: j.expiry}
		s.sessions[j.id] = found
		s.count.sessions.Add(1)
		return found, nil
	}
	found.absence.cancel() // a delayed will is never sent [MQTT5-3.1.3-9]
	found.absence = nil
	s.absentees.remove(found)
	s.count.offlineSessions.Add(-1)
	found.mu.Lock()
	defer found.mu.Unlock()
	s.count.offlineBytes.Add(-int64(found.box.size()))
	found.link, found.expiry = j.link, j.expiry
	found.box.rewind()
	found.status.Store(online)
	return found, nil
}

// detach takes a session offline, and sees to its will and its expiry.
func (s *Server) detach(session *session, will *will) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A session that ends here is never seen to be offline, or its backlog could have a message refused.
	expiry, status := session.expiry, offline
	if expiry == 0 {
		s.router.unsubscribeAll(session)
		status = ended
	} else {
		s.absentees.add(session)
	}
	session.mu.Lock()
	session.link = link{}
	session.relieve(status)
	if status == offline {
		s.count.offlineBytes.Add(int64(session.box.size()))
	}
	session.mu.Unlock()

	away := &absence{will: will}
	session.absence = away
	s.count.offlineSessions.Add(1)
	later := func(seconds uint32, act func()) *time.Timer {
		return time.AfterFunc(time.Duration(seconds)*time.Second, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			if session.absence == away {
				act()
			}
		})
	}
	if expiry == 0 {
		s.end(session)
	} else if expiry != never {
		away.expiry = later(expiry, func() { s.end(session) })
	}
	if away.will != nil && will.delay > 0 {
		away.willAt = later(will.delay, func() { s.sendWill(session) })
	} else if away.will != nil {
		s.sendWill(session)
	}
	for _, j := range session.successors {
		j.client.conn.Run(j.join)
	}
	session.successors = nil
}

// end forgets an offline session, and sends its will if that was still waiting. The caller holds s.mu.
func (s *Server) end(session *session) {
	delete(s.sessions, session.id)
	s.absentees.remove(session)
	s.count.sessions.Add(-1)
	s.count.offlineSessions.Add(-1)
	s.router.unsubscribeAll(session)

	session.mu.Lock()
	box := session.box
	if session.box = nil; session.status.Swap(ended) == offline {
		s.count.offlineBytes.Add(-int64(box.size()))
	}
	session.mu.Unlock()

	var others route
	lost := box.discard(func(d *delivery) bool {
		return d.group != 0 && !s.stopping.Load() && s.rescue(&others, d)
	})
	if lost > 0 {
		s.count.discarded.Add(int64(lost))
		s.config.Log.Warn("discarding the unacknowledged MQTT messages of a session that has ended", "client", session.id, "messages", lost)
	}

	s.sendWill(session)
	session.absence.cancel()
	session.absence = nil
}

// changeExpiry applies a DISCONNECT's expiry interval, unless the session was not to outlive its connection.
func (s *session) changeExpiry(seconds uint32) (ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ok = s.expiry > 0 || seconds == 0; ok {
		s.expiry = seconds
	}
	return ok
}
