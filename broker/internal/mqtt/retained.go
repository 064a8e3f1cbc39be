package mqtt

import (
	"bytes"
	"strings"
	"sync"
	"time"

	"mqlab/broker/internal/counter"
	"mqlab/broker/internal/transport"
)

// retainedNodeOverhead is charged for each node of the tree, in addition to the length of its name.
const retainedNodeOverhead = 128

// retained holds the last retained message of each topic, in a tree of levels. Its callers hold mu.
type retained struct {
	mu        sync.RWMutex
	root      retainedNode
	limit     int
	used      *counter.Counter
	nextSweep time.Duration
}

type retainedNode struct {
	parent   *retainedNode
	level    string
	children map[string]*retainedNode
	message  *message
}

func (r *retained) init(limit int, used *counter.Counter) { r.limit, r.used = limit, used }

// store replaces a topic's message, or with an empty payload removes it [MQTT-3.3.1-10]. It reports false if there is no room.
func (r *retained) store(p *publication) bool {
	if len(p.Payload) == 0 {
		r.remove(p.Topic)
		return true
	}
	if !r.fits(p) {
		// Expired messages are removed only when space is needed, and the interval keeps a flood of messages from making that expensive.
		if now := transport.Now(); now >= r.nextSweep {
			r.nextSweep = now + sweepInterval
			r.sweep(&r.root)
		}
		if !r.fits(p) {
			return false
		}
	}
	at := &r.root
	for level := range bytes.SplitSeq(p.Topic, []byte("/")) {
		next := at.children[string(level)]
		if next == nil {
			if at.children == nil {
				at.children = map[string]*retainedNode{}
			}
			next = &retainedNode{parent: at, level: string(level)}
			at.children[next.level] = next
			r.used.Add(int64(retainedNodeOverhead + len(level)))
		}
		at = next
	}
	r.replace(at, p.keep())
	return true
}

func (r *retained) fits(p *publication) bool {
	at, growth := r.find(p.Topic)
	if growth += p.size(); at != nil && at.message != nil {
		growth -= at.message.size()
	}
	return int(r.used.Load())+growth <= r.limit
}

// find returns a topic's node. If there is none, it returns nil and the bytes that creating the missing nodes would be charged.
func (r *retained) find(topic []byte) (at *retainedNode, missing int) {
	at = &r.root
	for level := range bytes.SplitSeq(topic, []byte("/")) {
		if at != nil {
			at = at.children[string(level)]
		}
		if at == nil {
			missing += retainedNodeOverhead + len(level)
		}
	}
	return at, missing
}

func (r *retained) remove(topic []byte) {
	if at, _ := r.find(topic); at != nil {
		r.replace(at, nil)
	}
}

func (r *retained) replace(at *retainedNode, m *message) {
	if at.message != nil {
		r.used.Add(-int64(at.message.size()))
		at.message.release()
	}
	if at.message = m; m != nil {
		r.used.Add(int64(m.size()))
	}
	for ; at.parent != nil && at.message == nil && len(at.children) == 0; at = at.parent {
		delete(at.parent.children, at.level)
		r.used.Add(-int64(retainedNodeOverhead + len(at.level)))
	}
}

func (r *retained) sweep(at *retainedNode) {
	for _, child := range at.children {
		r.sweep(child)
	}
	if at.message != nil && at.message.expired() {
		r.replace(at, nil)
	}
}

// each visits the unexpired messages whose topics match a filter.
func (at *retainedNode) each(filter string, visit func(*message)) {
	level, rest, more := strings.Cut(filter, "/")
	descend := func(child *retainedNode) {
		switch {
		case level == "#":
			child.each(level, visit)
		case more:
			child.each(rest, visit)
		default:
			child.visitMessage(visit)
		}
	}
	if level != "+" && level != "#" {
		if child := at.children[level]; child != nil {
			descend(child)
		}
		return
	}
	if level == "#" {
		at.visitMessage(visit)
	}
	for _, child := range at.children {
		if at.parent != nil || !strings.HasPrefix(child.level, "$") { // [MQTT-4.7.2-1]
			descend(child)
		}
	}
}

func (at *retainedNode) visitMessage(visit func(*message)) {
	if at.message != nil && !at.message.expired() {
		visit(at.message)
	}
}
