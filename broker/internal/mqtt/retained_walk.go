package mqtt

import (
	"math/rand/v2"
	"slices"
	"strings"
)

// The retained tree is walked in a fixed order: a node, and then its children by name. So a walk can stop anywhere, and go on
// later from a position that is only a topic, whatever has changed meanwhile. The first position is "".
// The children of a node are a treap: a binary search tree by name, and a heap by random priority, which keeps it shallow.

func (at *retainedNode) addChild(level string) *retainedNode {
	child := &retainedNode{parent: at, level: level, priority: rand.Uint32()}
	if at.children == nil {
		at.children = map[string]*retainedNode{}
	}
	at.children[level] = child
	link := &at.ordered
	for *link != nil && (*link).priority > child.priority {
		link = (*link).linkTowards(level)
	}
	// Split the subtree that the child takes the place of.
	left, right := &child.left, &child.right
	for n := *link; n != nil; {
		if n.level < level {
			*left, left, n = n, &n.right, n.right
		} else {
			*right, right, n = n, &n.left, n.left
		}
	}
	*left, *right, *link = nil, nil, child
	return child
}

func (at *retainedNode) removeChild(child *retainedNode) {
	delete(at.children, child.level)
	link := &at.ordered
	for *link != child {
		link = (*link).linkTowards(child.level)
	}
	// Merge its two subtrees.
	left, right := child.left, child.right
	for left != nil && right != nil {
		if left.priority > right.priority {
			*link, link, left = left, &left.right, left.right
		} else {
			*link, link, right = right, &right.left, right.left
		}
	}
	if *link = left; left == nil {
		*link = right
	}
}

func (at *retainedNode) linkTowards(level string) **retainedNode {
	if level < at.level {
		return &at.left
	}
	return &at.right
}

// topic returns the node's position.
func (at *retainedNode) topic() string {
	var levels []string
	for ; at.parent != nil; at = at.parent {
		levels = append(levels, at.level)
	}
	slices.Reverse(levels)
	return strings.Join(levels, "/")
}

// comesBefore reports whether a walk passes a topic before it reaches a position.
func comesBefore(topic []byte, position string) bool {
	for i := range min(len(topic), len(position)) {
		if a, b := topic[i], position[i]; a != b {
			return a == '/' || b != '/' && a < b
		}
	}
	return len(topic) < len(position)
}

// A walk visits the unexpired messages whose topics match a filter.
type walk struct {
	budget int                        // how many more nodes it may enter
	visit  func(retainedVersion) bool // returns false to stop, and have this message visited again later
	next   *retainedNode              // where it has stopped
}

// children walks below a node from a position below it, and reports whether it came to the end.
func (w *walk) children(at *retainedNode, filter, from string) bool {
	level, _, _ := strings.Cut(filter, "/")
	if level == "+" || level == "#" {
		return w.inOrder(at.ordered, filter, from)
	}
	first, _, _ := strings.Cut(from, "/")
	child := at.children[level]
	return child == nil || level < first || w.enter(child, filter, from)
}

func (w *walk) inOrder(n *retainedNode, filter, from string) bool {
	first, _, _ := strings.Cut(from, "/")
	for ; n != nil; n = n.right {
		if n.level >= first && (!w.inOrder(n.left, filter, from) || !w.enter(n, filter, from)) {
			return false
		}
	}
	return true
}

// enter walks a node that matches the filter's first level.
func (w *walk) enter(n *retainedNode, filter, from string) bool {
	level, rest, more := strings.Cut(filter, "/")
	if level == "#" {
		rest, more = level, true
	}
	first, below, passed := strings.Cut(from, "/")
	if n.level != first {
		below, passed = "", false
	}
	hidden := n.parent.parent == nil && (level == "+" || level == "#") && strings.HasPrefix(n.level, "$") // [MQTT-4.7.2-1]
	if !passed {
		matches := !hidden && (!more || rest == "#") && n.message != nil && !n.message.expired() // "a/#" matches "a"
		if w.budget--; w.budget < 0 || matches && !w.visit(n.retainedVersion) {
			w.next = n
			return false
		}
	}
	return hidden || !more || w.children(n, rest, below)
}
