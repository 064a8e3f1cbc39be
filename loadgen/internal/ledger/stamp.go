package ledger

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"

	"mqlab/loadgen/internal/spec"
)

// stamp opens a payload, in 16 bytes: 24 bits of stream, 40 of sequence number,
// 48 of due time and 16 of a check that tells it from a stranger's bytes.
type stamp struct {
	stream uint32
	seq    int64
	// due is nanoseconds from the start of publishing, modulo 2⁴⁸ (78 hours).
	due int64
}

const (
	seqBits   = 40
	checkBits = 16
)

func (s stamp) put(b *[spec.StampSize]byte, key uint64) {
	id, due := uint64(s.stream)<<seqBits|uint64(s.seq), uint64(s.due)<<checkBits
	binary.BigEndian.PutUint64(b[:8], id)
	binary.BigEndian.PutUint64(b[8:], due|check(id, due, key))
}

func readStamp(payload []byte, key uint64) (stamp, bool) {
	if len(payload) < spec.StampSize {
		return stamp{}, false
	}
	id, tail := binary.BigEndian.Uint64(payload), binary.BigEndian.Uint64(payload[8:])
	due := tail >> checkBits << checkBits
	s := stamp{stream: uint32(id >> seqBits), seq: int64(id & (1<<seqBits - 1)), due: int64(due >> checkBits)}
	return s, tail-due == check(id, due, key)
}

// age returns the time from the stamp's due time to t, which is negative if t is earlier.
func (s stamp) age(t int64) int64 { return (t - s.due) << checkBits >> checkBits }

func check(id, due, key uint64) uint64 { return mix(mix(id^key)^due) >> (64 - checkBits) }

// mix spreads each bit of x over the whole result.
func mix(x uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15 // 2⁶⁴ over the golden ratio
	x = (x ^ x>>32) * odd
	return (x ^ x>>29) * odd
}

// bodies makes and checks what follows the stamp in one group's payloads.
type bodies struct {
	// longest is the longest body; the others are prefixes of it, down to shortest bytes.
	longest  []byte
	shortest int
	seed     uint64
}

func newBodies(g *spec.Group, seed int64) *bodies {
	if g.Text != "" {
		return &bodies{longest: []byte(g.Text), shortest: len(g.Text)}
	}
	head := 0
	if g.Stamped() {
		head = spec.StampSize
	}
	b := &bodies{longest: make([]byte, g.MaxSize-head), shortest: g.MinSize - head, seed: uint64(seed)}
	// Random bytes flatter no broker that compresses. These are not ASCII, so that no stranger's text passes for them.
	random := rand.NewPCG(b.seed, 0)
	var word [8]byte
	for i := 0; i < len(b.longest); i += len(word) {
		binary.LittleEndian.PutUint64(word[:], random.Uint64()|0x8080808080808080)
		copy(b.longest[i:], word[:])
	}
	return b
}

// of returns the body of one message; the same seed gives it the same size.
func (b *bodies) of(stream uint32, seq int64) []byte {
	sizes := uint64(len(b.longest) - b.shortest + 1)
	if sizes == 1 {
		return b.longest
	}
	return b.longest[:b.shortest+int(mix(mix(uint64(stream)<<seqBits|uint64(seq))^b.seed)>>16%sizes)]
}

// includes reports whether body is that of any message.
func (b *bodies) includes(body []byte) bool {
	return len(body) >= b.shortest && bytes.HasPrefix(b.longest, body)
}
