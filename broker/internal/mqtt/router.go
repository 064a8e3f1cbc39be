package mqtt

import (
	"bytes"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"mqlab/broker/internal/counter"
	wire "mqlab/internal/wire/mqtt"
)

// A router holds the subscriptions. A filter without wildcards is found by one lookup of the whole topic, and the
// others by walking a tree of levels. Adding or removing a subscription takes the same time however many there are.
type router struct {
	mu       shardedRWMutex
	lists    map[string]*subscriberList // by the filter as subscribed
	indexes  map[membership]int32       // each entry's index in its list; first entries are left out, to keep lone subscribers cheap
	root     node
	groups   uint32 // how many shared groups have been created
	count    *counter.Counter
	removing sync.WaitGroup // the goroutines of unsubscribeAll

	_          [64]byte // keeps generation, which every publish reads, off the cache lines that locking writes
	generation atomic.Uint64
}

// A subscriberList holds the subscribers of one filter. With many filters a lookup's cost is mostly cache misses, so a
// lone subscriber is stored inline.
type subscriberList struct {
	entries    []subscription
	node       *node  // nil for a filter that has no wildcard and is not shared
	group      uint32 // identifies a shared subscription; 0 if the filter is not shared
	nextMember atomic.Uint32
	first      [1]subscription // backs entries until there are more
	filter     string
}

type subscription struct {
	target
	sessionIndex int32 // the list's index in session.lists
	noLocal      bool
	restricted   bool // the session has an ACL
}

type membership struct {
	list    *subscriberList
	session *session
}

type node struct {
	parent     *node
	level      string
	named      map[string]*node
	plus, hash *node
	lists      []*subscriberList // the filter that ends here, and the groups that share it
}

func (r *router) init(count *counter.Counter) {
	r.lists, r.indexes, r.count = map[string]*subscriberList{}, map[membership]int32{}, count
}

// subscribe adds or replaces a subscription [MQTT-3.8.4-3]. It refuses a new one if the session already has limit subscriptions.
// e.group is 0, unless a group that is restored must get its old number.
func (r *router) subscribe(filter string, e subscription, limit int) (isNew, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	l, s := r.lists[filter], e.session
	if at, found := r.find(l, s); found {
		e.sessionIndex, e.group = l.entries[at].sessionIndex, l.group
		l.entries[at] = e
		r.generation.Add(1)
		return false, true
	}
	if len(s.lists) >= limit {
		return false, false
	}
	if l == nil {
		l = r.newList(filter, e.group)
	}
	e.sessionIndex, e.group = int32(len(s.lists)), l.group
	if len(l.entries) > 0 {
		r.indexes[membership{l, s}] = int32(len(l.entries))
	}
	l.entries, s.lists = append(l.entries, e), append(s.lists, l)
	if len(l.entries) > len(l.first) {
		clear(l.first[:])
	}
	r.count.Add(1)
	r.generation.Add(1)
	return true, true
}

// find returns the index of a session's entry in a list. The list may be nil.
func (r *router) find(l *subscriberList, s *session) (at int32, found bool) {
	if l == nil || l.entries[0].session == s {
		return 0, l != nil
	}
	at, found = r.indexes[membership{l, s}]
	return at, found
}

func (r *router) newList(subscribed string, number uint32) *subscriberList {
	group, filter, _ := wire.SplitShared(subscribed)
	l := &subscriberList{filter: subscribed, group: number}
	if group != "" && number == 0 {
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

// groupOf returns the group of a filter that the session subscribes to.
func (r *router) groupOf(filter string, s *session) uint32 {
	lock := r.mu.shardFor(s)
	lock.RLock()
	defer lock.RUnlock()
	return r.lists[filter].group
}

// removalsPerStep is how many subscriptions unsubscribeAll removes while it holds the lock.
const removalsPerStep = 1024

// unsubscribeAll removes the subscriptions of a session that ends. If there are many, it finishes in the background, and routes skip the session.
func (r *router) unsubscribeAll(s *session) {
	if r.removeSome(s) {
		r.removing.Go(func() {
			for r.removeSome(s) {
				runtime.Gosched()
			}
		})
	}
}

func (r *router) removeSome(s *session) (more bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for range min(len(s.lists), removalsPerStep) {
		r.remove(s.lists[len(s.lists)-1], s)
	}
	if more = len(s.lists) > 0; !more {
		s.lists = nil
	}
	return more
}

// remove deletes a subscription. It fills the gaps in l.entries and in s.lists with the last element of each.
func (r *router) remove(l *subscriberList, s *session) bool {
	at, found := r.find(l, s)
	if !found {
		return false
	}
	sessionIndex, lastList := l.entries[at].sessionIndex, s.lists[len(s.lists)-1]
	s.lists[sessionIndex] = lastList
	inLast, _ := r.find(lastList, s)
	lastList.entries[inLast].sessionIndex = sessionIndex
	s.lists = slices.Delete(s.lists, len(s.lists)-1, len(s.lists))

	lastEntry := l.entries[len(l.entries)-1]
	l.entries[at] = lastEntry
	if at == 0 {
		delete(r.indexes, membership{l, lastEntry.session})
	} else {
		r.indexes[membership{l, lastEntry.session}] = at
	}
	l.entries = slices.Delete(l.entries, len(l.entries)-1, len(l.entries))
	delete(r.indexes, membership{l, s})

	if len(l.entries) == 0 {
		delete(r.lists, l.filter)
		if n := l.node; n != nil {
			n.lists = slices.DeleteFunc(n.lists, func(other *subscriberList) bool { return other == l })
			n.prune()
		}
	}
	r.count.Add(-1)
	r.generation.Add(1)
	return true
}

// match appends the lists whose filter matches a topic. The caller holds r.mu.
func (r *router) match(to []*subscriberList, topic []byte) []*subscriberList {
	if l := r.lists[string(topic)]; l != nil && l.node == nil {
		to = append(to, l)
	}
	return r.root.match(to, topic, topic[0] != '$') // [MQTT-4.7.2-1]
}

// match descends by the levels in rest, of which there is at least one.
func (n *node) match(to []*subscriberList, rest []byte, wildcards bool) []*subscriberList {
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

func (n *node) appendLists(to []*subscriberList) []*subscriberList {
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
