package mqtt

import (
	"math"
	"strings"
	"time"

	"mqlab/broker/internal/store"
	"mqlab/broker/internal/transport"
	wire "mqlab/internal/wire/mqtt"
)

// A Loader restores a server from its records, before it serves. It applies no limit, so that a lower one loses nothing.
type Loader struct {
	server   *Server
	disk     *store.Store
	messages store.Index[message]
	sessions store.Index[loadedSession]
	wills    []*will // of sessions that have not outlived the process
}

type loadedSession struct {
	*session
	offlineSince    uint64
	will            *will
	inFlight        map[uint64]delivery // by number
	lowest, highest uint64
}

// NewLoader returns a loader for a new server that has a store.
func (s *Server) NewLoader() *Loader { return &Loader{server: s, disk: s.config.Store} }

// Restore takes the records of MQTT's kinds, in the order in which they were added.
func (l *Loader) Restore(r store.Record) error {
	d := r.Decode()
	var ok bool
	switch r.Kind {
	case messageRecord:
		ok = l.message(r.Ref, &d)
	case retainedRecord:
		ok = l.retained(r.Ref, &d)
	case sessionRecord:
		ok = l.session(r.Ref, &d)
	case willRecord:
		ok = l.will(r.Ref, &d)
	case sessionStateRecord, subscriptionRecord, queuedRecord, sentRecord, releasedRecord, unreleasedRecord, scanRecord:
		s := l.sessions.Find(d.ID())
		ok = s != nil && l.partOfSession(s, r, &d)
	}
	if !ok {
		return store.ErrMalformed
	}
	return d.Err()
}

func (l *Loader) partOfSession(s *loadedSession, r store.Record, d *store.Decoder) bool {
	switch r.Kind {
	case sessionStateRecord:
		s.stored.state, s.stored.user, s.expiry, s.offlineSince = r.Ref, d.Text(), uint32(d.Uint(neverExpires)), d.Uint(math.MaxInt64)
		return true
	case subscriptionRecord:
		return l.subscription(s, r.Ref, d)
	case unreleasedRecord:
		s.addUnreleased(uint16(d.Uint(math.MaxUint16)), r.Ref)
		return true
	case releasedRecord:
		return s.restoreInFlight(d.Uint(math.MaxInt64), delivery{qos: 2, awaits: wire.PUBCOMP, record: r.Ref})
	case scanRecord:
		sc := &scan{filter: d.Text(), qos: byte(d.Uint(2)), ids: d.Text(), newest: d.Uint(math.MaxInt64), position: d.Text(), record: r.Ref}
		l.server.retained.serial = max(l.server.retained.serial, sc.newest)
		s.addScan(sc, d.Bool())
		return wire.ValidFilter(sc.filter)
	default:
		return l.delivery(s, r, d)
	}
}

// decodeMessage returns a publication whose slices point into the record.
func decodeMessage(d *store.Decoder) (p publication, ok bool) {
	p.QoS, p.Retain = byte(d.Uint(2)), d.Bool()
	if expires := d.Uint(math.MaxInt64); expires != 0 {
		// A time that has passed stays in the past, and must not become 0.
		p.expires = max(transport.Now()+min(time.Until(time.Unix(0, int64(expires))), math.MaxUint32*time.Second), 1)
	}
	p.Topic, p.Properties, p.Payload = d.Bytes(), d.Bytes(), d.Rest()
	return p, wire.ValidTopic(p.Topic)
}

func (l *Loader) message(record store.Ref, d *store.Decoder) bool {
	p, ok := decodeMessage(d)
	if ok {
		m := newMessage(&p)
		m.stored = store.Loaded(record)
		l.messages.Add(record, m)
	}
	return ok
}

// useMessage reads a reference to a message, and counts it as a user of that message's record. It returns nil if there is none.
func (l *Loader) useMessage(d *store.Decoder) *message {
	m := l.messages.Find(d.ID())
	if m != nil {
		l.disk.Share(&m.stored, messageRecord)
	}
	return m
}

func (l *Loader) retained(record store.Ref, d *store.Decoder) bool {
	r, m := &l.server.retained, l.useMessage(d)
	if m == nil {
		return false
	}
	at := r.ensure(m.Topic)
	if at.message != nil {
		return false
	}
	r.replace(at, retainedVersion{m.keep(), d.Uint(math.MaxInt64)})
	at.record, r.serial = record, max(r.serial, at.serial)
	return true
}

func (l *Loader) session(record store.Ref, d *store.Decoder) bool {
	id := d.Text()
	if l.server.sessions[id] != nil {
		return false
	}
	s := l.server.newSession(id)
	s.stored = &storedSession{record: record, subscriptions: map[string]store.Ref{}}
	l.sessions.Add(record, &loadedSession{session: s})
	return true
}

func (l *Loader) will(record store.Ref, d *store.Decoder) bool {
	s, delay := l.sessions.Find(d.ID()), uint32(d.Uint(math.MaxUint32))
	p, ok := decodeMessage(d)
	w := newWill(&p.Publish)
	if w.delay, w.record = delay, record; s != nil && s.will == nil {
		s.will = w
	} else {
		l.wills = append(l.wills, w)
	}
	return ok
}

func (l *Loader) subscription(s *loadedSession, record store.Ref, d *store.Decoder) bool {
	filter, e := d.Text(), subscription{restricted: l.server.config.ACL != nil}
	e.session, e.qos, e.noLocal, e.keepRetain, e.ids, e.group = s.session, byte(d.Uint(2)), d.Bool(), d.Bool(), d.Text(), l.group(d)
	if _, _, ok := wire.SplitShared(filter); !ok || !wire.ValidFilter(filter) || strings.HasPrefix(filter, "$share/") != (e.group != 0) {
		return false
	}
	s.stored.subscriptions[filter] = record
	isNew, _ := l.server.router.subscribe(filter, e, math.MaxInt)
	return isNew
}

// group reads the number of a shared subscription, and keeps it from being given to another.
func (l *Loader) group(d *store.Decoder) uint32 {
	group := uint32(d.Uint(math.MaxUint32))
	l.server.router.groups = max(l.server.router.groups, group)
	return group
}

func (l *Loader) delivery(s *loadedSession, r store.Record, d *store.Decoder) bool {
	m := l.useMessage(d)
	restored := delivery{qos: byte(d.Uint(2)), retain: d.Bool(), ids: d.Text(), group: l.group(d), record: r.Ref}
	if m == nil || restored.qos == 0 {
		return false
	}
	box := s.ensureOutbox()
	box.keepMessage(&restored, &m.publication)
	if r.Kind == queuedRecord {
		box.push(restored)
		return true
	}
	restored.markSent()
	return s.restoreInFlight(d.Uint(math.MaxInt64), restored)
}

func (s *loadedSession) restoreInFlight(number uint64, d delivery) bool {
	if s.inFlight == nil {
		s.inFlight, s.lowest, s.highest = map[uint64]delivery{}, number, number
	}
	_, repeated := s.inFlight[number]
	s.inFlight[number], s.lowest, s.highest = d, min(s.lowest, number), max(s.highest, number)
	return !repeated && s.highest-s.lowest < packetIDs
}

// Finish takes every session offline, as if its connection had just ended, unless it was offline before. It publishes the wills that are due.
func (l *Loader) Finish() {
	server := l.server
	server.mu.Lock()
	defer server.mu.Unlock()
	for m := range l.messages.All {
		l.disk.DeleteUnused(&m.stored)
		m.release()
	}
	for s := range l.sessions.All {
		if s.inFlight != nil {
			box := s.ensureOutbox()
			for number := s.lowest; number <= s.highest; number++ {
				box.inFlight.push(s.inFlight[number]) // one that is missing is complete
			}
			box.first, s.stored.sent = int(s.lowest%packetIDs), s.highest+1
		}
		s.access = server.config.ACL.For(s.stored.user, s.id)
		server.takeOffline(s.session, offline, s.will)
	}
	for s := range l.sessions.All {
		var elapsed time.Duration
		if s.offlineSince == 0 {
			s.saveState(wallTime(time.Now()))
		} else {
			elapsed = max(time.Since(time.Unix(0, int64(s.offlineSince))), 0)
		}
		server.startOfflineTimers(s.session, elapsed)
	}
	for _, w := range l.wills {
		server.publishWill(w, nil)
	}
	server.background.Go(func() { server.deleteExpired(server.closed) })
}
