// Package payload writes the payload of each message, and recognises a received message by its topic and payload.
// A payload is a Stamp, if its group has stamps, followed by a body. Everything here is safe for concurrent use.
package payload

import (
	"bytes"
	"encoding/binary"
	"hash/fnv"
	"math/rand/v2"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

// Stamp is the first 16 bytes of a payload: 24 bits of stream, 40 of sequence number, 48 of due time,
// and 16 of a keyed checksum that distinguishes it from bytes that another program published.
type Stamp struct {
	Stream uint32
	Seq    int64
	Due    int64 // nanoseconds from the start of publishing
}

const (
	seqBits      = 40
	checksumBits = 16
)

func checksum(id, due, key uint64) uint64 {
	return plan.Hash(plan.Hash(id^key)^due) >> (64 - checksumBits)
}

// Codec writes and recognises the messages of one plan.
type Codec struct {
	plan    *plan.Plan
	key     uint64 // derived from the plan's token, so that another run's stamps are not valid in this one
	writers map[*spec.Group]*Writer
	streams []stream
}

// stream has what is needed to check a stamped message. writer is nil for a stream without stamps.
type stream struct {
	topic  string
	writer *Writer
}

// New returns the codec of a plan.
func New(p *plan.Plan) *Codec {
	key := fnv.New64a()
	_, _ = key.Write([]byte(p.Token))
	c := &Codec{plan: p, key: key.Sum64(), writers: map[*spec.Group]*Writer{}, streams: make([]stream, len(p.Streams))}
	for i := range p.Load.Groups {
		if g := &p.Load.Groups[i]; g.Role == spec.Publisher {
			c.writers[g] = newWriter(g, c.key, uint64(p.Load.Seed))
		}
	}
	for id, s := range p.Streams {
		if s.Stamped {
			c.streams[id] = stream{s.Topic, c.writers[s.Groups[0]]}
		}
	}
	return c
}

// Writer returns the writer of one of the plan's publishers.
func (c *Codec) Writer(client int) *Writer { return c.writers[c.plan.Clients[client].Group] }

// Begin says when publishing starts, in Unix nanoseconds. Call it before any message is written.
func (c *Codec) Begin(int64) {}

// Identify recognises a message that was received at now, counted from the start of publishing. The message is ours only
// if its topic and every byte are as they were sent. For a message without a stamp, only s.Stream is set.
func (c *Codec) Identify(now int64, topic, payload []byte) (s Stamp, stamped, ours bool) {
	if len(payload) >= spec.StampSize {
		id, tail := binary.BigEndian.Uint64(payload), binary.BigEndian.Uint64(payload[8:])
		stream, due := uint32(id>>seqBits), tail>>checksumBits<<checksumBits
		if int(stream) < len(c.streams) && tail-due == checksum(id, due, c.key) {
			known := &c.streams[stream]
			if known.writer != nil && known.topic == string(topic) && bytes.Equal(payload[spec.StampSize:], known.writer.body(id)) {
				// The stamp has the due time modulo 2⁴⁸ ns (78 hours), so the time that is nearest to now is meant.
				age := (now<<checksumBits - int64(due)) >> checksumBits
				return Stamp{Stream: stream, Seq: int64(id & (1<<seqBits - 1)), Due: now - age}, true, true
			}
		}
	}
	if id, ok := c.plan.Unstamped[string(topic)]; ok {
		for _, group := range c.plan.Streams[id].Groups {
			if w := c.writers[group]; len(payload) >= w.shortest && bytes.HasPrefix(w.longest, payload) {
				return Stamp{Stream: id}, false, true
			}
		}
	}
	return Stamp{}, false, false
}

// Writer writes the payloads of one group.
type Writer struct {
	// longest is the longest body. Every other body is a prefix of it, of at least shortest bytes.
	longest   []byte
	shortest  int
	key, seed uint64
}

func newWriter(g *spec.Group, key, seed uint64) *Writer {
	if g.Text != "" {
		return &Writer{longest: []byte(g.Text), shortest: len(g.Text), key: key}
	}
	head := 0
	if g.Stamped() {
		head = spec.StampSize
	}
	w := &Writer{longest: make([]byte, g.MaxSize-head), shortest: g.MinSize - head, key: key, seed: seed}
	// Random bytes give no advantage to a broker that compresses. None is ASCII, so that foreign text is never taken for a body.
	random := rand.NewPCG(seed, 0)
	var word [8]byte
	for i := 0; i < len(w.longest); i += len(word) {
		binary.LittleEndian.PutUint64(word[:], random.Uint64()|0x8080808080808080)
		copy(w.longest[i:], word[:])
	}
	return w
}

// Write encodes a message's stamp into head, and returns its body. The body is shared and must not be changed.
func (w *Writer) Write(head *[spec.StampSize]byte, _ *[]byte, s Stamp) []byte {
	id, due := uint64(s.Stream)<<seqBits|uint64(s.Seq), uint64(s.Due)<<checksumBits
	binary.BigEndian.PutUint64(head[:8], id)
	binary.BigEndian.PutUint64(head[8:], due|checksum(id, due, w.key))
	return w.body(id)
}

// body returns the body of one message. Its size depends only on the seed, the stream and the sequence number.
func (w *Writer) body(id uint64) []byte {
	sizes := uint64(len(w.longest) - w.shortest + 1)
	if sizes == 1 {
		return w.longest
	}
	return w.longest[:w.shortest+int(plan.Hash(plan.Hash(id)^w.seed)>>16%sizes)]
}
