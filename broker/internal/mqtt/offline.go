package mqtt

import (
	"sync"
	"time"

	"mqlab/broker/internal/transport"
)

// A publisher cannot wait for an offline session, so a message is refused when that session's queue is full.

// sweepInterval is the minimum time between two searches for expired messages, in the offline queues or among the retained ones.
const sweepInterval = time.Second

// An offlineSet lists the offline sessions for publishers, which must not take Server.mu.
type offlineSet struct {
	mu        sync.Mutex
	sessions  map[*session]struct{}
	nextSweep time.Duration
}

func (a *offlineSet) add(s *session) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.sessions[s] = struct{}{}
}

func (a *offlineSet) remove(s *session) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.sessions, s)
}

// sweep drops the expired messages of every offline queue, at most once per sweepInterval. The caller holds no session's lock.
func (a *offlineSet) sweep() {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := transport.Now()
	if now < a.nextSweep {
		return
	}
	for s := range a.sessions {
		s.mu.Lock()
		if s.status.Load() == offline && s.outbox != nil {
			s.outbox.queue.deleteFunc(func(d *delivery) bool { return s.dropIfExpired(d, now) })
		}
		s.mu.Unlock()
	}
	a.nextSweep = transport.Now() + sweepInterval
}

// dropIfExpired releases an expired delivery of an offline queue, and reports whether the caller must remove it. The caller holds s.mu.
func (s *session) dropIfExpired(d *delivery, now time.Duration) bool {
	if expires := d.message.expires; expires == 0 || now <= expires {
		return false
	}
	s.server.count.expired.Add(1)
	s.server.count.offlineBytes.Add(-int64(d.message.size()))
	s.outbox.releaseMessage(d)
	return true
}

// full reports whether the target is offline and has no room for a message that it would keep.
func (t *target) full(p *publication) bool {
	s, server := t.session, t.session.server
	if min(p.QoS, t.qos) == 0 {
		return false
	}
	allFull := func() bool {
		return server.count.offlineBytes.Load()+int64(p.size()) > int64(server.config.MaxQueuedBytes)
	}
	if allFull() {
		server.offline.sweep()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.status.Load() != offline {
		return false
	}
	for now := transport.Now(); s.outbox != nil && s.outbox.queue.len > 0 && s.dropIfExpired(s.outbox.queue.at(0), now); {
		s.outbox.queue.pop()
	}
	return s.outbox.size()+p.size() > server.config.MaxOfflineBytes || allFull()
}

// refuseIfFull reports whether the target is offline and full, and if so counts a refusal.
func (t *target) refuseIfFull(p *publication) bool {
	full := t.session.status.Load() == offline && t.full(p)
	if full {
		t.session.server.count.offlineRefused.Add(1)
	}
	return full
}
