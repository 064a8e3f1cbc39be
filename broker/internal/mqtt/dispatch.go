package mqtt

// An outcome is the result of dispatching a message. Unless Config.Isolate is set, a message goes to all of its subscribers or to none.
type outcome byte

const (
	accepted outcome = iota
	waiting          // the publisher waits for a congested session or for the disk, which will unblock it
	refused          // publisher.refusal says why
)

// dispatch retains and delivers p's message along p's route. from is nil for a will, which can neither wait nor be
// refused: it skips a session or a store that is full.
func (s *Server) dispatch(p *publisher, from *client) outcome {
	m := &p.message
	transaction := s.config.Store != nil && from != nil && (m.QoS > 0 || m.Retain)
	if transaction {
		s.beginTransaction()
	}
	var result outcome
	if m.Retain {
		// A new subscriber gets either the old retained message and then this one, or this one alone.
		s.retained.mu.Lock()
		if !p.route.current(&s.router, m.Topic) {
			p.route.find(&s.router, p.session, m.Topic)
		}
		result = s.fanOut(p, from, transaction)
		s.retained.mu.Unlock()
	} else {
		result = s.fanOut(p, from, transaction)
	}
	if transaction {
		s.endTransaction()
	}
	m.done()
	return result
}

func (s *Server) fanOut(p *publisher, from *client, mayStore bool) outcome {
	m, targets := &p.message, p.route.targets
	if len(p.route.groups) > 0 {
		p.route.chooseMembers(m)
	}
	p.work += (1 + m.coalesced) * len(targets)
	allOrNone := from != nil && !s.config.Isolate
	for i := 0; i < len(targets) && allOrNone; i++ {
		switch t := &targets[i]; t.session.status.Load() {
		case congested:
			if t.session.mustWait(from, m) {
				s.count.pushedBack.Add(1)
				t.session.warnOfWaiting(from)
				return waiting
			}
		case offline:
			if cause, full := t.full(m); full {
				s.count.offlineRefused.Add(1)
				return p.refuse(cause.String())
			}
		}
	}
	if mayStore {
		if result := s.admitToDisk(p, from); result != accepted {
			return result
		}
	}
	if m.Retain && !s.retain(p, from) {
		return p.refuse("the store of retained messages is full")
	}
	if p.stored {
		if p.work += storedCopyWork * len(targets); m.QoS == 2 {
			p.session.saveUnreleased(m.ID, targets)
		}
	}
	copies := len(targets)
	for i := range targets {
		if t := &targets[i]; !allOrNone && !t.admitWithoutWaiting(m) {
			copies--
		} else if !t.session.deliver(m, t) && t.group != 0 {
			// The member has ended since it was chosen.
			if !s.deliverToGroup(new(route), m, t.group, m.QoS) && min(m.QoS, t.qos) > 0 {
				s.count.discarded.Add(1)
			}
		}
	}
	p.received += int64(1 + m.coalesced)
	p.routed += int64((1 + m.coalesced) * copies)
	return accepted
}

func (p *publisher) refuse(why string) outcome {
	p.refusal = why
	return refused
}

// retain makes p's message the retained one of its topic. It reports false if the message must be refused.
func (s *Server) retain(p *publisher, from *client) bool {
	m := &p.message
	replaced := s.retained.versionForScans(m.Topic)
	defer replaced.message.release()
	diskFull := m.QoS == 0 && len(m.Payload) > 0 && s.diskRefusal() != nil // at a higher QoS, admitToDisk has decided
	if diskFull || !s.retained.store(m) {
		s.count.retainedRefused.Add(1)
		if m.QoS > 0 && from != nil {
			return false
		}
		s.retained.remove(m.Topic) // the older message is no longer the latest [MQTT-3.3.1-7]
	}
	for i := 0; i < len(p.route.targets) && replaced.message != nil; i++ {
		if t := &p.route.targets[i]; t.group == 0 {
			p.work += t.session.keepReplaced(replaced)
		}
	}
	return true
}
