package mqtt

import "sync"

// shardedRWMutex is a read-write lock whose readers seldom share a cache line. Read-locking a single RWMutex writes to it,
// and doing that for each message would cancel much of the gain from a second core.
type shardedRWMutex [16]struct {
	sync.RWMutex
	_ [104]byte // pads to 128 bytes, because some processors fetch cache lines in pairs
}

// shardFor returns the shard that a session read-locks. The session may be nil.
func (s *shardedRWMutex) shardFor(of *session) *sync.RWMutex {
	if of == nil {
		return &s[0].RWMutex
	}
	return &s[of.serial%uint64(len(s))].RWMutex
}

func (s *shardedRWMutex) Lock() {
	for i := range s {
		s[i].Lock()
	}
}

func (s *shardedRWMutex) Unlock() {
	for i := range s {
		s[i].Unlock()
	}
}
