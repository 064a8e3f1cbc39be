package amqp

import "math/bits"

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
	data                        []byte // exchange, routing key, encoded properties, body
	keyAt, propertiesAt, bodyAt uint32
	refs                        int32    // entries that point here
	ttl                         int64    // from the expiration property, in milliseconds
	otherKeys                   [][]byte // from the CC and BCC headers
	next                        *message // in the list of spares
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

// store recycles messages, and counts the memory of those that are queued or unacknowledged.
type store struct {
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
func (s *store) get(n int) *message {
	class, size := sizeClass(n)
	m := s.spare[class]
	if m == nil {
		return &message{data: make([]byte, 0, size), ttl: noTTL}
	}
	s.spare[class], m.next = m.next, nil
	s.spareBytes -= size
	return m
}

// build starts a message, with capacity for room bytes of body.
func (s *store) build(exchange, key, properties []byte, room int) *message {
	m := s.get(len(exchange) + len(key) + len(properties) + room)
	m.data = append(append(append(m.data, exchange...), key...), properties...)
	m.keyAt = uint32(len(exchange))
	m.propertiesAt = m.keyAt + uint32(len(key))
	m.bodyAt = uint32(len(m.data))
	return m
}

// extend appends part to a body that has left more bytes to come. The capacity grows only in proportion to what has arrived.
func (s *store) extend(m *message, part []byte, left int) {
	if need := len(m.data) + len(part); need > cap(m.data) {
		larger := s.get(need + min(need, left))
		larger.data, m.data = m.data, append(larger.data, m.data...)
		s.put(larger)
	}
	m.data = append(m.data, part...)
}

// put recycles a message that no entry points to.
func (s *store) put(m *message) {
	class, size := sizeClass(cap(m.data))
	if s.spareBytes+size > maxSpareBytes {
		return
	}
	m.data, m.ttl, m.otherKeys = m.data[:0], noTTL, nil
	m.next, s.spare[class] = s.spare[class], m
	s.spareBytes += size
}

func (s *store) retain(m *message) {
	if m.refs == 0 {
		s.bytes += m.cost()
	}
	m.refs++
	s.bytes += entryOverhead
}

func (s *store) release(m *message) {
	s.bytes -= entryOverhead
	if m.refs--; m.refs == 0 {
		s.bytes -= m.cost()
		s.put(m)
	}
}
