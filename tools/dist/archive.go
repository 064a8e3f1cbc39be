package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"time"
)

type file struct {
	content    []byte
	executable bool
}

func (f file) mode() fs.FileMode {
	if f.executable {
		return 0o755
	}
	return 0o644
}

// files holds the contents of an archive, by path.
type files map[string]file

func (all files) paths() []string { return slices.Sorted(maps.Keys(all)) }

func (all files) tarGz(date time.Time) ([]byte, error) {
	var packed bytes.Buffer
	compressor := gzip.NewWriter(&packed)
	w := tar.NewWriter(compressor)
	var err error
	for _, path := range all.paths() {
		f := all[path]
		headerErr := w.WriteHeader(&tar.Header{
			Name: path, Mode: int64(f.mode()), Size: int64(len(f.content)), ModTime: date, Uname: "root", Gname: "root",
		})
		_, writeErr := w.Write(f.content)
		err = errors.Join(err, headerErr, writeErr)
	}
	err = errors.Join(err, w.Close(), compressor.Close())
	return packed.Bytes(), err
}

func (all files) zip(date time.Time) ([]byte, error) {
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	for _, path := range all.paths() {
		header := &zip.FileHeader{Name: path, Method: zip.Deflate, Modified: date}
		header.SetMode(all[path].mode())
		entry, err := w.CreateHeader(header)
		if err == nil {
			_, err = entry.Write(all[path].content)
		}
		if err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return packed.Bytes(), err
}
