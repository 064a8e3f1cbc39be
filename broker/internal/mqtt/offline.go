package mqtt

import (
	"strconv"
	"sync"
	"time"

	"mqlab/broker/internal/transport"
)

// A publisher cannot wait for an offline session, so a message is refused or dropped when that session's queue is full.

const (
	// sweepInterval is the minimum time between two searches for expired messages in the offline queues.
	sweepInterval = time.Second
	// sweepDeliveries is how many deliveries a sweep examines before it leaves the other queues to the next one.
	sweepDeliveries = 256 << 10
)

// An offlineSet lists the offline sessions for publishers, which must not take Server.mu.
type offlineSet struct {
	mu        sync.Mutex
	sessions  map[*session]struct{}
	nextSweep time.Duration
	largest   string // the client with the largest queue, at the last sweep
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

// sweep drops the expired messages of the offline queues, at most once per sweepInterval, and returns the client with the largest queue.
// The caller holds no session's lock.
func (a *offlineSet) sweep() (largest string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := transport.Now()
	if now < a.nextSweep {
		return a.largest
	}
	examined, most := 0, 0
	for s := range a.sessions {
		s.mu.Lock()
		if box := s.outbox; s.status.Load() == offline && box != nil {
			if box.nextExpiry != 0 && box.nextExpiry < now && examined < sweepDeliveries {
				examined, box.nextExpiry = examined+box.queue.len, 0
				box.queue.deleteFunc(func(d *delivery) bool { return s.dropIfExpired(d, now) })
			}
			if box.bytes > most {
				most, a.largest = box.bytes, s.id
			}
		}
		s.mu.Unlock()
	}
	a.nextSweep = transport.Now() + sweepInterval
	return a.largest
}

// dropIfExpired releases an expired delivery of an offline queue, and reports whether the caller must remove it. The caller holds s.mu.
func (s *session) dropIfExpired(d *delivery, now time.Duration) bool {
	if d.message == nil || d.message.expires == 0 {
		return false
	}
	if now <= d.message.expires {
		s.outbox.noteExpiry(d.message.expires)
		return false
	}
	s.server.count.expired.Add(1)
	s.server.count.offlineBytes.Add(-int64(d.message.size()))
	s.releaseMessage(s.outbox, d)
	return true
}

// A fullQueue names the offline session that is the cause of a refusal.
type fullQueue struct {
	client string
	all    bool // all queues together are full, and this is the largest
}

func (f fullQueue) String() string {
	if f.all {
		return "all offline queues together are full; the largest is that of client " + strconv.Quote(f.client)
	}
	return "the queue of the offline client " + strconv.Quote(f.client) + " is full"
}

// full reports whether the target is offline and has no room for a message that it would keep.
func (t *target) full(p *publication) (cause fullQueue, full bool) {
	s, server := t.session, t.session.server
	if min(p.QoS, t.qos) == 0 {
		return cause, false
	}
	limit := int64(server.config.MaxQueuedBytes)
	excess := func() int64 { return server.count.offlineBytes.Load() + int64(p.size()) - limit }
	if cause = (fullQueue{s.id, true}); excess() > 0 {
		cause.client = server.offline.sweep()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.status.Load() != offline {
		return cause, false
	}
	for now := transport.Now(); s.outbox != nil && s.outbox.queue.len > 0 && s.dropIfExpired(s.outbox.queue.at(0), now); {
		s.outbox.queue.pop()
	}
	size := s.outbox.size() + p.size()
	if size > server.config.MaxOfflineBytes {
		return fullQueue{s.id, false}, true
	}
	// With Isolate, a session that is within an equal share does not pay for the others, up to twice the limit.
	if server.config.Isolate && int64(size) <= limit/max(server.count.offlineSessions.Load(), 1) {
		return cause, excess() > limit
	}
	return cause, excess() > 0
}
