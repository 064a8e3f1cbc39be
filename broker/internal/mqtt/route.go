package mqtt

import (
	"bytes"
	"cmp"
	"slices"
)

// A target is a session that a message goes to, with the options of its subscription.
type target struct {
	session    *session
	ids        string // subscription identifiers, encoded as properties
	qos        byte
	keepRetain bool
	group      uint32 // subscriberList.group, if the subscription is shared
}

// A group is a shared subscription, whose members are route.members[from:to].
type group struct {
	list     *subscriberList
	from, to int
}

// A route caches the subscribers of the topic that a client last published to, until any subscription changes.
// A publisher that stays on one topic takes no shared lock. A publisher that changes topics reuses the route's memory.
type route struct {
	topic      []byte
	generation uint64
	targets    []target // ends with one slot for the chosen member of each group
	groups     []group
	members    []target
	lists      []*subscriberList
}

func (r *route) current(router *router, topic []byte) bool {
	return r.generation == router.generation.Load() && bytes.Equal(r.topic, topic)
}

// find fills the route for a message that a session publishes.
func (r *route) find(router *router, from *session, topic []byte) {
	r.topic = append(r.topic[:0], topic...)
	clear(r.targets)
	clear(r.members)
	r.targets, r.groups, r.members = r.targets[:0], r.groups[:0], r.members[:0]

	lock := router.mu.shardFor(from)
	lock.RLock()
	r.generation = router.generation.Load()
	r.lists = router.match(r.lists[:0], topic)
	for _, l := range r.lists {
		if l.group == 0 {
			r.targets = l.appendTargets(r.targets, from, topic)
			continue
		}
		first := len(r.members)
		if r.members = l.appendTargets(r.members, from, topic); len(r.members) > first {
			r.groups = append(r.groups, group{l, first, len(r.members)})
		}
	}
	lock.RUnlock()

	if len(r.lists) > 1 {
		r.mergeOverlaps()
	}
	for range r.groups {
		r.targets = append(r.targets, target{})
	}
}

func (l *subscriberList) appendTargets(to []target, from *session, topic []byte) []target {
	for i := range l.entries {
		if e := &l.entries[i]; (!e.noLocal || e.session != from) && (!e.restricted || e.session.access.MayRead(topic)) && e.session.status.Load() != ended {
			to = append(to, e.target)
		}
	}
	return to
}

// mergeOverlaps leaves one target for each session, with the highest QoS [MQTT-3.3.5-1] and every identifier [MQTT5-3.3.4-4].
func (r *route) mergeOverlaps() {
	slices.SortFunc(r.targets, func(a, b target) int { return cmp.Compare(a.session.serial, b.session.serial) })
	merged := r.targets[:0]
	for _, t := range r.targets {
		if n := len(merged); n > 0 && merged[n-1].session == t.session {
			last := &merged[n-1]
			last.qos, last.keepRetain, last.ids = max(last.qos, t.qos), last.keepRetain || t.keepRetain, last.ids+t.ids
		} else {
			merged = append(merged, t)
		}
	}
	clear(r.targets[len(merged):])
	r.targets = merged
}
