package transport

import (
	"math/bits"
	"sync"
)

// Buffers are pooled in sizes that are powers of two. A connection holds one only while it has bytes to store.
const (
	minBufferBits = 8
	minBuffer     = 1 << minBufferBits
	pooledClasses = 16 // up to 8 MiB
	maxHint       = 10 // 256 KiB
)

var pools [pooledClasses]sync.Pool

type buffer struct {
	bytes []byte
}

// sizeClass returns the smallest class that holds n bytes.
func sizeClass(n int) int {
	return bits.Len(uint(max(n, 1)-1) >> minBufferBits)
}

// newBuffer returns an empty buffer with room for n bytes.
func newBuffer(n int) *buffer {
	class := sizeClass(n)
	if class < pooledClasses {
		if b, ok := pools[class].Get().(*buffer); ok {
			return b
		}
	}
	return &buffer{bytes: make([]byte, 0, minBuffer<<class)}
}

// free returns b, which may be nil, to its pool.
func (b *buffer) free() {
	if b == nil {
		return
	}
	if class := sizeClass(cap(b.bytes)); class < pooledClasses && cap(b.bytes) == minBuffer<<class {
		b.bytes = b.bytes[:0]
		pools[class].Put(b)
	}
}

// grown replaces b with a buffer that has room for n more bytes.
func (b *buffer) grown(n int) *buffer {
	next := newBuffer(len(b.bytes) + n)
	next.bytes = append(next.bytes, b.bytes...)
	b.free()
	return next
}

// with appends to b and returns it, or returns a larger replacement if b has no room.
func (b *buffer) with(more []byte) *buffer {
	if cap(b.bytes)-len(b.bytes) < len(more) {
		b = b.grown(len(more))
	}
	b.bytes = append(b.bytes, more...)
	return b
}
