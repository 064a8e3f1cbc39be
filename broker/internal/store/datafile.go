package store

import (
	"crypto/rand"
	"errors"
	"os"
)

// A dataFile is a data file that is open for appending.
type dataFile struct {
	*os.File
	header
	end int64
}

func createDataFile(path string) (*dataFile, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	f := &dataFile{File: file, end: headerSize}
	_, _ = rand.Read(f.marker[:]) // it never fails
	if err := f.markSynced(); err != nil {
		return nil, errors.Join(err, file.Close(), os.Remove(path))
	}
	return f, nil
}

// appendFrame writes a frame that newFrame began. After an error it may be called again with the same frame.
func (f *dataFile) appendFrame(frame []byte) error {
	finishFrame(frame, f.marker, f.end)
	_, err := f.WriteAt(frame, f.end)
	if err == nil {
		f.end += int64(len(frame))
	}
	return err
}

// markSynced records in the header that the file is whole up to its end. The header lies within one sector, which a disk writes atomically.
func (f *dataFile) markSynced() error {
	_, err := f.WriteAt(header{f.marker, f.end}.encode(), 0)
	if err == nil {
		f.synced = f.end
	}
	return err
}
