package mqtt

import "sync"

// stripes is a read-write lock whose readers seldom share a cache line. Taking one RWMutex for reading writes to it,
// and for each message that would cost a second core much of what it adds.
type stripes [16]struct {
	sync.RWMutex
	_ [104]byte // to 128 bytes, as some processors fetch lines in pairs
}

// reader returns the lock that a session reads under. The session may be nil.
func (s *stripes) reader(of *session) *sync.RWMutex {
	if of == nil {
		return &s[0].RWMutex
	}
	return &s[of.serial%uint64(len(s))].RWMutex
}

func (s *stripes) Lock() {
	for i := range s {
		s[i].Lock()
	}
}

func (s *stripes) Unlock() {
	for i := range s {
		s[i].Unlock()
	}
}
