package mqtt

import (
	"bytes"

	wire "mqlab/internal/wire/mqtt"
)

// A will is published when its connection ends without a normal DISCONNECT [MQTT-3.1.2-8].
type will struct {
	message wire.Publish
	delay   uint32 // seconds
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
	if w == nil || s.stopping.Load() {
		return
	}
	p := publisher{session: from, message: publication{Publish: w.message}}
	p.message.takeExpiry()
	p.route.find(&s.router, from, w.message.Topic)
	s.dispatch(&p, nil)
	p.flushCounters(&s.count)
}
