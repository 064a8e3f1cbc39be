package store

import (
	"encoding/binary"
	"hash/crc32"
)

// The data file is a header and then frames, one for each commit. Fixed-size numbers are little-endian.
//
//	header: "MQLABDAT", format (4 bytes), marker (8), synced length (8), checksum of all that (4)
//	frame:  marker (8), length of the operations (8), checksum (4), operations
//	add:    kind (1 byte, not 0), ID (varint), length (varint), data
//	delete: 0, ID (varint)
//
// Checksums are CRC-32C. A frame's covers its operations and its offset in the file. The marker is random, and lets a
// reader find the frames that follow a damaged one. IDs increase through the file.

// Format is the version of the data file, which includes the records of both protocols.
const Format = 1

const (
	magic           = "MQLABDAT"
	headerSize      = 32
	frameHeaderSize = 20
	deleteOperation = 0
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type marker [8]byte

type header struct {
	marker marker
	// synced is a length up to which the file has been synced. Nothing before it can be an incomplete write.
	synced int64
}

func (h header) encode() []byte {
	b := binary.LittleEndian.AppendUint32([]byte(magic), Format)
	b = binary.LittleEndian.AppendUint64(append(b, h.marker[:]...), uint64(h.synced))
	return binary.LittleEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

// newFrame empties a buffer, and leaves room in it for a frame's header.
func newFrame(buffer []byte) []byte { return append(buffer[:0], make([]byte, frameHeaderSize)...) }

// finishFrame fills in the header of a frame that is to be written at offset.
func finishFrame(frame []byte, m marker, offset int64) {
	operations := frame[frameHeaderSize:]
	copy(frame, m[:])
	binary.LittleEndian.PutUint64(frame[8:], uint64(len(operations)))
	binary.LittleEndian.PutUint32(frame[16:], frameChecksum(operations, offset))
}

func frameChecksum(operations []byte, offset int64) uint32 {
	return crc32.Update(crc32.Checksum(operations, castagnoli), castagnoli, binary.LittleEndian.AppendUint64(nil, uint64(offset)))
}

// An operation adds a record, or with the kind deleteOperation deletes one.
type operation struct {
	kind Kind
	id   ID
	data []byte
	raw  []byte // the whole encoding
}

// nextOperation decodes the operation at the start of b, which is not empty.
func nextOperation(b []byte) (op operation, ok bool) {
	d := Decoder{rest: b[1:]}
	op.kind, op.id = Kind(b[0]), ID(d.Uint(maxID))
	if op.kind != deleteOperation {
		op.data = d.Bytes()
	}
	op.raw = b[:len(b)-len(d.rest)]
	return op, !d.failed && op.id != 0
}
