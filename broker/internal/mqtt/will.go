package mqtt

import (
	"bytes"

	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/mqtt"
)

// A will is published when its connection ends without a normal DISCONNECT [MQTT-3.1.2-8].
type will struct {
	message wire.Publish
	delay   uint32 // seconds
	record  store.Ref
}

func newWill(from *wire.Publish) *will {
	w := &will{message: *from}
	w.delay, _ = from.Properties.Uint(wire.WillDelay)
	w.message.Topic, w.message.Payload = bytes.Clone(from.Topic), bytes.Clone(from.Payload)
	w.message.Properties = wire.Properties(nil).AppendExcept(from.Properties, wire.WillDelay)
	return w
}

// sendWill publishes an offline session's will, at most once. The caller holds s.mu.
func (s *Server) sendWill(from *session) {
	w := from.offlineState.will
	from.offlineState.will = nil
	if w != nil && !s.stopping.Load() { // a stored will is then published at the next start
		s.publishWill(w, from)
	}
}

// publishWill accepts a nil session.
func (s *Server) publishWill(w *will, from *session) {
	s.beginTransaction()
	defer s.endTransaction()
	s.cancelWill(w)
	p := publisher{session: from, message: publication{Publish: w.message}}
	p.message.takeExpiry()
	p.route.find(&s.router, from, w.message.Topic)
	s.dispatch(&p, nil)
	p.flushCounters(&s.count)
}

// cancelWill deletes the record of a will, which may be nil.
func (s *Server) cancelWill(w *will) {
	if w != nil {
		s.deleteRecord(w.record)
	}
}
