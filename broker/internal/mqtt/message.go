package mqtt

import (
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/broker/internal/store"
	"mqlab/broker/internal/transport"
	wire "mqlab/internal/wire/mqtt"
)

// A publication is a message on its way through the broker. Its slices point into the publisher's input.
type publication struct {
	wire.Publish               // without the properties that differ by hop: the topic alias and the expiry
	expires      time.Duration // on the transport's clock; 0 for never
	// raw is the packet as received. It is set if those same bytes may be sent to a QoS 0 subscriber that uses rawVersion.
	raw        []byte
	rawVersion wire.Version
	coalesced  int      // how many packets raw holds after the first, if it is a batch
	kept       *message // the copy shared by every queue that keeps the message
}

// takeExpiry turns the expiry interval into a time. It rewrites the properties in place.
func (p *publication) takeExpiry() {
	if seconds, ok := p.Properties.Uint(wire.MessageExpiry); ok {
		p.expires, p.raw = transport.Now()+time.Duration(seconds)*time.Second, nil
		p.Properties = p.Properties[:0].AppendExcept(p.Properties, wire.MessageExpiry)
	}
}

func (p *publication) expired() bool { return p.expires != 0 && transport.Now() > p.expires }

// messageOverhead is charged for each kept message in addition to its bytes. It covers the struct and its slot in a queue.
const messageOverhead = 256

// size is what keeping the message is charged against the limits.
func (p *publication) size() int {
	return messageOverhead + len(p.Topic) + len(p.Properties) + len(p.Payload)
}

// A message is a publication that owns its bytes. It is immutable, reference-counted and pooled.
type message struct {
	publication
	references atomic.Int32
	space      []byte
	stored     store.Shared
}

// messagePools is indexed by the base-2 logarithm of len(space). Larger messages are left to the garbage collector.
var messagePools [21]sync.Pool

// keep returns a reference to a copy of p, which the caller must release.
func (p *publication) keep() *message {
	if p.kept == nil {
		p.kept = newMessage(p)
	}
	p.kept.references.Add(1)
	return p.kept
}

// done releases the publication's own reference to its copy, and clears its slices of the input.
func (p *publication) done() {
	p.kept.release()
	*p = publication{}
}

func newMessage(from *publication) *message {
	size := from.size() - messageOverhead
	var m *message
	if class := bits.Len(uint(size - 1)); class < len(messagePools) {
		m, _ = messagePools[class].Get().(*message)
		size = 1 << class
	}
	if m == nil {
		m = &message{space: make([]byte, size)}
	}
	rest := m.space
	clone := func(b []byte) []byte {
		n := copy(rest, b)
		b, rest = rest[:n:n], rest[n:]
		return b
	}
	m.Topic, m.Properties, m.Payload = clone(from.Topic), clone(from.Properties), clone(from.Payload)
	m.QoS, m.Retain, m.expires, m.kept = from.QoS, from.Retain, from.expires, m
	m.references.Store(1)
	return m
}

// release gives up a reference to m, which may be nil.
func (m *message) release() {
	if m != nil && m.references.Add(-1) == 0 {
		if class := bits.Len(uint(len(m.space) - 1)); class < len(messagePools) {
			messagePools[class].Put(m)
		}
	}
}
