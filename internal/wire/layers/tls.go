package layers

import (
	"crypto/tls"
	"encoding/binary"
	"errors"
	"net"
	"slices"
	"sync"
)

const (
	recordHeaderSize = 5
	// maxRecordSize is the limit of TLS 1.2, which is above that of TLS 1.3.
	maxRecordSize = recordHeaderSize + 16<<10 + 2048
	// maxReplyBytes limits the answers to key updates that wait for the peer to read.
	maxReplyBytes = 64 << 10
)

var errTooManyKeyUpdates = errors.New("tls: the peer keeps asking for key updates, and does not read the answers")

// A tlsLayer has crypto/tls read and write records in memory. Every check of a record is that package's own.
type tlsLayer struct {
	conn    *tls.Conn
	pipe    pipe
	partial *[]byte // the start of a record, from recordPool; nil for none
}

var recordPool = sync.Pool{New: func() any { return new(make([]byte, 0, maxRecordSize)) }}

func shakeHands(conn net.Conn, config *tls.Config, side func(net.Conn, *tls.Config) *tls.Conn) (*tlsLayer, error) {
	t := &tlsLayer{pipe: pipe{socket: conn}}
	t.conn = side(&t.pipe, config)
	if err := t.conn.Handshake(); err != nil {
		return nil, err
	}
	t.pipe.socket = nil
	return t, nil
}

// decrypt consumes input, and appends the application data of the records that are now whole.
func (t *tlsLayer) decrypt(to, in []byte) (_ []byte, err error) {
	if !tlsFields.found {
		t.pipe.in = in
		for err == nil {
			to, err = t.read(to, maxRecordSize)
		}
		t.pipe.in = nil
		return to, t.check(err)
	}
	if ahead := rawInput(t.conn).Bytes(); len(ahead) > 0 { // the handshake has read these
		in = slices.Concat(ahead, in)
	}
	for t.partial != nil && len(in) > 0 && err == nil {
		n := min(recordSize(*t.partial)-len(*t.partial), len(in))
		if *t.partial, in = append(*t.partial, in[:n]...), in[n:]; len(*t.partial) == recordSize(*t.partial) {
			to, err = t.open(to, *t.partial)
			recordPool.Put(t.partial)
			t.partial = nil
		}
	}
	if err != nil {
		return to, err
	}
	whole := 0
	for size := recordSize(in); whole+size <= len(in); size = recordSize(in[whole:]) {
		whole += size
	}
	if whole < len(in) {
		t.partial = recordPool.Get().(*[]byte)
		*t.partial = append((*t.partial)[:0], in[whole:]...)
	}
	return t.open(to, in[:whole:whole])
}

// recordSize returns how much of the record that begins b crypto/tls needs. That is only the header while the
// header is incomplete, or if it shows that the record will be refused.
func recordSize(b []byte) int {
	const majorVersion = 3
	if len(b) >= recordHeaderSize && b[1] == majorVersion {
		if size := recordHeaderSize + int(binary.BigEndian.Uint16(b[3:])); size <= maxRecordSize {
			return size
		}
	}
	return recordHeaderSize
}

// open decrypts whole records in place, and appends their application data.
func (t *tlsLayer) open(to, records []byte) (_ []byte, err error) {
	lendInput(t.conn, records)
	for n := len(records); n > 0 && err == nil; n = unreadInput(t.conn) {
		to, err = t.read(to, n)
	}
	releaseInput(t.conn)
	return to, t.check(err)
}

// read appends the application data of one record, which is no longer than most.
func (t *tlsLayer) read(to []byte, most int) ([]byte, error) {
	to = slices.Grow(to, most)
	n, err := t.conn.Read(to[len(to):cap(to)])
	return to[:len(to)+n], err
}

// check turns the error that ended the reading into the layer's error.
func (t *tlsLayer) check(err error) error {
	switch {
	case err != nil && !errors.Is(err, errNoInput):
		return err
	case len(t.pipe.out) > maxReplyBytes:
		return errTooManyKeyUpdates
	}
	return nil
}

func (t *tlsLayer) encrypt(to, plain []byte) []byte {
	t.pipe.out = append(to, t.pipe.out...)
	_, _ = t.conn.Write(plain) // it fails only after an alert, whose cause decrypt has returned
	return t.pipe.takeOutput()
}

func (t *tlsLayer) appendCloseNotify(to []byte) []byte {
	t.pipe.out = append(to, t.pipe.out...)
	_ = t.conn.CloseWrite() // writing to memory cannot fail
	return t.pipe.takeOutput()
}
