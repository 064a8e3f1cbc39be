package payload

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec/template"
)

// form is a group's template, which all of its writers share.
//
// A subscriber can work out every byte of a stamped message but its times, which come from the publisher's clock.
// So the text of those goes into the key of the stamp's checksum, unless the load tolerates rewrites.
type form struct {
	*template.Template
	// longest bounds the length of the group's payloads.
	longest    int
	checksTime bool
	// origin is when publishing starts, in Unix nanoseconds.
	origin *atomic.Int64
}

// fill writes one message of a template.
func (w *Writer) fill(buffer *[]byte, s Stamp) []byte {
	t := w.form
	if cap(*buffer) < t.longest {
		*buffer = make([]byte, t.longest)
	}
	id, due := s.words()
	to, key, stampAt := (*buffer)[:t.longest], w.key, -1
	var space template.NumberSpace
	at := copy(to, t.Head)
	for i := range t.Fields {
		f := &t.Fields[i]
		switch f.Kind {
		case template.Client:
			at += copy(to[at:], w.values[f.Slot])
		case template.Stamp:
			stampAt, at = at, at+template.StampLength
		case template.Seq:
			at += copy(to[at:], f.Number.Format(&space, s.Seq))
		case template.Random:
			at += copy(to[at:], f.Number.Format(&space, w.random(id, i, &f.Number)))
		case template.UnixTime, template.ISOTime:
			text := formatTime(&space, f, max(t.origin.Load()+s.Due, template.EarliestTime))
			if at += copy(to[at:], text); t.checksTime {
				key = withTime(key, text)
			}
		}
		at += copy(to[at:], f.After)
	}
	if stampAt >= 0 {
		(*textStamp)(to[stampAt:]).write(id, due, key)
	}
	return to[:at]
}

// wrote reports whether a payload is exactly what fill writes for the stamp at that position in it.
func (w *Writer) wrote(payload []byte, stampAt int, id, due uint64) bool {
	t, key := w.form, w.key
	var space template.NumberSpace
	rest, ok := cut(payload, t.Head)
	for i := 0; ok && i < len(t.Fields); i++ {
		f := &t.Fields[i]
		switch f.Kind {
		case template.Client:
			rest, ok = cut(rest, w.values[f.Slot])
		case template.Stamp:
			if ok = len(payload)-len(rest) == stampAt; ok {
				rest = rest[template.StampLength:]
			}
		case template.Seq:
			rest, ok = bytes.CutPrefix(rest, f.Number.Format(&space, int64(id&wordMask)))
		case template.Random:
			rest, ok = bytes.CutPrefix(rest, f.Number.Format(&space, w.random(id, i, &f.Number)))
		case template.UnixTime, template.ISOTime:
			n := timeLength(f)
			if ok = len(rest) >= n; ok {
				key, rest = withTime(key, rest[:n]), rest[n:]
			}
		}
		if ok {
			rest, ok = cut(rest, f.After)
		}
	}
	return ok && len(rest) == 0 && (*textStamp)(payload[stampAt:]).hasChecksum(id, due, key)
}

func cut(text []byte, prefix string) (rest []byte, ok bool) {
	if len(text) < len(prefix) || string(text[:len(prefix)]) != prefix {
		return nil, false
	}
	return text[len(prefix):], true
}

// random returns the value of a random field. It depends only on the seed, the client, the message's id and the field's index.
func (w *Writer) random(id uint64, field int, n *template.Number) int64 {
	offset, _ := bits.Mul64(plan.Hash(plan.Hash(id^w.seed)+uint64(field)), uint64(n.High-n.Low)+1)
	return n.Low + int64(offset)
}

func timeLength(f *template.Field) int {
	if f.Kind == template.ISOTime {
		return len(template.ISOLayout)
	}
	return f.Number.Digits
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

// withTime mixes the text of a time, which has at least 8 bytes, into a key.
func withTime(key uint64, text []byte) uint64 {
	for at := 0; at < len(text)-8; at += 8 {
		key = plan.Hash(key ^ binary.LittleEndian.Uint64(text[at:]))
	}
	return plan.Hash(key ^ binary.LittleEndian.Uint64(text[len(text)-8:]))
}

// addTemplate makes the writers of a group with a template, whose clients begin at first.
func (c *Codec) addTemplate(t *template.Template, first int) []Writer {
	p := c.plan
	f := &form{Template: t, checksTime: !p.Load.TolerateRewrites, origin: &c.origin}
	_, f.longest = t.Length(len(t.Fields))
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
	if f.longest += longestValues; t.Stamped {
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
		switch known := &c.streams[id>>seqBits]; {
		case known.writer == nil || known.writer.form == nil:
		case c.tolerant && stamp.hasChecksum(id, due, c.key),
			!c.tolerant && known.topic == string(topic) && known.writer.wrote(payload, at, id, due):
			return id, due, true
		}
	}
	return 0, 0, false
}
