package mqtt

import (
	"slices"

	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/mqtt"
)

// A new subscription's first retained messages are queued at once. If there may be more, a scan takes their place in the queue,
// and finds and sends them bit by bit as the client reads. Later messages wait behind it, so a topic's order is kept.

const (
	// firstStepNodes and stepNodes are how many nodes of the retained tree a SUBSCRIBE walks for a filter, and a scan in one step.
	firstStepNodes = 64
	stepNodes      = 512
	// scanAheadBytes is how much a scan encodes before the socket has accepted it.
	scanAheadBytes = 16 << 10
	// scanWindow is how many messages may await acknowledgement before a scan waits, whatever window the client allows.
	scanWindow = 1024
	// maxScans bounds the unfinished scans of a session, each of which a retained message is checked against.
	maxScans = 10_000
)

// A scan is the retained messages that a subscription has yet to be sent. session.mu guards it.
type scan struct {
	filter   string
	ids      string
	qos      byte
	newest   uint64 // the serial number of the newest retained message when the subscription was made
	position string
	record   store.Ref
	// replaced has messages that were replaced or removed before the scan reached them. They follow the scan, ahead of later messages.
	replaced []delivery
}

// size is what the scan is charged against the limits.
func (sc *scan) size() int { return messageOverhead + len(sc.filter) }

// owes reports whether a message that the scan has not passed belongs to it.
func (sc *scan) owes(s *session, v retainedVersion) bool {
	return v.serial <= sc.newest && s.access.MayRead(v.message.Topic)
}

// delivery returns how a retained message is sent [MQTT-3.3.1-8].
func (sc *scan) delivery(m *message) delivery {
	return delivery{ids: sc.ids, qos: min(m.QoS, sc.qos), retain: true}
}

// queueRetained gives a new subscription its retained messages [MQTT-3.3.1-6], and returns how many nodes it has walked.
// The caller holds retained.mu.
func (s *session) queueRetained(filter, ids string, qos byte) (walked int) {
	r := &s.server.retained
	sc := scan{filter: filter, ids: ids, qos: qos, newest: r.serial}
	s.mu.Lock()
	defer s.mu.Unlock()
	w := walk{budget: firstStepNodes, visit: func(v retainedVersion) bool {
		if sc.owes(s, v) {
			s.enqueue(&v.message.publication, sc.delivery(v.message))
		}
		return true
	}}
	if !w.children(&r.root, filter, "") {
		rest := sc
		rest.position = w.next.topic()
		s.saveScan(&rest, false)
		s.addScan(&rest, false)
	}
	return firstStepNodes - w.budget
}

// addScan puts a scan at the end of the queue, or at its head. In the queue it is a delivery with no message. The caller holds s.mu.
func (s *session) addScan(sc *scan, atHead bool) {
	box := s.ensureOutbox()
	if atHead {
		box.scans = append([]*scan{sc}, box.scans...)
		box.queue.pushFront(delivery{})
	} else {
		box.scans = append(box.scans, sc)
		box.queue.push(delivery{})
	}
	box.bytes += sc.size()
	s.server.retained.scans.Add(1)
}

// endScan ends the oldest scan, whose own delivery the caller removes from the queue.
func (s *session) endScan(box *outbox) {
	sc := box.scans[0]
	box.scans[0], box.scans = nil, box.scans[1:]
	box.bytes -= sc.size()
	for _, d := range slices.Backward(sc.replaced) {
		box.queue.pushFront(d)
		box.noteExpiry(d.message.expires)
	}
	s.server.retained.scans.Add(-1)
	s.server.deleteRecord(sc.record)
}

// scanIsNext reports whether the next thing to send is a scan. It accepts a nil outbox.
func (b *outbox) scanIsNext() bool {
	return b != nil && len(b.scans) > 0 && b.resend == 0 && b.queue.at(0).message == nil
}

// stepScan sends some messages of the scan that is next, and reports whether it stopped for lack of acknowledgements.
// It runs on the client's loop, which holds no lock.
func (s *session) stepScan() (windowFull bool) {
	server := s.server
	server.beginTransaction() // the scan's new position is stored together with the messages that it has passed
	defer server.endTransaction()
	server.retained.mu.RLock()
	defer server.retained.mu.RUnlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	box, pending := s.outbox, s.outbound.conn.Pending()
	sc := box.scans[0]
	w := walk{budget: stepNodes, visit: func(v retainedVersion) bool {
		if !sc.owes(s, v) {
			return true
		}
		d := sc.delivery(v.message)
		if windowFull = !box.hasRoom(d.qos, min(s.outbound.window, scanWindow)); windowFull || pending >= scanAheadBytes {
			return false
		}
		pending = max(pending, s.send(&v.message.publication, &d))
		return true
	}}
	if w.children(&server.retained.root, sc.filter, sc.position) {
		box.queue.pop()
		s.endScan(box)
	} else if position := w.next.topic(); position != sc.position {
		sc.position = position
		s.saveScan(sc, true)
	}
	return windowFull
}

// versionForScans returns a topic's retained message with a reference to it, if there may be a scan that has yet to send it.
func (r *retained) versionForScans(topic []byte) (v retainedVersion) {
	if r.scans.Load() > 0 {
		if at, _ := r.find(topic); at != nil && at.message != nil && !at.message.expired() {
			v = at.retainedVersion
			v.message.keep()
		}
	}
	return v
}

// keepReplaced keeps a retained message that has just been replaced or removed for each scan that will now not find it, as far as
// the limits of an offline session allow. It returns how many scans it has checked.
func (s *session) keepReplaced(v retainedVersion) (checked int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	box, m, status := s.outbox, v.message, s.status.Load()
	if box == nil || status == ended {
		return 0
	}
	config, offlineBytes := &s.server.config, s.server.count.offlineBytes
	for _, sc := range box.scans {
		if !wire.Match(sc.filter, m.Topic) || comesBefore(m.Topic, sc.position) || !sc.owes(s, v) {
			continue
		}
		d := sc.delivery(m)
		if box.bytes+m.size() > config.MaxOfflineBytes || status == offline && (d.qos == 0 || int(offlineBytes.Load())+m.size() > config.MaxQueuedBytes) {
			continue
		}
		s.keepQueued(&d, &m.publication)
		sc.replaced = append(sc.replaced, d)
	}
	return len(box.scans)
}
