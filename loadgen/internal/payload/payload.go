// Package payload writes the payload of each message, and recognises a received message by its topic and payload.
// A payload is a binary Stamp, if its group has one, followed by a body; or it is a filled-in template, which may have the stamp as text.
// Everything here is safe for concurrent use.
package payload

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"sync/atomic"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/template"
)

// Stamp identifies a message. In binary it is the first 16 bytes of a payload: 24 bits of stream, 40 of sequence number, 48 of due time,
// and 16 of a keyed checksum that distinguishes it from bytes that another program published.
type Stamp struct {
	Stream uint32
	Seq    int64
	Due    int64 // nanoseconds from the start of publishing
}

const (
	seqBits      = 40
	checksumBits = 16
	// bodyStartLength is how much of its body must still follow a binary stamp in a rewritten message.
	// By the checksum alone, one in 65,536 foreign messages that begin with zeros would pass for ours.
	bodyStartLength = 8
)

func checksum(id, due, key uint64) uint64 {
	return plan.Hash(plan.Hash(id^key)^due) >> (64 - checksumBits)
}

// words returns a stamp's two words, without the checksum: the message's id, and its due time.
func (s Stamp) words() (id, due uint64) {
	return uint64(s.Stream)<<seqBits | uint64(s.Seq), uint64(s.Due) << checksumBits
}

// stampOf reverses words. They have the due time modulo 2⁴⁸ ns (78 hours), so the time that is nearest to now is meant.
func stampOf(id, due uint64, now int64) Stamp {
	age := (now<<checksumBits - int64(due)) >> checksumBits
	return Stamp{Stream: uint32(id >> seqBits), Seq: int64(id & (1<<seqBits - 1)), Due: now - age}
}

// Codec writes and recognises the messages of one plan.
type Codec struct {
	plan *plan.Plan
	key  uint64 // derived from the plan's token, so that another run's stamps are not valid in this one
	// writers has one writer for a group whose clients all send the same, and otherwise one for each client.
	writers map[*spec.Group][]Writer
	streams []stream
	// unstamped has, for each stream without stamps, the publishers of each of its groups. It is nil if there is no such stream.
	unstamped [][]senders
	// textStamps is where in a payload a text stamp can begin.
	textStamps span
	// tolerant says that a stamp is enough, whatever the topic and the other bytes are.
	tolerant bool
	// bodyStart, set only if tolerant, begins every body that is long enough. It shows where a binary stamp has moved to.
	bodyStart []byte
	origin    atomic.Int64
}

// stream has what is needed to check a stamped message. writer is nil for a stream without stamps or without a publisher.
type stream struct {
	topic  string
	writer *Writer
}

// New returns the codec of a plan.
func New(p *plan.Plan) *Codec {
	key := fnv.New64a()
	_, _ = key.Write([]byte(p.Token))
	c := &Codec{plan: p, key: key.Sum64(), writers: map[*spec.Group][]Writer{}, streams: make([]stream, len(p.Streams)), tolerant: p.Load.TolerateRewrites}
	if len(p.Unstamped) > 0 {
		c.unstamped = make([][]senders, len(p.Streams))
	}
	for i := range p.Clients {
		client := &p.Clients[i]
		if client.Group.Role != spec.Publisher {
			continue
		}
		if client.Index == 0 {
			c.writers[client.Group] = c.newWriters(i)
		}
		w := c.Writer(i)
		for _, id := range client.Streams {
			if s := &p.Streams[id]; s.Stamped {
				c.streams[id] = stream{s.Topic, w}
			} else {
				c.unstamped[id] = addSender(c.unstamped[id], w)
			}
		}
	}
	if c.tolerant && c.textStamps.end > 0 {
		c.textStamps = span{0, math.MaxInt}
	}
	return c
}

// newWriters returns the writers of the group whose clients begin at first.
func (c *Codec) newWriters(first int) []Writer {
	g := c.plan.Clients[first].Group
	if g.Payload == "" {
		w := newWriter(g, c.key, uint64(c.plan.Load.Seed))
		if c.tolerant && g.Stamped() && len(w.longest) >= bodyStartLength {
			c.bodyStart = w.longest[:bodyStartLength]
		}
		return []Writer{w}
	}
	t, err := template.Parse(g.Payload, c.plan.Fields(first))
	if err != nil {
		panic(fmt.Sprintf("the payload of the group %q has not been through package config: %v", g.Name, err))
	}
	if len(t.Fields) == 0 {
		return []Writer{fixedWriter(t.Head)}
	}
	return c.addTemplate(t, first)
}

// Writer returns the writer of one of the plan's publishers.
func (c *Codec) Writer(client int) *Writer {
	publisher := &c.plan.Clients[client]
	writers := c.writers[publisher.Group]
	return &writers[min(publisher.Index, len(writers)-1)]
}

// Begin says when publishing starts, in Unix nanoseconds. Call it before any message is written.
func (c *Codec) Begin(unixNano int64) { c.origin.Store(unixNano) }

// Identify recognises a message that was received at now, counted from the start of publishing. The message is ours only
// if its topic and every byte are as they were sent or, in a load that tolerates rewrites, if it has one of our stamps.
// For a message without a stamp, only s.Stream is set.
func (c *Codec) Identify(now int64, topic, payload []byte) (s Stamp, stamped, ours bool) {
	id, due, found := c.readBinaryStamp(topic, payload)
	if !found && c.textStamps.end > 0 {
		id, due, found = c.findTextStamp(topic, payload)
	}
	if !found && c.bodyStart != nil {
		if at := bytes.Index(payload, c.bodyStart) - spec.StampSize; at > 0 {
			id, due, found = c.readBinaryStamp(topic, payload[at:])
		}
	}
	if found {
		return stampOf(id, due, now), true, true
	}
	if id, ok := c.plan.Unstamped[string(topic)]; ok {
		for i := range c.unstamped[id] {
			if c.unstamped[id][i].couldHaveSent(payload) {
				return Stamp{Stream: id}, false, true
			}
		}
	}
	return Stamp{}, false, false
}

// readBinaryStamp returns the id and the due time of a message that begins with a binary stamp.
func (c *Codec) readBinaryStamp(topic, payload []byte) (id, due uint64, found bool) {
	if len(payload) < spec.StampSize {
		return 0, 0, false
	}
	id, tail := binary.BigEndian.Uint64(payload), binary.BigEndian.Uint64(payload[8:])
	due = tail >> checksumBits << checksumBits
	if id>>seqBits >= uint64(len(c.streams)) || tail-due != checksum(id, due, c.key) {
		return 0, 0, false
	}
	known := &c.streams[id>>seqBits]
	if known.writer == nil || known.writer.form != nil {
		return 0, 0, false
	}
	got, want := payload[spec.StampSize:], known.writer.body(id)
	if c.tolerant {
		return id, due, bytes.HasPrefix(got, want[:min(len(want), bodyStartLength)])
	}
	return id, due, known.topic == string(topic) && bytes.Equal(got, want)
}

// Writer writes the payloads of one publisher. Publishers that send the same bytes share one.
type Writer struct {
	// longest is the longest body. Every other body is a prefix of it, of at least shortest bytes.
	longest   []byte
	shortest  int
	key, seed uint64
	// form, if set, is a template with fields, which takes the place of the bodies. values has the publisher's own fields.
	form   *form
	values []string
}

func fixedWriter(text string) Writer { return Writer{longest: []byte(text), shortest: len(text)} }

func newWriter(g *spec.Group, key, seed uint64) Writer {
	if g.Text != "" {
		return fixedWriter(g.Text)
	}
	head := 0
	if g.Stamped() {
		head = spec.StampSize
	}
	w := Writer{longest: make([]byte, g.MaxSize-head), shortest: g.MinSize - head, key: key, seed: seed}
	// Random bytes give no advantage to a broker that compresses. None is ASCII, so that foreign text is never taken for a body.
	random := rand.NewPCG(seed, 0)
	var word [8]byte
	for i := 0; i < len(w.longest); i += len(word) {
		binary.LittleEndian.PutUint64(word[:], random.Uint64()|0x8080808080808080)
		copy(w.longest[i:], word[:])
	}
	return w
}

// Write encodes a message's stamp into head, and returns its body, which must not be changed. The body is shared,
// except that a template with fields is filled in in the buffer. That is replaced if it is too small.
func (w *Writer) Write(head *[spec.StampSize]byte, buffer *[]byte, s Stamp) []byte {
	if w.form != nil {
		return w.fill(buffer, s)
	}
	id, due := s.words()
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
