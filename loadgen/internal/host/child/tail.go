package child

import (
	"bytes"
	"fmt"
	"sync"
)

// The start of a log shows how the program was set up and what first went wrong, and its end why it stopped.
const (
	headBytes = 64 << 10
	tailBytes = 256 << 10
)

// tail keeps the start and the end of what is written to it.
type tail struct {
	mu         sync.Mutex
	head, text []byte
	// dropped counts the bytes between head and text.
	dropped int64
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	room := min(headBytes-len(t.head), len(p))
	t.head, t.text = append(t.head, p[:room]...), append(t.text, p[room:]...)
	if excess := len(t.text) - tailBytes; excess > tailBytes {
		t.text, t.dropped = append(t.text[:0], t.text[excess:]...), t.dropped+int64(excess)
	}
	return len(p), nil
}

// String leaves out the lines that were cut in two. They may hold part of a password, which could then not be recognised and hidden.
func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.dropped == 0 {
		return string(t.head) + string(t.text)
	}
	start := t.head[:bytes.LastIndexByte(t.head, '\n')+1]
	_, end, _ := bytes.Cut(t.text, []byte("\n"))
	omitted := t.dropped + int64(len(t.head)-len(start)+len(t.text)-len(end))
	return fmt.Sprintf("%s[mqlab left out %d bytes here]\n%s", start, omitted, end)
}
