package mqtt

// An outcome is the result of dispatching a message. A message goes to all of its subscribers or to none.
type outcome byte

const (
	accepted outcome = iota
	waiting          // the publisher waits for a congested session, which will unblock it
	queueFull
	retainedFull
)

func (o outcome) String() string {
	if o == queueFull {
		return "an offline subscriber's queue is full, or all offline queues together are"
	}
	return "the store of retained messages is full"
}

// dispatch retains and delivers p's message along p's route. from is nil for a will, which can neither wait nor be
// refused: it skips a session or a store that is full.
func (s *Server) dispatch(p *publisher, from *client) outcome {
	m := &p.message
	var result outcome
	if m.Retain {
		// A new subscriber gets either the old retained message and then this one, or this one alone.
		s.retained.mu.Lock()
		if !p.route.current(&s.router, m.Topic) {
			p.route.find(&s.router, p.session, m.Topic)
		}
		result = s.fanOut(p, from)
		s.retained.mu.Unlock()
	} else {
		result = s.fanOut(p, from)
	}
	m.done()
	return result
}

func (s *Server) fanOut(p *publisher, from *client) outcome {
	m, targets := &p.message, p.route.targets
	if len(p.route.groups) > 0 {
		p.route.chooseMembers(m)
	}
	for i := 0; i < len(targets) && from != nil; i++ {
		switch t := &targets[i]; t.session.status.Load() {
		case congested:
			if t.session.mustWait(from, m) {
				return waiting
			}
		case offline:
			if t.refuseIfFull(m) {
				return queueFull
			}
		}
	}
	if m.Retain && !s.retained.store(m) {
		s.count.retainedRefused.Add(1)
		if m.QoS > 0 && from != nil {
			return retainedFull
		}
		s.retained.remove(m.Topic) // the older message is no longer the latest [MQTT-3.3.1-7]
	}
	for i := range targets {
		if t := &targets[i]; (from != nil || t.admitWithoutWaiting(m)) && !t.session.deliver(m, t) && t.group != 0 {
			// The member has ended since it was chosen.
			if !s.deliverToGroup(new(route), m, t.group, m.QoS) && min(m.QoS, t.qos) > 0 {
				s.count.discarded.Add(1)
			}
		}
	}
	p.received += int64(1 + m.coalesced)
	p.routed += int64((1 + m.coalesced) * len(targets))
	return accepted
}
