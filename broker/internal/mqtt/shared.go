package mqtt

import "slices"

// chooseMembers fills in the target of each shared subscription.
func (r *route) chooseMembers(m *publication) {
	slots := r.targets[len(r.targets)-len(r.groups):]
	for i, g := range r.groups {
		slots[i] = r.choose(g, m)
	}
}

// choose picks a group's next member round-robin. It prefers online members, then congested ones, then offline ones with
// room. Other loops advance nextMember concurrently, so the search uses its own index.
func (r *route) choose(g group, m *publication) target {
	members := r.members[g.from:g.to]
	first := int(g.list.nextMember.Add(1) % uint32(len(members)))
	chosen, best, skipped := first, members[first].session.status.Load(), 0
	for i := 1; i < len(members) && best != online; i++ {
		at := (first + i) % len(members)
		if status := members[at].session.status.Load(); status < best {
			chosen, best, skipped = at, status, i
		}
	}
	full := func(at int) bool {
		_, full := members[at].full(m)
		return full
	}
	if best == offline && full(chosen) {
		for i := skipped + 1; i < len(members); i++ {
			if at := (first + i) % len(members); members[at].qos > 0 && !full(at) {
				chosen, skipped = at, i
				break
			}
		}
	}
	if skipped > 0 {
		g.list.nextMember.Add(uint32(skipped))
	}
	return members[chosen]
}

// reassign passes a delivery of an ended session to another member of its group. It reports true if it was delivered or had expired.
func (s *Server) reassign(r *route, d *delivery) bool {
	if d.message.expired() {
		s.count.expired.Add(1)
		return true
	}
	return s.deliverToGroup(r, &d.message.publication, d.group, d.qos)
}

// deliverToGroup gives a message to a member of a group, at no more than qos. It reports false if there is no member, or no room.
func (s *Server) deliverToGroup(r *route, m *publication, id uint32, qos byte) bool {
	for memberEnded := false; ; memberEnded = true {
		if memberEnded || !r.current(&s.router, m.Topic) {
			r.find(&s.router, nil, m.Topic)
		}
		at := slices.IndexFunc(r.groups, func(g group) bool { return g.list.group == id })
		if at < 0 {
			return false
		}
		t := r.choose(r.groups[at], m)
		if t.qos = min(t.qos, qos); !t.admitWithoutWaiting(m) {
			return false
		}
		if t.session.deliver(m, &t) {
			return true
		}
	}
}
