package mqtt

import (
	"sync"
	"time"

	"mqlab/broker/internal/transport"
)

// An offline session cannot be waited for, so when its queue is full the message is refused.

// sweepPause is the least time between two searches of all offline queues for expired messages.
const sweepPause = time.Second

// absentees lists the offline sessions for publishers, who may not take Server.mu.
type absentees struct {
	mu        sync.Mutex
	sessions  map[*session]struct{}
	nextSweep time.Duration
}

func (a *absentees) add(s *session) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.sessions[s] = struct{}{}
}

func (a *absentees) remove(s *session) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.sessions, s)
}

// sweep drops the expired messages of every offline queue, unless that was done a moment ago. The caller holds no session's lock.
func (a *absentees) sweep() {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := transport.Now()
	if now < a.nextSweep {
		return
	}
	for s := range a.sessions {
		s.mu.Lock()
		if s.status.Load() == offline && s.box != nil {
			s.box.queue.deleteFunc(func(d *delivery) bool { return s.dropIfExpired(d, now) })
		}
		s.mu.Unlock()
	}
	a.nextSweep = transport.Now() + sweepPause
}

// dropIfExpired is for a delivery in an offline session's queue. The caller holds s.mu, and removes it if it was.
func (s *session) dropIfExpired(d *delivery, now time.Duration) bool {
	if expires := d.message.expires; expires == 0 || now <= expires {
		return false
	}
	s.server.count.expired.Add(1)
	s.server.count.offlineBytes.Add(-int64(d.message.size()))
	s.box.forget(d)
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
		server.absentees.sweep()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.status.Load() != offline {
		return false
	}
	for now := transport.Now(); s.box != nil && s.box.queue.len > 0 && s.dropIfExpired(s.box.queue.at(0), now); {
		s.box.queue.pop()
	}
	return s.box.size()+p.size() > server.config.MaxOfflineBytes || allFull()
}

// overflows is full, and counts the refusal.
func (t *target) overflows(p *publication) bool {
	full := t.session.status.Load() == offline && t.full(p)
	if full {
		t.session.server.count.offlineRefused.Add(1)
	}
	return full
}
