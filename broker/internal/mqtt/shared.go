package mqtt

import "slices"

// chooseMembers fills in the target of each shared subscription.
func (r *route) chooseMembers(m *publication) {
	places := r.targets[len(r.targets)-len(r.groups):]
	for i, g := range r.groups {
		places[i] = r.choose(g, m)
	}
}

// choose picks a group's next member in turn, passing over the congested, the offline and the full while there is better.
// Other loops move the turn meanwhile, so the search keeps its own place.
func (r *route) choose(g group, m *publication) target {
	members := r.members[g.from:g.to]
	first := int(g.list.turn.Add(1) % uint32(len(members)))
	chosen, best, passed := first, members[first].session.status.Load(), 0
	for i := 1; i < len(members) && best != online; i++ {
		at := (first + i) % len(members)
		if status := members[at].session.status.Load(); status < best {
			chosen, best, passed = at, status, i
		}
	}
	if best == offline && members[chosen].full(m) {
		for i := passed + 1; i < len(members); i++ {
			if at := (first + i) % len(members); members[at].qos > 0 && !members[at].full(m) {
				chosen, passed = at, i
				break
			}
		}
	}
	if passed > 0 {
		g.list.turn.Add(uint32(passed))
	}
	return members[chosen]
}

// rescue passes a delivery of a session that has ended to another member of its group, and reports whether it is dealt with.
func (s *Server) rescue(r *route, d *delivery) bool {
	if d.message.expired() {
		s.count.expired.Add(1)
		return true
	}
	return s.handOver(r, &d.message.publication, d.group, d.qos)
}

// handOver gives a message to a member of a group, at no more than qos. It reports false if there is none, or no room.
func (s *Server) handOver(r *route, m *publication, id uint32, qos byte) bool {
	for {
		if !r.current(&s.router, m.Topic) {
			r.find(&s.router, nil, m.Topic)
		}
		at := slices.IndexFunc(r.groups, func(g group) bool { return g.list.group == id })
		if at < 0 {
			return false
		}
		t := r.choose(r.groups[at], m)
		if t.qos = min(t.qos, qos); !t.squeezesIn(m) {
			return false
		}
		if t.session.deliver(m, &t) {
			return true
		}
	}
}
