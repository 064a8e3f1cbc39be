package mqtt

import (
	"time"

	"mqlab/broker/internal/transport"
)

// This file has what happens to a full session that may neither delay nor refuse a message, and names it in the log.

// warningInterval is the minimum time between two warnings about one session's backlog.
const warningInterval = 10 * time.Second

// admitWithoutWaiting reports whether the target has room for a message that can neither wait nor be refused: a will, a message that is
// reassigned, or with Config.Isolate any message. If not, it counts and logs the loss.
func (t *target) admitWithoutWaiting(p *publication) bool {
	s, server := t.session, t.session.server
	var cause fullQueue
	var full bool
	status := s.status.Load()
	switch status {
	case offline:
		cause, full = t.full(p)
	case congested:
		full = !s.admitWhileCongested(p, min(p.QoS, t.qos))
	}
	if !full {
		return true
	}
	if server.config.Isolate {
		server.count.dropped.Add(int64(1 + p.coalesced))
	} else {
		server.count.offlineRefused.Add(1)
	}
	s.noteDropped(1+p.coalesced, status == offline, cause)
	return false
}

// admitWhileCongested lets a congested session take MaxOfflineBytes more, as an offline session may. With Isolate it takes nothing at QoS 0.
func (s *session) admitWhileCongested(p *publication, qos byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	config := &s.server.config
	switch {
	case s.status.Load() != congested:
		return true
	case config.Isolate:
		return qos > 0 && s.outbound.conn.Pending()+s.outbox.size()+p.size()-config.MaxPendingBytes <= config.MaxOfflineBytes
	case s.excess+p.size() > config.MaxOfflineBytes:
		return false
	}
	s.excess += p.size()
	return true
}

// noteDropped has the session's total of dropped messages logged now, or when the next warning is due.
func (s *session) noteDropped(n int, offline bool, queue fullQueue) {
	s.mu.Lock()
	defer s.mu.Unlock()
	o := s.ensureOverload()
	first := !o.unlogged
	if o.dropped, o.unlogged = o.dropped+int64(n), true; first {
		if o.cause = "it reads too slowly, and its backlog is full"; offline {
			o.cause = queue.String()
		}
		o.timer = time.AfterFunc(o.nextWarning-transport.Now(), s.logDropped)
	}
}

// logDropped logs the session's total of dropped messages, if that has grown.
func (s *session) logDropped() {
	s.mu.Lock()
	var last overloadState
	if o := s.overload; o != nil && o.unlogged {
		o.timer.Stop()
		last = *o
		o.unlogged, o.nextWarning = false, transport.Now()+warningInterval
	}
	s.mu.Unlock()
	if last.unlogged {
		s.server.config.Log.Warn("dropping MQTT messages for one subscriber", "cause", last.cause, "client", s.id, "dropped", last.dropped)
	}
}

// warnOfWaiting names a session for which a publisher has begun to wait.
func (s *session) warnOfWaiting(publisher *client) {
	s.mu.Lock()
	due, conn := s.ensureOverload().warningDue(), s.outbound.conn
	s.mu.Unlock()
	if due && conn != nil {
		s.server.config.Log.Warn("MQTT publishers wait for a slow subscriber", "cause", "its backlog is full", "client", s.id, "from", conn.RemoteAddr(),
			"publisher", publisher.session.id)
	}
}

// An overloadState is what is logged about a session that has been full. session.mu guards it.
type overloadState struct {
	nextWarning time.Duration
	dropped     int64
	// While drops are unlogged, the timer is set to log them with their cause.
	unlogged bool
	cause    string
	timer    *time.Timer
}

func (s *session) ensureOverload() *overloadState {
	if s.overload == nil {
		s.overload = new(overloadState)
	}
	return s.overload
}

func (o *overloadState) warningDue() bool {
	now := transport.Now()
	if now < o.nextWarning {
		return false
	}
	o.nextWarning = now + warningInterval
	return true
}
