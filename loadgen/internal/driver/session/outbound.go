package session

import "slices"

// outbound has the packet identifiers of the messages that the client has sent and its Outbox has not been told are acknowledged.
type outbound struct {
	ids []uint16 // the oldest first
	// released has those for which a PUBREL may have been sent, so that their PUBLISH must not be sent again [MQTT-4.3.3-1].
	released map[uint16]struct{}
	// answered is nil unless the messages are being sent again. It says of each whether the broker has finished with it.
	answered    map[uint16]bool
	allAnswered chan struct{}
}

// NewResending returns a session that remembers its unacknowledged messages, to send them again when it is resumed [MQTT-4.4.0-1].
func NewResending() *Session { return &Session{resends: true} }

// Resends reports whether the session came from NewResending. In any other, the methods of this file do nothing.
func (s *Session) Resends() bool { return s.resends }

func (o *outbound) drop(n int) {
	for _, id := range o.ids[:n] {
		delete(o.released, id)
	}
	o.ids = o.ids[n:]
}

func (s *Session) withOutbound(change func(*outbound)) {
	if s.resends {
		s.mu.Lock()
		defer s.mu.Unlock()
		change(&s.ensureFlows().outbound)
	}
}

// NoteSent notes a PUBLISH that is about to be written.
func (s *Session) NoteSent(id uint16) {
	s.withOutbound(func(o *outbound) {
		if o.answered == nil {
			o.ids = append(o.ids, id)
		}
	})
}

// NoteReleased notes a PUBREL that is about to be written.
func (s *Session) NoteReleased(id uint16) {
	s.withOutbound(func(o *outbound) { o.released[id] = struct{}{} })
}

// NoteAcked notes that the n oldest messages are acknowledged.
func (s *Session) NoteAcked(n int) {
	s.withOutbound(func(o *outbound) { o.drop(min(n, len(o.ids))) })
}

// Unacked is a message to send again.
type Unacked struct {
	ID uint16
	// Released says that a PUBREL takes the place of the PUBLISH.
	Released bool
}

// BeginResend returns the messages to send again, in order, and a channel that is closed once Answer has been called for all.
// No new message may be sent before then, since it might get the identifier of one of these.
func (s *Session) BeginResend() (messages []Unacked, allAnswered <-chan struct{}) {
	s.withOutbound(func(o *outbound) {
		if len(o.ids) == 0 {
			return
		}
		o.answered, o.allAnswered = make(map[uint16]bool, len(o.ids)), make(chan struct{})
		for _, id := range o.ids {
			_, released := o.released[id]
			messages, o.answered[id] = append(messages, Unacked{id, released}), false
		}
		allAnswered = o.allAnswered
	})
	return messages, allAnswered
}

// Resending reports whether messages that were sent again still await an answer.
func (s *Session) Resending() (resending bool) {
	s.withOutbound(func(o *outbound) { resending = o.answered != nil })
	return resending
}

// Answer notes that the broker has finished with a message that was sent again. Unless it had already, Answer calls tell with the
// message's position among the unacknowledged ones, and with how many of the oldest are now answered. One goroutine calls it at a time.
func (s *Session) Answer(id uint16, tell func(position, acked int)) {
	position, acked := -1, 0
	var finished chan struct{}
	s.withOutbound(func(o *outbound) {
		if answered, resent := o.answered[id]; answered || !resent {
			return
		}
		position, o.answered[id] = slices.Index(o.ids, id), true
		for acked < len(o.ids) && o.answered[o.ids[acked]] {
			acked++
		}
		if o.drop(acked); len(o.ids) == 0 {
			o.answered, finished = nil, o.allAnswered
		}
	})
	if position >= 0 {
		tell(position, acked)
	}
	if finished != nil {
		close(finished)
	}
}
