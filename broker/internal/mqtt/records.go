package mqtt

import (
	"time"

	"mqlab/broker/internal/store"
	"mqlab/broker/internal/transport"
)

// These are MQTT's records in the store, with their fields. They are part of store.Format. A session or a message is the ID of
// its record. A time is in nanoseconds since 1970, or 0 for none. A number counts the messages that a session has been sent
// at QoS 1 or 2, from 0, and gives the packet identifier.
const (
	messageRecord      = store.FirstMQTTKind + iota // QoS, retain, expiry time, topic, properties, payload
	retainedRecord                                  // message, serial number
	sessionRecord                                   // client identifier
	sessionStateRecord                              // session, user, expiry interval, the time at which it went offline
	subscriptionRecord                              // session, filter, QoS, No Local, Retain As Published, identifiers, group
	queuedRecord                                    // session, message, QoS, retain, identifiers, group
	sentRecord                                      // the same, and its number
	releasedRecord                                  // session, the number of a message that awaits PUBCOMP
	unreleasedRecord                                // session, the packet identifier of a client's message that awaits PUBREL
	willRecord                                      // session or 0, delay, and the fields of a message
	scanRecord                                      // session, filter, QoS, identifiers, newest serial number, position, whether it has begun
)

// A storedSession is what a session that outlives the process needs in order to change its records.
type storedSession struct {
	record, state store.Ref // guarded by Server.mu
	user          string    // guarded by Server.mu
	sent          uint64    // the number of the next message; guarded by session.mu
	// subscriptions has the records by filter. It belongs to the connected client.
	subscriptions map[string]store.Ref
}

// fieldSpace is where a record's fields are encoded, on the stack.
type fieldSpace [64]byte

func (f *fieldSpace) fields() store.Fields { return f[:0] }

// of begins a record that belongs to a session.
func (f *fieldSpace) of(s *session) store.Fields { return f.fields().ID(s.stored.record.ID()) }

// messageParts encodes a message after the fields in head, without copying its bytes.
func messageParts(head store.Fields, p *publication) [5][]byte {
	var expires uint64
	if p.expires != 0 {
		expires = wallTime(time.Now().Add(p.expires - transport.Now()))
	}
	head = head.Uint(uint64(p.QoS)).Bool(p.Retain).Uint(expires).Uint(uint64(len(p.Topic)))
	return [...][]byte{head, p.Topic, head[len(head):].Uint(uint64(len(p.Properties))), p.Properties, p.Payload}
}

func wallTime(t time.Time) uint64 { return uint64(max(t.UnixNano(), 1)) }

// share counts one more record that refers to m, and returns the ID of m's own record.
func (m *message) share(disk *store.Store) store.ID {
	var space fieldSpace
	parts := messageParts(space.fields(), &m.publication)
	return disk.Share(&m.stored, messageRecord, parts[:]...)
}

// deleteRecord accepts a zero Ref, which is all that a server without a store has.
func (s *Server) deleteRecord(r store.Ref) {
	if r != 0 {
		s.config.Store.Delete(r)
	}
}

// saveRetained stores the version that is about to replace a node's own. Its message may be nil.
func (r *retained) saveRetained(at *retainedNode, v retainedVersion) {
	if r.disk == nil {
		return
	}
	old := at.record
	if at.record = 0; v.message != nil {
		var space fieldSpace
		at.record, old = r.disk.Replace(old, retainedRecord, space.fields().ID(v.message.share(r.disk)).Uint(v.serial)), 0
	}
	if at.message != nil {
		r.disk.Unshare(&at.message.stored, old)
	}
}

// saveNewSession makes a session one that is stored, and must precede all other use of it.
func (s *session) saveNewSession() {
	record := s.server.config.Store.Add(sessionRecord, store.Fields(nil).Text(s.id))
	s.stored = &storedSession{record: record, subscriptions: map[string]store.Ref{}}
}

// saveState stores what changes when a client connects or leaves. offlineSince is 0 for a session that is online.
func (s *session) saveState(offlineSince uint64) {
	if s.stored != nil {
		var space fieldSpace
		fields := space.of(s).Text(s.stored.user).Uint(uint64(s.expiry)).Uint(offlineSince)
		s.stored.state = s.server.config.Store.Replace(s.stored.state, sessionStateRecord, fields)
	}
}

// deleteSession deletes the session's records, except those of its outbox and its will. The caller holds Server.mu.
func (s *session) deleteSession() {
	if s.stored == nil {
		return
	}
	disk := s.server.config.Store
	disk.Delete(s.stored.record)
	disk.Delete(s.stored.state)
	s.server.deletions.add(disk, s.id)
	for _, record := range s.stored.subscriptions {
		disk.Delete(record)
	}
	for _, record := range s.unreleased {
		disk.Delete(record)
	}
}

func (s *session) saveSubscription(filter string, e *subscription) {
	if s.stored != nil {
		var space fieldSpace
		fields := space.of(s).Text(filter).Uint(uint64(e.qos)).Bool(e.noLocal).Bool(e.keepRetain).Text(e.ids).Uint(uint64(s.server.router.groupOf(filter, s)))
		s.stored.subscriptions[filter] = s.server.config.Store.Replace(s.stored.subscriptions[filter], subscriptionRecord, fields)
	}
}

func (s *session) deleteSubscription(filter string) {
	if s.stored != nil {
		s.server.deleteRecord(s.stored.subscriptions[filter])
		delete(s.stored.subscriptions, filter)
	}
}

// saveDelivery stores a delivery as a queuedRecord, or as the sentRecord with the next number. It replaces the record that d has.
func (s *session) saveDelivery(kind store.Kind, d *delivery) {
	disk, m, old := s.server.config.Store, d.message, d.record
	var space fieldSpace
	fields := space.of(s).ID(m.share(disk)).Uint(uint64(d.qos)).Bool(d.retain).Text(d.ids).Uint(uint64(d.group))
	if kind == sentRecord {
		fields = fields.Uint(s.stored.sent)
	}
	if d.record = disk.Replace(old, kind, fields); old != 0 {
		disk.Unshare(&m.stored, 0)
	}
}

func (s *session) deleteDelivery(d *delivery) {
	if disk := s.server.config.Store; d.message != nil {
		disk.Unshare(&d.message.stored, d.record)
	} else {
		disk.Delete(d.record)
	}
	d.record = 0
}

// saveReleased stores that the subscriber has received the QoS 2 message with a packet identifier, whose body is then not needed.
func (s *session) saveReleased(d *delivery, id uint16) {
	disk, box := s.server.config.Store, s.outbox
	var space fieldSpace
	number := s.stored.sent - uint64(box.inFlight.len-box.index(id))
	d.record = disk.Replace(d.record, releasedRecord, space.of(s).Uint(number))
	disk.Unshare(&d.message.stored, 0)
}

// saveUnreleased stores that a stored session's QoS 2 message has been routed. No subscriber may see the message before that is synced,
// since after a crash the publisher would send it again, and it would be routed twice.
func (s *session) saveUnreleased(id uint16, targets []target) {
	if s.stored == nil {
		return
	}
	disk := s.server.config.Store
	var space fieldSpace
	s.addUnreleased(id, disk.Add(unreleasedRecord, space.of(s).Uint(uint64(id))))
	for i := range targets {
		to := targets[i].session
		to.mu.Lock()
		if to.outbound.conn != nil {
			disk.Await(to.outbound.conn)
		}
		to.mu.Unlock()
	}
}

// saveWill stores the will of a session's connection, even if the session itself is not stored.
func (s *session) saveWill(w *will) {
	var session store.ID
	if s.stored != nil {
		session = s.stored.record.ID()
	}
	var space fieldSpace
	parts := messageParts(space.fields().ID(session).Uint(uint64(w.delay)), &publication{Publish: w.message})
	w.record = s.server.config.Store.Add(willRecord, parts[:]...)
}

// saveScan stores a scan, or its new position. One that has begun is at the head of its queue.
func (s *session) saveScan(sc *scan, begun bool) {
	if s.stored != nil && sc.qos > 0 {
		var space fieldSpace
		fields := space.of(s).Text(sc.filter).Uint(uint64(sc.qos)).Text(sc.ids).Uint(sc.newest).Text(sc.position).Bool(begun)
		sc.record = s.server.config.Store.Replace(sc.record, scanRecord, fields)
	}
}
