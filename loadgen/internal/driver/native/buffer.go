package native

import (
	"slices"
	"sync"

	"mqlab/loadgen/internal/driver"
)

const (
	// batchSize limits the bytes in one write, so that a busy publisher cannot keep the others waiting.
	batchSize = 64 << 10
	readSize  = 64 << 10
)

// scratch holds messages that come from an Outbox or go to an Inbox. It is taken from the pool for one batch.
type scratch struct {
	messages   [64]driver.Message
	deliveries [64]driver.Delivery
}

var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

// A buffer belongs to a connection only while it holds bytes.
type buffer struct{ bytes []byte }

var bufferPool = sync.Pool{New: func() any { return new(buffer) }}

func getBuffer() *buffer { return bufferPool.Get().(*buffer) }

func (b *buffer) release() {
	if b != nil {
		b.bytes = b.bytes[:0]
		bufferPool.Put(b)
	}
}

// space returns room for at least n more bytes.
func (b *buffer) space(n int) []byte {
	b.bytes = slices.Grow(b.bytes, n)
	return b.bytes[len(b.bytes):cap(b.bytes)]
}

// extend adds the n bytes that were written to the slice from space.
func (b *buffer) extend(n int) { b.bytes = b.bytes[:len(b.bytes)+n] }

// drop removes the first n bytes.
func (b *buffer) drop(n int) {
	if n > 0 {
		b.bytes = b.bytes[:copy(b.bytes, b.bytes[n:])]
	}
}
