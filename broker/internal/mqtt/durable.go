package mqtt

import (
	"runtime"
	"strconv"
	"time"

	"mqlab/broker/internal/store"
	"mqlab/broker/internal/transport"
	wire "mqlab/internal/wire/mqtt"
)

// With a store, each change to a persistent session, a retained message or a will is also a record; see records.go. A packet
// that promises a change is written at once, but the connection holds it and all that follows until the record is synced.
// That is so for CONNACK, SUBACK, UNSUBACK, PUBACK, PUBREC and PUBCOMP, and towards a subscriber for a QoS 2 PUBLISH and for PUBREL.
// A QoS 1 PUBLISH is not held, since it may be repeated.

// beginTransaction does nothing without a store, and nor does endTransaction.
func (s *Server) beginTransaction() {
	if s.config.Store != nil {
		s.config.Store.Begin()
	}
}

func (s *Server) endTransaction() {
	if s.config.Store != nil {
		s.config.Store.End()
	}
}

// diskRefusal returns why no new message or session may be stored now, or nil.
func (s *Server) diskRefusal() error {
	if s.config.Store == nil {
		return nil
	}
	return s.config.Store.Refusal()
}

// awaitIfStored holds the further output of the session's connection until the session's records have been synced.
func (s *session) awaitIfStored(conn *transport.Conn) {
	if s.stored != nil {
		s.server.config.Store.Await(conn)
	}
}

// admitToDisk sets p.stored if the message needs a record, and then checks that the disk can take it.
func (s *Server) admitToDisk(p *publisher, from *client) outcome {
	m := &p.message
	needed := m.Retain || m.QoS == 2 && p.session.stored != nil
	for i := 0; i < len(p.route.targets) && !needed; i++ {
		t := &p.route.targets[i]
		needed = t.session.stored != nil && t.qos > 0
	}
	if !needed {
		return accepted
	}
	if err := s.diskRefusal(); err != nil && m.QoS > 0 && !s.freesRoom(m) {
		s.count.diskRefused.Add(1)
		return p.refuse(err.Error())
	}
	if from.waitsForDisk() {
		return waiting
	}
	p.stored = true
	return accepted
}

// freesRoom reports whether a message removes a retained one from a store that still works. For such a message the caller holds retained.mu.
func (s *Server) freesRoom(m *publication) bool {
	if !m.Retain || len(m.Payload) > 0 || s.config.Store.Failed() {
		return false
	}
	at, _ := s.retained.find(m.Topic)
	return at != nil && at.message != nil
}

// expiryInterval is the time between two searches for stored messages that have expired.
const expiryInterval = 2 * time.Second

// deleteExpired frees the disk of expired messages until done is closed. Memory alone is freed only when it is needed.
func (s *Server) deleteExpired(done <-chan struct{}) {
	ticker := time.NewTicker(expiryInterval)
	defer ticker.Stop()
	for {
		s.offline.sweep()
		for more := true; more; runtime.Gosched() {
			s.retained.mu.Lock()
			more = s.retained.dropExpired(1 << 20)
			s.retained.mu.Unlock()
		}
		select {
		case <-done:
			return
		case <-ticker.C:
		}
	}
}

// waitsForDisk reports whether the client must be blocked because the disk is behind. If so, it is unblocked later.
func (c *client) waitsForDisk() bool {
	disk := c.server.config.Store
	return disk.Backlogged() && disk.MustWait(func() { c.conn.Run(c.unblock) })
}

// stuckCommitTime is how long a commit to a full disk may take before connections that would wait for it are refused.
const stuckCommitTime = time.Second

// checkDisk refuses a connection that needs a record which the store cannot take. While there is a little room, sessions may still be resumed and drained.
func (s *Server) checkDisk(r *connectRequest, found *session) error {
	disk, err := s.config.Store, s.diskRefusal()
	if err == nil {
		return nil
	}
	needsRecord := r.expiry > 0 || r.client.will != nil || found != nil && found.stored != nil
	if r.expiry > 0 && found == nil || needsRecord && (disk.Failed() || disk.CommitTime() > stuckCommitTime) {
		return &refusal{wire.ServerUnavailable, "client " + strconv.Quote(r.id) + " needs the disk, and " + err.Error(), s.count.diskRefused}
	}
	return nil
}

// saveConnection stores what a CONNECT has changed, and holds the CONNACK for it. The caller holds Server.mu.
func (s *session) saveConnection(r *connectRequest) {
	disk, will := s.server.config.Store, r.client.will
	if disk == nil {
		return
	}
	if s.stored != nil {
		s.stored.user = r.user
		s.saveState(0)
	}
	if will != nil {
		s.saveWill(will)
	}
	if s.stored != nil || will != nil || s.server.deletions.unsynced(disk, s.id) {
		disk.Await(r.client.conn)
	}
}

// sessionDeletions lists the stored sessions that have ended but that a crash would bring back, oldest first. Server.mu guards it.
type sessionDeletions struct {
	order []sessionDeletion
	count map[string]int // by client identifier
}

type sessionDeletion struct {
	id   string
	mark uint64
}

func (d *sessionDeletions) add(disk *store.Store, id string) {
	if d.forgetSynced(disk); d.count == nil {
		d.count = map[string]int{}
	}
	d.order = append(d.order, sessionDeletion{id, disk.Mark()})
	d.count[id]++
}

func (d *sessionDeletions) unsynced(disk *store.Store, id string) bool {
	d.forgetSynced(disk)
	return d.count[id] > 0
}

func (d *sessionDeletions) forgetSynced(disk *store.Store) {
	for ; len(d.order) > 0 && disk.Synced(d.order[0].mark); d.order = d.order[1:] {
		id := d.order[0].id
		if d.count[id]--; d.count[id] == 0 {
			delete(d.count, id)
		}
	}
}
