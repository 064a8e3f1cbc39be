package config

import (
	"fmt"

	"mqlab/loadgen/internal/spec"
)

// checkDistinctIDs refuses two clients with one id, of which a broker would disconnect the first. In AMQP an id is only a name.
func (r *resolved) checkDistinctIDs() error {
	if r.load.Protocol == spec.AMQP {
		return nil
	}
	type owner struct{ source, client int32 }
	owners := make(map[string]owner, r.load.Count(func(g *spec.Group) bool { return len(g.Identities.ClientIDs) > 0 }))
	for s, id := range r.sources {
		for i := 0; i < id.group.Count && len(id.group.Identities.ClientIDs) > 0; i++ {
			value := id.group.Identities.ClientID(i)
			first, repeated := owners[value]
			if !repeated {
				owners[value] = owner{int32(s), int32(i)}
				continue
			}
			earlier, remedy := r.sources[first.source], ""
			other := fmt.Sprintf("client %d of the group %q", first.client, earlier.group.Name)
			if !earlier.templates.has("client-id") {
				other = earlier.place(int(first.client))
			}
			if id.templates.has("client-id") {
				remedy = "; tell the clients apart with {i}, and the groups with {group}"
			}
			return id.errorAt("client-id", i, fmt.Errorf("the id %.80q is repeated from %s, and a broker would disconnect one of the two%s", value, other, remedy))
		}
	}
	return nil
}

// identityNotes says, in a line for each group with ids or user names of its own, who its first and its last client are.
func (r *resolved) identityNotes() (notes []string) {
	for _, g := range r.load.Groups {
		if who := g.Identities.Describe; g.Count == 1 && who(0) != "" {
			notes = append(notes, fmt.Sprintf("The one client of %s has the %s.", g.Name, who(0)))
		} else if g.Count > 1 && who(0) != "" && who(g.Count-1) != "" {
			notes = append(notes, fmt.Sprintf("The first client of %s has the %s, and the last the %s.", g.Name, who(0), who(g.Count-1)))
		}
	}
	return append(notes, r.unusedColumnNotes()...)
}

// passwordsOf returns the passwords that the loads' clients have of their own.
func passwordsOf(loads []resolved) (passwords []string) {
	seen := map[*string]int{} // loads of different sizes share the beginning of a column
	for _, r := range loads {
		for _, g := range r.load.Groups {
			if own := g.Identities.Passwords; len(own) > 0 && len(own) > seen[&own[0]] {
				passwords, seen[&own[0]] = append(passwords, own[seen[&own[0]]:]...), len(own)
			}
		}
	}
	return passwords
}

// warnOfNoBacklog finds subscribers that go offline with a session or a queue that is kept, to which nothing will be added.
func (r *resolved) warnOfNoBacklog() {
	l := &r.load
	for i := range l.Groups {
		g := &l.Groups[i]
		if g.Role != spec.Subscriber || g.Count == 0 || g.OfflineTo == 0 || !g.Persistent && g.Queue == "" || l.Clients(spec.Publisher) == 0 {
			continue
		}
		online := func(p *spec.Group) bool {
			return p.Will != "" || p.Role == spec.Publisher && (p.OfflineFrom > g.OfflineFrom || p.OfflineTo < g.OfflineTo)
		}
		switch s := r.groups[i]["offline"]; {
		case !l.Has(online):
			r.warn(s.mistake("the publishers are offline for all of that time too, so no backlog builds; for one, set offline only in the subscribers' group"))
		case l.Protocol != spec.AMQP && (g.QoS == 0 || !l.Has(func(p *spec.Group) bool { return online(p) && p.QoS > 0 })):
			r.warn(s.mistake("a broker need not keep messages at QoS 0, so no backlog builds; for one, set qos to 1 for publishers and subscribers"))
		}
	}
}
