package build

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"mqlab/loadgen/internal/host/child"
)

// open returns the store to use. The caller calls release once, when it needs nothing in the store any longer.
func (c *Cache) open() (_ store, release func() error, err error) {
	keep := func() error { return nil }
	if dir := cmp.Or(c.Dir, os.Getenv("MQLAB_CACHE")); dir != "" {
		s, err := openStore(dir)
		if err != nil {
			return "", nil, fmt.Errorf("cannot keep builds in %s; set MQLAB_CACHE to another folder: %w", dir, err)
		}
		return s, keep, nil
	}
	dir, err := os.UserCacheDir()
	if err == nil {
		var s store
		if s, err = openStore(filepath.Join(dir, "mqlab")); err == nil {
			return s, keep, nil
		}
	}
	return c.temporary.open(func() {
		c.notice(fmt.Sprintf("Builds go to a temporary folder and are not kept, because there is no cache folder (%v). Set MQLAB_CACHE to keep them.", err))
	})
}

// temporaryFolder holds a store for as long as it has users.
type temporaryFolder struct {
	mu    sync.Mutex
	dir   string
	users int
}

func (t *temporaryFolder) open(announce func()) (_ store, release func() error, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.users == 0 {
		announce()
		if t.dir, err = child.NewFolder(); err != nil {
			return "", nil, err
		}
	}
	s, err := openStore(t.dir)
	if err != nil {
		return "", nil, err
	}
	t.users++
	return s, t.release, nil
}

func (t *temporaryFolder) release() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.users--; t.users > 0 {
		return nil
	}
	return removeAll(t.dir)
}
