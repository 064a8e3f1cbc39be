package textfile

import (
	"os"
	"path/filepath"
	"testing"
)

func TestReadingStopsOneBytePastTheLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	for _, c := range []struct{ saved, raw, text string }{
		{"abcd", "abcd", "abcd"},
		{"abcdefg", "abcde", "abcde"},
		{"caf\xe9", "caf\xe9", "caf\xe9"},
		{"\ufeffabcd", "\ufeffab", "abcd"},
		{"\xff\xfea\x00b\x00c\x00", "\xff\xfea\x00b", "abc"},
	} {
		if err := os.WriteFile(path, []byte(c.saved), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := ReadAtMost(path, 4); err != nil || string(got) != c.raw {
			t.Errorf("ReadAtMost of %q gives %q, %v; want %q", c.saved, got, err, c.raw)
		}
		if got, err := ReadUTF8(path, 4); err != nil || string(got) != c.text {
			t.Errorf("ReadUTF8 of %q gives %q, %v; want %q", c.saved, got, err, c.text)
		}
	}
}
