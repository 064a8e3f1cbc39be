package layers

import (
	"bytes"
	"crypto/tls"
	"reflect"
	"unsafe"
)

// A tls.Conn keeps its input buffers for good, at the size of the largest record that it has read, and has no method to free them.
// That is 18 KiB or more for each client that has ever sent a large message. So this file sets three private fields of tls.Conn:
// the connection reads the caller's bytes in place, and keeps no buffer between calls. It touches no key and no state of the protocol.
//
// With a version of Go in which a field has another name or type, TLS works through the public API alone and takes more memory.
// A test fails then.

// tlsFields has the offsets of the fields in a tls.Conn.
var tlsFields = findTLSFields()

type fieldOffsets struct {
	rawInput uintptr // records that have not been decrypted
	input    uintptr // application data that has not been read, which lies in rawInput's memory
	hand     uintptr // handshake messages that have not been handled
	found    bool
}

func findTLSFields() fieldOffsets {
	found := true
	offset := func(name string, want reflect.Type) uintptr {
		field, ok := reflect.TypeFor[tls.Conn]().FieldByName(name)
		found = found && ok && field.Type == want && len(field.Index) == 1
		return field.Offset
	}
	buffer, reader := reflect.TypeFor[bytes.Buffer](), reflect.TypeFor[bytes.Reader]()
	fields := fieldOffsets{rawInput: offset("rawInput", buffer), input: offset("input", reader), hand: offset("hand", buffer)}
	fields.found = found
	return fields
}

func field[T bytes.Buffer | bytes.Reader](conn *tls.Conn, offset uintptr) *T {
	return (*T)(unsafe.Add(unsafe.Pointer(conn), offset))
}

func rawInput(conn *tls.Conn) *bytes.Buffer { return field[bytes.Buffer](conn, tlsFields.rawInput) }

// lendInput makes records the connection's raw input until releaseInput.
func lendInput(conn *tls.Conn, records []byte) { *rawInput(conn) = *bytes.NewBuffer(records) }

// unreadInput returns how many bytes Read has yet to handle. After an alert that it ignores, Read may decrypt a record without returning it.
func unreadInput(conn *tls.Conn) int {
	return rawInput(conn).Len() + field[bytes.Reader](conn, tlsFields.input).Len()
}

// releaseInput drops the connection's input buffers, apart from a handshake message that has partly arrived.
func releaseInput(conn *tls.Conn) {
	*rawInput(conn) = bytes.Buffer{}
	field[bytes.Reader](conn, tlsFields.input).Reset(nil)
	if hand := field[bytes.Buffer](conn, tlsFields.hand); hand.Len() == 0 {
		*hand = bytes.Buffer{}
	}
}
