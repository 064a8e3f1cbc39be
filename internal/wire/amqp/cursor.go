package amqp

import "encoding/binary"

// MaxShortString is the most bytes in a name or a routing key.
const MaxShortString = 255

// cursor reads fields from buf, or appends them to it. Each layout is written once, as a series of calls, so the decoder
// and the encoder cannot disagree.
type cursor struct {
	buf     []byte
	writing bool
	failed  bool // a read ran past the end, or met a malformed table
}

var zeros [8]byte

// fixed reads n ≤ 8 bytes, which are zero after a failure.
func (c *cursor) fixed(n int) []byte {
	if b := c.take(uint32(n)); !c.failed {
		return b
	}
	return zeros[:n]
}

func (c *cursor) take(n uint32) []byte {
	if uint64(n) > uint64(len(c.buf)) {
		c.buf, c.failed = nil, true
		return nil
	}
	b := c.buf[:n:n]
	c.buf = c.buf[n:]
	return b
}

// complete reports whether the reads succeeded and used all of the input.
func (c *cursor) complete() bool { return !c.failed && len(c.buf) == 0 }

func (c *cursor) octet(v *uint8) {
	if c.writing {
		c.buf = append(c.buf, *v)
	} else {
		*v = c.fixed(1)[0]
	}
}

func (c *cursor) short(v *uint16) {
	if c.writing {
		c.buf = binary.BigEndian.AppendUint16(c.buf, *v)
	} else {
		*v = binary.BigEndian.Uint16(c.fixed(2))
	}
}

func (c *cursor) long(v *uint32) {
	if c.writing {
		c.buf = binary.BigEndian.AppendUint32(c.buf, *v)
	} else {
		*v = binary.BigEndian.Uint32(c.fixed(4))
	}
}

func (c *cursor) longlong(v *uint64) {
	if c.writing {
		c.buf = binary.BigEndian.AppendUint64(c.buf, *v)
	} else {
		*v = binary.BigEndian.Uint64(c.fixed(8))
	}
}

// bits packs up to eight flags into an octet, the first in the lowest bit.
func (c *cursor) bits(flags ...*bool) {
	var packed uint8
	if c.writing {
		for i, flag := range flags {
			if *flag {
				packed |= 1 << i
			}
		}
		c.octet(&packed)
		return
	}
	c.octet(&packed)
	for i, flag := range flags {
		*flag = packed&(1<<i) != 0
	}
}

func (c *cursor) shortstr(v *[]byte) {
	if c.writing {
		c.buf = appendShortString(c.buf, *v)
	} else {
		*v = c.take(uint32(c.fixed(1)[0]))
	}
}

func (c *cursor) longstr(v *[]byte) {
	size := uint32(len(*v))
	c.long(&size)
	if c.writing {
		c.buf = append(c.buf, *v...)
	} else {
		*v = c.take(size)
	}
}

func (c *cursor) table(v *Table) {
	c.longstr((*[]byte)(v))
	if !c.writing && !wellFormed(*v, true, 0) {
		c.failed = true
	}
}

// Fields that the standard has deprecated still take up space on the wire.
func (c *cursor) reservedShort()  { c.short(new(uint16)) }
func (c *cursor) reservedString() { c.shortstr(new([]byte)) }

// appendShortString panics on a string that does not fit, because a truncated name would refer to something else.
func appendShortString[S string | []byte](out []byte, s S) []byte {
	if len(s) > MaxShortString {
		panic("amqp: short string of more than 255 bytes")
	}
	return append(append(out, byte(len(s))), s...)
}
