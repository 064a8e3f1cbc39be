package store

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
)

const readAheadBytes = 1 << 20

// A damageError says where a data file is not as it was written.
type damageError struct {
	offset int64
	cause  error
}

func (e *damageError) Error() string {
	return fmt.Sprintf("it is damaged at byte %d: %v", e.offset, e.cause)
}

func (e *damageError) Unwrap() error { return e.cause }

var (
	errIncomplete = errors.New("the file ends too early")
	errChecksum   = errors.New("a checksum does not match")
)

// A reader reads the frames of a data file. Its memory follows the largest frame.
type reader struct {
	file   io.ReaderAt
	marker marker
	buffer []byte
}

func readHeader(file io.ReaderAt) (h header, err error) {
	b := make([]byte, headerSize)
	n, err := file.ReadAt(b, 0)
	format := binary.LittleEndian.Uint32(b[8:])
	h = header{marker(b[12:20]), int64(binary.LittleEndian.Uint64(b[20:]))}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return h, err
	case !bytes.HasPrefix([]byte(magic), b[:min(n, len(magic))]):
		return h, errors.New("it is damaged at its start, or is not the data of an mqlab broker")
	case n < headerSize:
		return h, &damageError{int64(n), errIncomplete}
	case format > Format:
		return h, fmt.Errorf("it has format %d, which is newer than the format %d of this mqlab; use a newer mqlab", format, Format)
	case !bytes.Equal(b, h.encode()):
		return h, &damageError{0, errChecksum}
	}
	return h, nil
}

// frames passes the operations of each frame between two offsets to visit. It returns the offset of the first frame that it did not finish.
func (r *reader) frames(from, to int64, visit func(operations []byte) error) (int64, error) {
	in := bufio.NewReaderSize(io.NewSectionReader(r.file, from, to-from), int(min(to-from, readAheadBytes)))
	for from < to {
		operations, err := r.readFrame(in, from, to)
		if err == nil {
			err = visit(operations)
		}
		if errors.Is(err, errIncomplete) || errors.Is(err, errChecksum) || errors.Is(err, ErrMalformed) {
			err = &damageError{from, err}
		}
		if err != nil {
			return from, err
		}
		from += frameHeaderSize + int64(len(operations))
	}
	return from, nil
}

// readFrame reads the frame at offset, which must end by limit. The result is valid until the next call.
func (r *reader) readFrame(in io.Reader, offset, limit int64) ([]byte, error) {
	if limit-offset < frameHeaderSize {
		return nil, errIncomplete
	}
	r.buffer = newFrame(r.buffer)
	if _, err := io.ReadFull(in, r.buffer); err != nil {
		return nil, err
	}
	length, checksum := binary.LittleEndian.Uint64(r.buffer[8:]), binary.LittleEndian.Uint32(r.buffer[16:])
	switch {
	case marker(r.buffer) != r.marker:
		return nil, errChecksum
	case length > uint64(min(limit-offset-frameHeaderSize, math.MaxInt)):
		return nil, errIncomplete
	}
	r.buffer = slices.Grow(r.buffer[:0], int(length))[:length]
	if _, err := io.ReadFull(in, r.buffer); err != nil {
		return nil, err
	}
	if frameChecksum(r.buffer, offset) != checksum {
		return nil, errChecksum
	}
	return r.buffer, nil
}

// operations is like frames, for each operation.
func (r *reader) operations(to int64, visit func(operation) error) (int64, error) {
	return r.frames(headerSize, to, func(rest []byte) error {
		for len(rest) > 0 {
			op, ok := nextOperation(rest)
			if !ok {
				return ErrMalformed
			}
			if err := visit(op); err != nil {
				return err
			}
			rest = rest[len(op.raw):]
		}
		return nil
	})
}

// hasFrameAfter reports whether an intact frame begins after offset.
func (r *reader) hasFrameAfter(offset, size int64) (bool, error) {
	chunk := make([]byte, min(size-offset, 64<<10))
	for at := offset + 1; at+frameHeaderSize <= size; {
		n, err := r.file.ReadAt(chunk[:min(int64(len(chunk)), size-at)], at)
		if err != nil {
			return false, err
		}
		found := bytes.Index(chunk[:n], r.marker[:])
		if found < 0 {
			at += int64(n - len(r.marker) + 1)
			continue
		}
		at += int64(found)
		_, err = r.readFrame(io.NewSectionReader(r.file, at, size-at), at, size)
		if !errors.Is(err, errIncomplete) && !errors.Is(err, errChecksum) {
			return err == nil, err
		}
		at++
	}
	return false, nil
}

// A liveSet has the IDs of the records that have been added and not deleted, as 64 bits for each key.
type liveSet struct {
	words  map[ID]uint64
	lastID ID
}

func (l *liveSet) has(id ID) bool { return l.words[id/64]&(1<<(id%64)) != 0 }

func (l *liveSet) apply(op operation) error {
	key, bit := op.id/64, uint64(1)<<(op.id%64)
	switch {
	case op.kind != deleteOperation && op.id <= l.lastID:
		return ErrMalformed
	case op.kind != deleteOperation:
		l.words[key] |= bit
		l.lastID = op.id
	case l.words[key]&^bit == 0:
		delete(l.words, key)
	default:
		l.words[key] &^= bit
	}
	return nil
}

// contents is what a first reading of a data file has found.
type contents struct {
	header
	live liveSet
	end  int64 // of the last intact frame
}

// inspect checks a whole data file. It accepts an incomplete last commit, which a crash leaves, and nothing else.
func inspect(file io.ReaderAt, size int64) (c contents, err error) {
	if c.header, err = readHeader(file); err != nil {
		return c, err
	}
	r := reader{file: file, marker: c.marker}
	c.live.words = map[ID]uint64{}
	c.end, err = r.operations(size, c.live.apply)
	switch {
	case err == nil && c.end < c.synced:
		return c, &damageError{c.end, errIncomplete}
	case c.end < c.synced || !errors.Is(err, errIncomplete) && !errors.Is(err, errChecksum):
		return c, err
	}
	// A commit is written only after the one before it has been synced, so a later one proves that this one was once whole.
	if later, readErr := r.hasFrameAfter(c.end, size); later || readErr != nil {
		return c, errors.Join(err, readErr)
	}
	return c, nil
}

// eachLive visits the operations that added the live records, in the order of their IDs.
func (c *contents) eachLive(file io.ReaderAt, visit func(operation) error) error {
	r := reader{file: file, marker: c.marker}
	_, err := r.operations(c.end, func(op operation) error {
		if op.kind == deleteOperation || !c.live.has(op.id) {
			return nil
		}
		return visit(op)
	})
	return err
}
