package transport

import (
	"slices"
	"sync"

	"mqlab/loadgen/internal/driver"
)

const (
	// BatchSize limits the bytes in one write, so that a busy publisher cannot keep the others waiting.
	BatchSize = 64 << 10
	readSize  = 64 << 10
)

// Scratch holds messages that come from an Outbox or go to an Inbox. It is taken from the pool for one batch.
type Scratch struct {
	Messages   [64]driver.Message
	Deliveries [64]driver.Delivery
}

var scratchPool = sync.Pool{New: func() any { return new(Scratch) }}

// GetScratch takes a Scratch from the pool.
func GetScratch() *Scratch { return scratchPool.Get().(*Scratch) }

// Release returns s to the pool.
func (s *Scratch) Release() { scratchPool.Put(s) }

// A Buffer belongs to a connection only while it holds bytes.
type Buffer struct{ Bytes []byte }

var bufferPool = sync.Pool{New: func() any { return new(Buffer) }}

// GetBuffer takes an empty Buffer from the pool.
func GetBuffer() *Buffer { return bufferPool.Get().(*Buffer) }

// Release returns b, which may be nil, to the pool.
func (b *Buffer) Release() {
	if b != nil {
		b.Bytes = b.Bytes[:0]
		bufferPool.Put(b)
	}
}

// space returns room for at least n more bytes.
func (b *Buffer) space(n int) []byte {
	b.Bytes = slices.Grow(b.Bytes, n)
	return b.Bytes[len(b.Bytes):cap(b.Bytes)]
}

// extend adds the n bytes that were written to the slice from space.
func (b *Buffer) extend(n int) { b.Bytes = b.Bytes[:len(b.Bytes)+n] }

// drop removes the first n bytes.
func (b *Buffer) drop(n int) {
	if n > 0 {
		b.Bytes = b.Bytes[:copy(b.Bytes, b.Bytes[n:])]
	}
}
