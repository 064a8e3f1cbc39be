package child

import (
	"bytes"
	"fmt"
	"sync"
)

// The start of a log shows how the program was set up and what first went wrong. The end shows why it stopped.
const (
	headBytes = 64 << 10
	tailBytes = 256 << 10
)

// outputBuffer keeps the start and the end of what is written to it.
type outputBuffer struct {
	mu         sync.Mutex
	head, tail []byte
	// dropped counts the bytes between head and tail.
	dropped int64
}

func (t *outputBuffer) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	room := min(headBytes-len(t.head), len(p))
	t.head, t.tail = append(t.head, p[:room]...), append(t.tail, p[room:]...)
	if excess := len(t.tail) - tailBytes; excess > tailBytes {
		t.tail, t.dropped = append(t.tail[:0], t.tail[excess:]...), t.dropped+int64(excess)
	}
	return len(p), nil
}

// String leaves out the lines that were cut in two. They may hold part of a password, which could then not be recognised and hidden.
func (t *outputBuffer) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.dropped == 0 {
		return string(t.head) + string(t.tail)
	}
	start := t.head[:bytes.LastIndexByte(t.head, '\n')+1]
	_, end, _ := bytes.Cut(t.tail, []byte("\n"))
	omitted := t.dropped + int64(len(t.head)-len(start)+len(t.tail)-len(end))
	return fmt.Sprintf("%s[mqlab left out %d bytes here]\n%s", start, omitted, end)
}
