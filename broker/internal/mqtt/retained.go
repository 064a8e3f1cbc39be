package mqtt

import (
	"bytes"
	"container/heap"
	"sync"
	"sync/atomic"

	"mqlab/broker/internal/counter"
	"mqlab/broker/internal/store"
)

// retainedNodeOverhead is charged for each node of the tree, in addition to the length of its name.
const retainedNodeOverhead = 128

// retained holds the last retained message of each topic, in a tree of levels. Its callers hold mu.
type retained struct {
	mu       sync.RWMutex
	root     retainedNode
	limit    int
	used     *counter.Counter
	serial   uint64 // of the newest message
	expiring expiryHeap
	disk     *store.Store // or nil
	scans    atomic.Int64 // how many scans are unfinished
}

type retainedNode struct {
	parent   *retainedNode
	level    string
	children map[string]*retainedNode
	// The children are also in a search tree, in the order of their levels. See retained_walk.go.
	ordered, left, right *retainedNode
	priority             uint32

	heapIndex int32 // in retained.expiring, if the message expires
	retainedVersion
	record store.Ref
}

// A retainedVersion is one of the messages that a topic has had.
type retainedVersion struct {
	message *message
	serial  uint64
}

func (r *retained) init(limit int, used *counter.Counter) { r.limit, r.used = limit, used }

// store replaces a topic's message, or with an empty payload removes it [MQTT-3.3.1-10]. It reports false if there is no room.
func (r *retained) store(p *publication) bool {
	if len(p.Payload) == 0 {
		r.remove(p.Topic)
		return true
	}
	// Expired messages are removed only when space is needed.
	for missing := r.missingBytes(p); missing > 0; missing = r.missingBytes(p) {
		if !r.dropExpired(missing) {
			return false
		}
	}
	r.serial++
	version, at := retainedVersion{p.keep(), r.serial}, r.ensure(p.Topic)
	r.saveRetained(at, version)
	r.replace(at, version)
	return true
}

// ensure returns a topic's node, and creates it if need be.
func (r *retained) ensure(topic []byte) *retainedNode {
	at := &r.root
	for level := range bytes.SplitSeq(topic, []byte("/")) {
		next := at.children[string(level)]
		if next == nil {
			next = at.addChild(string(level))
			r.used.Add(int64(retainedNodeOverhead + len(level)))
		}
		at = next
	}
	return at
}

// missingBytes returns how far storing p would exceed the limit.
func (r *retained) missingBytes(p *publication) int {
	at, growth := r.find(p.Topic)
	if growth += p.size(); at != nil && at.message != nil {
		growth -= at.message.size()
	}
	return int(r.used.Load()) + growth - r.limit
}

// dropExpired removes expired messages until that many bytes are free, and reports whether it removed any.
func (r *retained) dropExpired(bytes int) bool {
	before := r.used.Load()
	for len(r.expiring) > 0 && r.expiring[0].message.expired() && before-r.used.Load() < int64(bytes) {
		r.clear(r.expiring[0])
	}
	return r.used.Load() < before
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
		r.clear(at)
	}
}

func (r *retained) clear(at *retainedNode) {
	r.saveRetained(at, retainedVersion{})
	r.replace(at, retainedVersion{})
	for ; at.parent != nil && at.message == nil && len(at.children) == 0; at = at.parent {
		at.parent.removeChild(at)
		r.used.Add(-int64(retainedNodeOverhead + len(at.level)))
	}
}

// replace takes over the reference to the version's message, which may be nil.
func (r *retained) replace(at *retainedNode, version retainedVersion) {
	if old := at.message; old != nil {
		if old.expires != 0 {
			heap.Remove(&r.expiring, int(at.heapIndex))
		}
		r.used.Add(-int64(old.size()))
		old.release()
	}
	if at.retainedVersion = version; at.message != nil {
		r.used.Add(int64(at.message.size()))
		if at.message.expires != 0 {
			heap.Push(&r.expiring, at)
		}
	}
}

// An expiryHeap holds the nodes whose messages expire, soonest first. It is a heap.Interface.
type expiryHeap []*retainedNode

func (h expiryHeap) Len() int           { return len(h) }
func (h expiryHeap) Less(i, j int) bool { return h[i].message.expires < h[j].message.expires }

func (h expiryHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].heapIndex, h[j].heapIndex = int32(i), int32(j)
}

func (h *expiryHeap) Push(node any) {
	at := node.(*retainedNode)
	at.heapIndex, *h = int32(len(*h)), append(*h, at)
}

func (h *expiryHeap) Pop() any {
	last := len(*h) - 1
	at := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return at
}
