package amqp

import (
	"bytes"
	"encoding/binary"
	"iter"
	"math"
)

// MaxNesting is how deep tables and arrays may lie inside a table.
const MaxNesting = 64

// Kind is the type of a field. The letters are RabbitMQ's, which differ from the standard's for several integers.
type Kind byte

// The kinds of field.
const (
	KindBool      Kind = 't'
	KindInt8      Kind = 'b'
	KindUint8     Kind = 'B'
	KindInt16     Kind = 's'
	KindUint16    Kind = 'u'
	KindInt32     Kind = 'I'
	KindUint32    Kind = 'i'
	KindInt64     Kind = 'l'
	KindLong      Kind = 'L' // the standard's letter for a signed 64-bit integer, which some clients send
	KindFloat32   Kind = 'f'
	KindFloat64   Kind = 'd'
	KindDecimal   Kind = 'D'
	KindString    Kind = 'S'
	KindBytes     Kind = 'x'
	KindArray     Kind = 'A'
	KindTimestamp Kind = 'T'
	KindTable     Kind = 'F'
	KindVoid      Kind = 'V'
)

const (
	sizeUnknown  = -1
	sizePrefixed = -2
)

func (k Kind) size() int {
	switch k {
	case KindVoid:
		return 0
	case KindBool, KindInt8, KindUint8:
		return 1
	case KindInt16, KindUint16:
		return 2
	case KindInt32, KindUint32, KindFloat32:
		return 4
	case KindDecimal:
		return 5
	case KindInt64, KindLong, KindFloat64, KindTimestamp:
		return 8
	case KindString, KindBytes, KindArray, KindTable:
		return sizePrefixed
	}
	return sizeUnknown
}

// Table is an encoded field table, without its length. It stays encoded, so every value keeps its exact type.
type Table []byte

// Value is a field's kind and its encoding, without any length. The zero Value is an absent field.
type Value struct {
	Kind Kind
	Data []byte
}

func (c *cursor) readValue() Value {
	v := Value{Kind: Kind(c.fixed(1)[0])}
	switch size := v.Kind.size(); size {
	case sizeUnknown:
		c.failed = true
	case sizePrefixed:
		v.Data = c.take(binary.BigEndian.Uint32(c.fixed(4)))
	default:
		v.Data = c.take(uint32(size))
	}
	return v
}

func (c *cursor) readName() []byte { return c.take(uint32(c.fixed(1)[0])) }

// wellFormed checks a table (named) or an array, and all that it holds.
func wellFormed(encoded []byte, named bool, depth int) bool {
	if depth > MaxNesting {
		return false
	}
	c := cursor{buf: encoded}
	for len(c.buf) > 0 && !c.failed {
		if named {
			c.readName()
		}
		v := c.readValue()
		if (v.Kind == KindTable || v.Kind == KindArray) && !wellFormed(v.Data, v.Kind == KindTable, depth+1) {
			return false
		}
	}
	return !c.failed
}

// WellFormed reports whether the other methods can read a table that did not come from this package's decoders.
func (t Table) WellFormed() bool { return wellFormed(t, true, 0) }

// All visits the fields in order. It stops at one that is malformed.
func (t Table) All() iter.Seq2[[]byte, Value] {
	return func(yield func([]byte, Value) bool) {
		for c := (cursor{buf: t}); len(c.buf) > 0; {
			name, v := c.readName(), c.readValue()
			if c.failed || !yield(name, v) {
				return
			}
		}
	}
}

// Get returns the first field with a name, or the zero Value.
func (t Table) Get(name string) Value {
	for n, v := range t.All() {
		if string(n) == name {
			return v
		}
	}
	return Value{}
}

// Add appends a field, as append would.
func (t Table) Add(name string, v Value) Table { return v.append(appendShortString(t, name)) }

// Without returns a copy that has no field of that name.
func (t Table) Without(name string) Table {
	out := make(Table, 0, len(t))
	for n, v := range t.All() {
		if string(n) != name {
			out = v.append(appendShortString(out, n))
		}
	}
	return out
}

// Value returns the table as a field's value.
func (t Table) Value() Value { return Value{KindTable, t} }

func (v Value) append(out []byte) []byte {
	out = append(out, byte(v.Kind))
	if v.Kind.size() == sizePrefixed {
		out = binary.BigEndian.AppendUint32(out, uint32(len(v.Data)))
	}
	return append(out, v.Data...)
}

// String returns a long string value.
func String[S string | []byte](s S) Value { return Value{KindString, []byte(s)} }

// True returns the boolean value true.
func True() Value { return Value{KindBool, []byte{1}} }

// Int64 returns an integer value.
func Int64(n int64) Value { return Value{KindInt64, binary.BigEndian.AppendUint64(nil, uint64(n))} }

// Time returns a timestamp value, in seconds since 1970.
func Time(seconds int64) Value { return Value{KindTimestamp, Int64(seconds).Data} }

// Array returns an array value.
func Array(items ...Value) Value {
	array := Value{Kind: KindArray}
	for _, item := range items {
		array.Data = item.append(array.Data)
	}
	return array
}

// Present reports whether there is such a field.
func (v Value) Present() bool { return v.Kind != 0 }

// IsTrue reports whether v is the boolean true.
func (v Value) IsTrue() bool { return v.Kind == KindBool && v.Data[0] != 0 }

// Table returns the table in v, which is empty for any other kind.
func (v Value) Table() Table {
	if v.Kind != KindTable {
		return nil
	}
	return v.Data
}

// Items visits the items of an array. Any other kind has none.
func (v Value) Items() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for c := (cursor{buf: v.Data}); v.Kind == KindArray && len(c.buf) > 0; {
			if item := c.readValue(); c.failed || !yield(item) {
				return
			}
		}
	}
}

// Int returns an integer of any width.
func (v Value) Int() (int64, bool) {
	switch v.Kind {
	case KindInt8:
		return int64(int8(v.Data[0])), true
	case KindUint8:
		return int64(v.Data[0]), true
	case KindInt16:
		return int64(int16(binary.BigEndian.Uint16(v.Data))), true
	case KindUint16:
		return int64(binary.BigEndian.Uint16(v.Data)), true
	case KindInt32:
		return int64(int32(binary.BigEndian.Uint32(v.Data))), true
	case KindUint32:
		return int64(binary.BigEndian.Uint32(v.Data)), true
	case KindInt64, KindLong:
		return int64(binary.BigEndian.Uint64(v.Data)), true
	}
	return 0, false
}

func (v Value) number() (float64, bool) {
	switch v.Kind {
	case KindFloat32:
		return float64(math.Float32frombits(binary.BigEndian.Uint32(v.Data))), true
	case KindFloat64:
		return math.Float64frombits(binary.BigEndian.Uint64(v.Data)), true
	case KindTimestamp:
		return float64(binary.BigEndian.Uint64(v.Data)), true
	}
	n, ok := v.Int()
	return float64(n), ok
}

// Equal compares as RabbitMQ's headers exchange does: numbers by value whatever their width, and strings with byte
// arrays. Clients in different languages choose different kinds for the same thing.
func (v Value) Equal(w Value) bool {
	if v.Kind == w.Kind && bytes.Equal(v.Data, w.Data) {
		return true
	}
	if a, ok := v.Int(); ok {
		if b, ok := w.Int(); ok {
			return a == b
		}
	}
	if a, ok := v.number(); ok {
		b, ok := w.number()
		return ok && a == b
	}
	if v.Kind == KindString || v.Kind == KindBytes {
		return (w.Kind == KindString || w.Kind == KindBytes) && bytes.Equal(v.Data, w.Data)
	}
	return v.IsTrue() && w.IsTrue()
}
