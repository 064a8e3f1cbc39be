package mqtt

import (
	"bytes"
	"slices"
	"strings"
	"sync/atomic"

	"mqlab/broker/internal/counter"
	wire "mqlab/internal/wire/mqtt"
)

// A router holds the subscriptions. A filter without wildcards is found by one lookup of the whole topic, and the
// others by walking a tree of levels. Adding or removing a subscription takes the same time however many there are.
type router struct {
	mu     stripes
	lists  map[string]*list     // by the filter as subscribed
	places map[membership]int32 // of every entry but a list's first, so that a lone subscriber needs none
	root   node
	groups uint32 // how many have been made
	count  *counter.Counter

	_          [64]byte // every publish reads generation, so it stays off the cache line that locking writes
	generation atomic.Uint64
}

// A list is the subscribers of one filter. Among many filters a lookup costs mostly cache misses, so a lone
// subscriber is stored within the list itself.
type list struct {
	entries []entry
	node    *node  // nil for a plain filter
	group   uint32 // tells a shared subscription from the others; 0 if it is not shared
	turn    atomic.Uint32
	first   [1]entry // backs entries until there are more
	filter  string
}

type entry struct {
	target
	place      int32 // of the list in session.lists
	noLocal    bool
	restricted bool // the session has an ACL
}

type membership struct {
	list    *list
	session *session
}

type node struct {
	parent     *node
	level      string
	named      map[string]*node
	plus, hash *node
	lists      []*list // the filter that ends here, and the groups that share it
}

func (r *router) init(count *counter.Counter) {
	r.lists, r.places, r.count = map[string]*list{}, map[membership]int32{}, count
}

// subscribe adds or replaces a subscription [MQTT-3.8.4-3]. It refuses a new one to a session that has limit already.
func (r *router) subscribe(filter string, e entry, limit int) (isNew, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	l, s := r.lists[filter], e.session
	if at, found := r.find(l, s); found {
		e.place, e.group = l.entries[at].place, l.group
		l.entries[at] = e
		r.generation.Add(1)
		return false, true
	}
	if len(s.lists) >= limit {
		return false, false
	}
	if l == nil {
		l = r.newList(filter)
	}
	e.place, e.group = int32(len(s.lists)), l.group
	if len(l.entries) > 0 {
		r.places[membership{l, s}] = int32(len(l.entries))
	}
	l.entries, s.lists = append(l.entries, e), append(s.lists, l)
	if len(l.entries) > len(l.first) {
		clear(l.first[:])
	}
	r.count.Add(1)
	r.generation.Add(1)
	return true, true
}

// find returns the place of a session's entry in a list, which may be nil.
func (r *router) find(l *list, s *session) (at int32, found bool) {
	if l == nil || l.entries[0].session == s {
		return 0, l != nil
	}
	at, found = r.places[membership{l, s}]
	return at, found
}

func (r *router) newList(subscribed string) *list {
	group, filter, _ := wire.SplitShared(subscribed)
	l := &list{filter: subscribed}
	if group != "" {
		r.groups = max(r.groups+1, 1)
		l.group = r.groups
	}
	r.lists[subscribed], l.entries = l, l.first[:0]
	if group != "" || strings.ContainsAny(filter, "+#") {
		l.node = &r.root
		for level := range strings.SplitSeq(filter, "/") {
			l.node = l.node.child(level)
		}
		l.node.lists = append(l.node.lists, l)
	}
	return l
}

// unsubscribe reports whether there was such a subscription.
func (r *router) unsubscribe(filter string, s *session) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.remove(r.lists[filter], s)
}

func (r *router) unsubscribeAll(s *session) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(s.lists) > 0 {
		r.remove(s.lists[len(s.lists)-1], s)
	}
	s.lists = nil
}

// remove fills the gaps in the list and in the session with the last element of each.
func (r *router) remove(l *list, s *session) bool {
	at, found := r.find(l, s)
	if !found {
		return false
	}
	place, lastList := l.entries[at].place, s.lists[len(s.lists)-1]
	s.lists[place] = lastList
	inLast, _ := r.find(lastList, s)
	lastList.entries[inLast].place = place
	s.lists = slices.Delete(s.lists, len(s.lists)-1, len(s.lists))

	lastEntry := l.entries[len(l.entries)-1]
	l.entries[at] = lastEntry
	if at == 0 {
		delete(r.places, membership{l, lastEntry.session})
	} else {
		r.places[membership{l, lastEntry.session}] = at
	}
	l.entries = slices.Delete(l.entries, len(l.entries)-1, len(l.entries))
	delete(r.places, membership{l, s})

	if len(l.entries) == 0 {
		delete(r.lists, l.filter)
		if n := l.node; n != nil {
			n.lists = slices.DeleteFunc(n.lists, func(other *list) bool { return other == l })
			n.prune()
		}
	}
	r.count.Add(-1)
	r.generation.Add(1)
	return true
}

// match appends the lists whose filter matches a topic. The caller holds r.mu.
func (r *router) match(to []*list, topic []byte) []*list {
	if l := r.lists[string(topic)]; l != nil && l.node == nil {
		to = append(to, l)
	}
	return r.root.match(to, topic, topic[0] != '$') // [MQTT-4.7.2-1]
}

// match descends by the levels in rest, of which there is at least one.
func (n *node) match(to []*list, rest []byte, wildcards bool) []*list {
	level, rest, more := bytes.Cut(rest, []byte("/"))
	children := [2]*node{n.named[string(level)]}
	if wildcards {
		children[1] = n.plus
		to = n.hash.appendLists(to)
	}
	for _, child := range children {
		switch {
		case child == nil:
		case more:
			to = child.match(to, rest, true)
		default:
			to = child.hash.appendLists(child.appendLists(to)) // "a/#" matches "a"
		}
	}
	return to
}

func (n *node) appendLists(to []*list) []*list {
	if n == nil {
		return to
	}
	return append(to, n.lists...)
}

// child returns the node for a level, and makes it if need be.
func (n *node) child(level string) *node {
	var child *node
	switch level {
	case "+":
		child = n.plus
	case "#":
		child = n.hash
	default:
		child = n.named[level]
	}
	if child == nil {
		child = &node{parent: n, level: strings.Clone(level)}
		n.setChild(child.level, child)
	}
	return child
}

func (n *node) setChild(level string, child *node) {
	switch {
	case level == "+":
		n.plus = child
	case level == "#":
		n.hash = child
	case child == nil:
		delete(n.named, level)
	case n.named == nil:
		n.named = map[string]*node{level: child}
	default:
		n.named[level] = child
	}
}

// prune removes n and its ancestors for as long as they are empty.
func (n *node) prune() {
	for ; n.parent != nil && len(n.lists) == 0 && len(n.named) == 0 && n.plus == nil && n.hash == nil; n = n.parent {
		n.parent.setChild(n.level, nil)
	}
}
