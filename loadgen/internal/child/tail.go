package child

import (
	"bytes"
	"sync"
)

const tailBytes = 16 << 10

// tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
	cut  bool
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, p...)
	if len(t.text) > 2*tailBytes {
		t.text, t.cut = append(t.text[:0], t.text[len(t.text)-tailBytes:]...), true
	}
	return len(p), nil
}

// String leaves out a line that has lost its start, which may be the start of a password that could then not be known for one.
func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	text := t.text
	if t.cut {
		_, text, _ = bytes.Cut(text, []byte("\n"))
	}
	return string(text)
}
