package amqp

import (
	"math/bits"

	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/amqp"
)

const (
	// noTTL is the time to live of a message or queue that never expires.
	noTTL = -1

	// The memory charged for a message, and for each of its queue entries, in addition to the message's own bytes.
	messageOverhead = 96
	entryOverhead   = 64

	// maxSpareBytes bounds the released messages that are kept for reuse.
	maxSpareBytes = 8 << 20
	smallestClass = 128
	sizeClasses   = 128
)

// message is shared by all the queues that it was routed to, and does not change once it is complete.
type message struct {
	data                []byte // exchange, routing key, encoded properties, body
	keyAt, propertiesAt uint16
	bodyAt              uint32
	refs                int32 // entries that point here
	persistent          bool  // its delivery mode is 2
	stored              store.Shared
	ttl                 int64    // from the expiration property, in milliseconds
	otherKeys           [][]byte // from the CC and BCC headers
	next                *message // in the list of spares
}

func (m *message) exchange() []byte   { return m.data[:m.keyAt] }
func (m *message) key() []byte        { return m.data[m.keyAt:m.propertiesAt] }
func (m *message) properties() []byte { return m.data[m.propertiesAt:m.bodyAt] }
func (m *message) body() []byte       { return m.data[m.bodyAt:] }

func (m *message) cost() int64 {
	cost := int64(cap(m.data)) + messageOverhead
	for _, key := range m.otherKeys {
		cost += int64(len(key)) + 24
	}
	return cost
}

func isPersistent(p *wire.Properties) bool { return p.DeliveryMode == 2 }

// pool recycles messages, and counts the memory of those that are queued or unacknowledged.
type pool struct {
	spare      [sizeClasses]*message
	spareBytes int
	bytes      int64
}

// sizeClass rounds a size up, in four steps per doubling.
func sizeClass(n int) (class, size int) {
	if n <= smallestClass {
		return 0, smallestClass
	}
	shift := bits.Len(uint(n-1)) - 3
	step := (n - 1) >> shift
	return 4*shift + step - 23, (step + 1) << shift
}

// get returns an empty message with room for n bytes.
func (p *pool) get(n int) *message {
	class, size := sizeClass(n)
	m := p.spare[class]
	if m == nil {
		return &message{data: make([]byte, 0, size), ttl: noTTL}
	}
	p.spare[class], m.next = m.next, nil
	p.spareBytes -= size
	return m
}

// build starts a message, with capacity for room bytes of body.
func (p *pool) build(exchange, key, properties []byte, room int) *message {
	m := p.get(len(exchange) + len(key) + len(properties) + room)
	m.data = append(append(append(m.data, exchange...), key...), properties...)
	m.keyAt = uint16(len(exchange))
	m.propertiesAt = m.keyAt + uint16(len(key))
	m.bodyAt = uint32(len(m.data))
	return m
}

// extend appends part to a body that has left more bytes to come. The capacity grows only in proportion to what has arrived.
func (p *pool) extend(m *message, part []byte, left int) {
	if need := len(m.data) + len(part); need > cap(m.data) {
		larger := p.get(need + min(need, left))
		larger.data, m.data = m.data, append(larger.data, m.data...)
		p.put(larger)
	}
	m.data = append(m.data, part...)
}

// put recycles a message that no entry points to.
func (p *pool) put(m *message) {
	class, size := sizeClass(cap(m.data))
	if p.spareBytes+size > maxSpareBytes {
		return
	}
	m.data, m.ttl, m.otherKeys, m.stored = m.data[:0], noTTL, nil, store.Shared{}
	m.next, p.spare[class] = p.spare[class], m
	p.spareBytes += size
}

func (p *pool) retain(m *message) {
	if m.refs == 0 {
		p.bytes += m.cost()
	}
	m.refs++
	p.bytes += entryOverhead
}

func (p *pool) release(m *message) {
	p.bytes -= entryOverhead
	if m.refs--; m.refs == 0 {
		p.bytes -= m.cost()
		p.put(m)
	}
}
