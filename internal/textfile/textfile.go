// Package textfile reads the files and pipes that a user names, up to a size limit.
package textfile

import (
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// ReadAtMost returns a file's bytes as they are. It stops one byte past the limit, so that the caller can tell that the file is too long.
func ReadAtMost(path string, limit int64) ([]byte, error) { return read(path, limit, transform.Nop) }

// ReadUTF8 is like ReadAtMost, but removes a byte-order mark, and converts a file that is marked as UTF-16.
// The limit applies to the converted text.
func ReadUTF8(path string, limit int64) ([]byte, error) {
	return read(path, limit, unicode.BOMOverride(transform.Nop))
}

func read(path string, limit int64, decoder transform.Transformer) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(transform.NewReader(f, decoder), limit+1))
}
