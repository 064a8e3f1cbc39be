package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"slices"
)

// A Kind says what a record's data means. Each protocol has a range of kinds.
type Kind byte

// The first kind of each protocol.
const (
	FirstMQTTKind Kind = 1
	FirstAMQPKind Kind = 64
)

// An ID names a record for good, so one record can refer to an earlier one. No record has the ID 0.
type ID uint64

const maxID = 1<<56 - 1

// A Ref is what the owner of a record keeps in order to delete it. The zero Ref stands for no record.
// It holds the ID and the record's rounded size, so that the store knows how much is live without an index.
type Ref uint64

// ID returns the record's ID.
func (r Ref) ID() ID { return ID(r >> 8) }

// newRef rounds the size down to four significant bits, as a floating-point number of one byte.
func newRef(id ID, size int) Ref {
	shift := max(bits.Len(uint(size))-4, 0)
	return Ref(id)<<8 | Ref(shift<<3+size>>shift)
}

// size is at most an eighth below the record's real size.
func (r Ref) size() int64 {
	code := int64(r & 0xff)
	shift := max(code>>3-1, 0)
	return (code - shift<<3) << shift
}

// A Record is what Load reads. Data is valid only during the call that it is passed to.
type Record struct {
	Kind Kind
	Ref  Ref
	Data []byte
}

// Shared is a record, such as a message's body, that exists while other records use it. The store's lock guards it.
type Shared struct {
	ref   Ref
	users int32
}

// Loaded returns a Shared for a record that Load has read. It has no users yet; see Store.Share and Store.DeleteUnused.
func Loaded(r Ref) Shared { return Shared{ref: r} }

// An Index finds what a loader has made of earlier records. They must be added in the order of Load.
type Index[T any] struct{ entries []indexEntry[T] }

type indexEntry[T any] struct {
	id    ID
	value *T
}

// Add adds the value of a record.
func (x *Index[T]) Add(r Ref, value *T) { x.entries = append(x.entries, indexEntry[T]{r.ID(), value}) }

// Find returns the value of a record, or nil.
func (x *Index[T]) Find(id ID) *T {
	at := len(x.entries) - 1 // most records refer to the one just before them
	if at < 0 || x.entries[at].id != id {
		var found bool
		if at, found = slices.BinarySearchFunc(x.entries, id, func(e indexEntry[T], id ID) int { return cmp.Compare(e.id, id) }); !found {
			return nil
		}
	}
	return x.entries[at].value
}

// All visits the values in the order in which they were added.
func (x *Index[T]) All(yield func(*T) bool) {
	for _, e := range x.entries {
		if !yield(e.value) {
			return
		}
	}
}

// Fields is a record's data as it is being encoded. A Decoder reads the fields back in the same order.
type Fields []byte

// Uint appends a varint.
func (f Fields) Uint(n uint64) Fields { return binary.AppendUvarint(f, n) }

// ID appends a reference to another record.
func (f Fields) ID(id ID) Fields { return f.Uint(uint64(id)) }

// Bool appends 0 or 1.
func (f Fields) Bool(b bool) Fields {
	if b {
		return append(f, 1)
	}
	return append(f, 0)
}

// Bytes appends a length and the bytes.
func (f Fields) Bytes(b []byte) Fields { return append(f.Uint(uint64(len(b))), b...) }

// Text appends a string as Bytes does.
func (f Fields) Text(s string) Fields { return append(f.Uint(uint64(len(s))), s...) }

// ErrMalformed says that a record has an intact checksum, but is not one that a broker writes.
var ErrMalformed = errors.New("a record is malformed")

// A Decoder reads a record's fields. After a mistake it returns zeros, and Err reports it.
type Decoder struct {
	rest   []byte
	failed bool
}

// Decode returns a decoder of the record's data.
func (r Record) Decode() Decoder { return Decoder{rest: r.Data} }

// Uint reads a number that must not exceed limit.
func (d *Decoder) Uint(limit uint64) uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 || n > limit {
		d.rest, d.failed = nil, true
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

// ID reads a reference to another record.
func (d *Decoder) ID() ID { return ID(d.Uint(maxID)) }

// Bool reads what Fields.Bool wrote.
func (d *Decoder) Bool() bool { return d.Uint(1) == 1 }

// Bytes returns a part of the record's data, not a copy.
func (d *Decoder) Bytes() []byte {
	n := int(d.Uint(math.MaxInt32))
	if n > len(d.rest) {
		d.rest, d.failed = nil, true
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

// Text reads a string.
func (d *Decoder) Text() string { return string(d.Bytes()) }

// Rest returns all the data that is left, not a copy.
func (d *Decoder) Rest() []byte {
	rest := d.rest
	d.rest = nil
	return rest
}

// Err returns ErrMalformed if a field was missing or out of range, or if data is left over.
func (d *Decoder) Err() error {
	if d.failed || len(d.rest) > 0 {
		return ErrMalformed
	}
	return nil
}
