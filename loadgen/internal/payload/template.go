package payload

import (
	"bytes"
	"hash/crc32"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec/template"
)

// form is a group's template, which all of its writers share.
type form struct {
	*template.Template
	steps []step
	// room is the size of a buffer for any of the group's payloads. It has a NumberSpace to spare, since short texts are written in whole words.
	room int
	// tolerant says that the stamp's checksum covers only the stamp, and not the rest of the payload.
	tolerant bool
	// origin is when publishing starts, in Unix nanoseconds.
	origin *atomic.Int64
}

// fill writes one message of a template.
func (w *Writer) fill(buffer *[]byte, s Stamp) []byte {
	t := w.form
	if cap(*buffer) < t.room {
		*buffer = make([]byte, t.room)
	}
	id, due := s.words()
	// The random values depend only on the seed, the client, the message's id and the field's place.
	to, random, stampAt := (*buffer)[:t.room], plan.Hash(plan.Hash(id^w.seed)), -1
	at := copy(to, t.Head)
	for i := range t.steps {
		f, space := &t.steps[i], (*template.NumberSpace)(to[at:])
		random = random*6364136223846793005 + 1442695040888963407 // Knuth's generator, whose high bits are used
		switch offset, _ := bits.Mul64(random, f.choices); {
		case f.texts != nil:
			text := &f.texts[offset]
			*(*shortText)(space[:]), at = *text, at+text.length()
		case f.Kind == template.Client:
			at += copy(to[at:], w.values[f.Slot])
		case f.Kind == template.Stamp:
			stampAt, at = at, at+template.StampLength
		case f.Kind == template.Seq:
			at += len(f.Number.Format(space, s.Seq))
		case f.Kind == template.Random:
			at += len(f.Number.Format(space, f.Number.Low+int64(offset)))
		default:
			at += len(formatTime(space, f.Field, max(t.origin.Load()+s.Due, template.EarliestTime)))
		}
		if len(f.After) < len(f.after) {
			*(*shortText)(to[at:]), at = f.after, at+len(f.After)
		} else {
			at += copy(to[at:], f.After)
		}
	}
	if to = to[:at]; stampAt >= 0 {
		(*textStamp)(to[stampAt:]).write(id, due, w.keyFor(to, stampAt))
	}
	return to
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// keyFor returns the key for the checksum of a payload's stamp. Unless the load tolerates rewrites, it depends on every other byte.
// A CRC costs a subscriber far less than filling in the fields again, and it covers the times, which only the publisher knows.
func (w *Writer) keyFor(payload []byte, stampAt int) uint64 {
	if w.form.tolerant {
		return w.key
	}
	before, after := crc32.Checksum(payload[:stampAt], castagnoli), crc32.Checksum(payload[stampAt+template.StampLength:], castagnoli)
	return w.key ^ (uint64(before)<<32 | uint64(after))
}

func formatTime(space *template.NumberSpace, f *template.Field, unixNano int64) []byte {
	if f.Kind == template.UnixTime {
		return f.Number.Format(space, unixNano/f.Unit)
	}
	// This takes a fraction of the time of Time.AppendFormat.
	t := time.Unix(0, unixNano).UTC()
	year, month, day := t.Date()
	hour, minute, second := t.Clock()
	milli := t.Nanosecond() / 1e6
	put := func(at, n int) { space[at], space[at+1] = '0'+byte(n)/10, '0'+byte(n)%10 }
	copy(space[:], template.ISOLayout)
	put(0, year/100)
	put(2, year%100)
	put(5, int(month))
	put(8, day)
	put(11, hour)
	put(14, minute)
	put(17, second)
	put(20, milli/10)
	space[22] = '0' + byte(milli%10)
	return space[:len(template.ISOLayout)]
}

// addTemplate makes the writers of a group with a template, whose clients begin at first.
func (c *Codec) addTemplate(t *template.Template, first int) []Writer {
	p := c.plan
	f := &form{Template: t, steps: newSteps(t), tolerant: c.tolerant, origin: &c.origin}
	_, longest := t.Length(len(t.Fields))
	writers := make([]Writer, p.Clients[first].Group.Count)
	longestValues := 0
	for i := range writers {
		w := &writers[i]
		w.form, w.key, w.seed = f, c.key, plan.Hash(plan.Hash(uint64(p.Load.Seed))+uint64(first+i)+1)
		if t.PerClient() {
			w.values = t.Values(p.Fields(first + i))
		}
		longestValues = max(longestValues, t.ValuesLength(w.values))
	}
	if f.room = longest + longestValues + len(template.NumberSpace{}); t.Stamped {
		from, to := t.Length(slices.IndexFunc(t.Fields, func(f template.Field) bool { return f.Kind == template.Stamp }))
		c.textStamps.add(from, to+longestValues)
	}
	return writers
}

// span is the positions in a payload from first up to end. The zero value has none.
type span struct{ first, end int }

func (s *span) add(first, last int) {
	if s.end > 0 {
		first = min(first, s.first)
	}
	s.first, s.end = first, max(s.end, last+1)
}

// findTextStamp returns the id and the due time of a message that has a text stamp.
func (c *Codec) findTextStamp(topic, payload []byte) (id, due uint64, found bool) {
	end := min(c.textStamps.end, len(payload)-template.StampLength+1)
	for at := c.textStamps.first; at < end; at++ {
		skipped := bytes.IndexByte(payload[at:end], textStampMarker)
		if skipped < 0 {
			break
		}
		at += skipped
		stamp := (*textStamp)(payload[at:])
		id, due, ok := stamp.read()
		if !ok || id>>seqBits >= uint64(len(c.streams)) {
			continue
		}
		known := &c.streams[id>>seqBits]
		if w := known.writer; w != nil && w.form != nil && (c.tolerant || known.topic == string(topic)) && stamp.hasChecksum(id, due, w.keyFor(payload, at)) {
			return id, due, true
		}
	}
	return 0, 0, false
}
